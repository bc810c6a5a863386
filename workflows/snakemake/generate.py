"""Write one seed of the toy model as Parquet: generate.py PART SEED TRIALS FILE."""

import sys

import pyarrow as pa
import pyarrow.parquet as pq

from momdist.demo.model import events

part, seed, trials, path = sys.argv[1:]
tables, done = [], 0
for batch in events(int(seed), part, int(trials)):
    columns = {"group": batch["group"] + done, "pt_h": batch["pt_h"], "weight": batch["weight"]}
    tables.append(pa.table(columns))
    done += batch["trials"]
pq.write_table(pa.concat_tables(tables).replace_schema_metadata({"n_trials": trials}), path)
