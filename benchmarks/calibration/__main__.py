"""Measure how often the error bands hold: python -m benchmarks.calibration --help"""

import argparse
import json
import sys
import zlib
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.calibration.cases import CASES, HELD_OUT
from benchmarks.calibration.ensemble import Ensemble
from benchmarks.calibration.scores import replica, score
from benchmarks.calibration.tables import tables

_ENSEMBLE = Path(__file__).resolve().parents[3] / "shared" / "data" / "nlo-dis"


def toy_replicas(case, trials, count):
    for index in range(count):
        rng = np.random.default_rng([zlib.crc32(case.name.encode()), trials, index])
        yield replica(case, *case.sample(rng, trials), trials)


def jobs(options):
    """Each row of the table: its name, its case, its trials and its replicas, not yet drawn."""
    if (options.ensemble / "ensemble.npz").exists():
        real = Ensemble(options.ensemble)
        for seeds, count in ((1, min(real.seeds, 2 * options.replicas)), (10, options.replicas)):
            trials = seeds * real.trials_per_seed
            yield real.case.name, real.case, trials, real.replicas(seeds, count)
        replicas = (replica(real.case, *rows) for rows in real.rows())
        yield "real NLO, event files", real.case, next(real.rows())[-1], replicas
    else:
        print(f"No ensemble.npz in {options.ensemble}: the real case is skipped.", file=sys.stderr)
    for trials in options.trials:
        for case in CASES + (HELD_OUT if trials in (10**4, 10**5) else []):
            yield case.name, case, trials, toy_replicas(case, trials, options.replicas)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("--replicas", type=int, default=200)
    parser.add_argument("--trials", type=int, nargs="+", default=[10**4, 10**5, 10**3, 10**6])
    parser.add_argument("--only", default="", help="only cases whose name holds this text")
    parser.add_argument("--ensemble", type=Path, default=_ENSEMBLE, help="the real events' folder")
    parser.add_argument("--rows", type=Path, help="keep finished rows here, and resume from them")
    options = parser.parse_args()
    kept = options.rows.read_text().splitlines() if options.rows and options.rows.exists() else []
    rows = [json.loads(line) for line in kept]
    done = {(row["case"], row["trials"]) for row in rows}
    for name, case, trials, replicas in jobs(options):
        if options.only in name and (name, trials) not in done:
            print(f"{name}, {trials:,} trials", file=sys.stderr)
            rows.append(score(case, trials, replicas) | {"case": name})
            if options.rows:
                with options.rows.open("a") as file:
                    print(json.dumps(rows[-1]), file=file)
    print(tables(rows))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
