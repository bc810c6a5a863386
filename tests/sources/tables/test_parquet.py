import io
from decimal import Decimal

import awkward as ak
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from momdist.errors import DataError
from momdist.sources.opening import open_source
from momdist.sources.tables.table import SAMPLE_ROWS
from tests.sources.reading import read


def parquet(columns, metadata=None, **options):
    file = io.BytesIO()
    pq.write_table(pa.table(columns, metadata=metadata), file, **options)
    return file.getvalue()


def test_types_and_metadata(read_bytes):
    columns = {
        "group": pa.array([2**62 + 1, 3]),
        "small": pa.array([200, 1], pa.uint8()),
        "hash": pa.array([2**64 - 1, 2**64 - 2], pa.uint64()),
        "weight": pa.array([0.5, -2], pa.float32()),
        "muR=2,muF=0.5": [1.5, 2.5],
        "muR=2,muF=1": pa.array([Decimal("1.25"), Decimal("2")]),
        "ok": [True, False],
        "part": pa.array(["R", "é"]).dictionary_encode(),
        "name": pa.array([b"a", b"b"]),
        "nested": [{"a": 1}, {"a": 2}],
    }
    table = read_bytes(parquet(columns, {"n_trials": "1e3", "seed": "7", "cpu_seconds": "2.5"}))
    assert {name: table[name] for name in table.contents.columns} == {
        "group": [2**62 + 1, 3],
        "small": [200, 1],
        "hash": [-1, -2],
        "weight": [0.5, -2],
        "muR=2,muF=0.5": [1.5, 2.5],
        "muR=2,muF=1": [1.25, 2],
        "ok": [True, False],
        "part": ["R", "é"],
        "name": ["a", "b"],
    }
    assert table.dtypes("small") | table.dtypes("weight") == {np.dtype("i8"), np.dtype("f8")}
    assert (table.ending.trials, table.ending.seed, table.ending.cpu_seconds) == (1000, "7", 2.5)
    assert table.contents.group == "group"
    assert [variation.in_envelope for variation in table.contents.variations] == [False, True]


def test_trials_from_the_attributes_of_a_data_frame(read_bytes):
    frame = pytest.importorskip("pandas").DataFrame({"weight": [1.0]})
    frame.attrs["n_trials"] = 12
    assert read_bytes(frame.to_parquet()).ending.trials == 12


@pytest.mark.parametrize("row_group_size", [100, 70_000])
def test_only_opening_rows_carry_every_column(read_bytes, row_group_size):
    ids = np.arange(70_000 if row_group_size > 100 else 1500)
    labels = [f"p{i % 3}" for i in ids]
    columns = {"id": ids, "part": labels, "kind": pa.array(labels).dictionary_encode()}
    content = parquet(columns | {"ok": ids % 3 == 0}, row_group_size=row_group_size)
    table = read_bytes(content, ["id", "part", "ok"])
    assert (table["id"], table["part"]) == (ids.tolist(), labels)
    assert table["ok"] == (ids % 3 == 0).tolist()
    kinds = [kind for batch in table.batches for kind in batch.columns.get("kind", [])]
    assert kinds == labels[:SAMPLE_ROWS]
    assert read_bytes(content, ["kind"])["kind"] == labels
    assert sum(batch.rows for batch in read_bytes(content, []).batches) == len(ids)


@pytest.mark.parametrize("value", [1.5, 1, "R", True])
@pytest.mark.parametrize("row", [3, 1400])
def test_a_null_matters_only_where_it_is_read(read_bytes, value, row):
    content = parquet({"x": [value] * (row - 1) + [None], "weight": [1.0] * row})
    assert len(read_bytes(content, ["weight"])["weight"]) == row
    with pytest.raises(DataError, match=f"row {row}: column 'x' has no value"):
        read_bytes(content)


def test_a_table_without_rows(read_bytes):
    content = parquet({"x": pa.array([], pa.int8()), "y": []}, {"n_trials": "5"})
    table = read_bytes(content, ["x"])
    assert (table.contents.columns, table.batches, table.ending.trials) == (("x", "y"), [], 5)


@pytest.mark.parametrize("kind", [pa.list_, pa.large_list, lambda item: pa.list_(item, 2)])
def test_lists_become_particles(read_bytes, kind):
    values = np.arange(2400).reshape(1200, 2).tolist()
    lists = {name: pa.array(values, kind(pa.float32())) for name in ("px", "py", "pz", "E")}
    content = parquet({"weight": [1.0] * 1200, "pdg": pa.array(values, kind(pa.int32())), **lists})
    table = read_bytes(content, [])
    assert table.particles("e") == table.particles("pdg") == values
    assert read_bytes(content, particles=False).batches[0].particles is None


@pytest.mark.parametrize(
    ("py", "cause"),
    [([[1.0], [2.0]], "differ in length"), ([[1.0], None], "no value"), ([[1], [2, None]], "miss")],
)
def test_bad_particles(read_bytes, py, cause):
    good = [[1.0], [2.0, 3.0]]
    with pytest.raises(DataError, match=f"row 2: .*{cause}"):
        read_bytes(parquet({"px": good, "py": py, "pz": good, "E": good}))


def test_damage(read_bytes):
    weights = np.random.default_rng(0).random(1000)
    content = parquet({"weight": weights}, write_page_checksum=True, compression=None)
    with pytest.raises(DataError, match="cut off"):
        read_bytes(content[:-1])
    with pytest.raises(DataError, match="checksum"):
        read_bytes(content[:4000] + bytes([content[4000] ^ 1]) + content[4001:])
    with pytest.raises(DataError, match="n_trials is 'many'"):
        read_bytes(parquet({"weight": weights}, {"n_trials": "many"}))


def test_no_damaged_byte_ends_the_process(read_bytes):
    lists = dict.fromkeys(["px", "py", "pz", "E"], ((1.0, 2.0), (3.0,)))
    content, refused = parquet(lists, compression=None, store_schema=False), 0
    for place in range(len(content) - 600, len(content)):
        try:
            read_bytes(content[:place] + bytes([content[place] ^ 0x10]) + content[place + 1 :])
        except DataError:
            refused += 1
    assert refused > 100


def test_a_giant_row_group_is_not_held_in_memory(tmp_path):
    rows = 6_000_000
    weights = np.random.default_rng(0).random(rows)
    (tmp_path / "a").write_bytes(
        parquet({"weight": weights}, row_group_size=rows, compression=None)
    )
    before, peak = pa.total_allocated_bytes(), 0
    with open_source(str(tmp_path / "a")) as source:
        for _ in source.batches(frozenset(["weight"]), False):
            peak = max(peak, pa.total_allocated_bytes() - before)
    assert peak < weights.nbytes / 4


def test_real_file_equals_arrows_reading(data):
    path = data / "nlo-dis" / "disent_nlo_s1.parquet"
    table, expected = read(path), pq.read_table(path).to_pydict()
    assert all(table[name] == expected[name] for name in table.contents.columns)
    assert table.particles("e") == expected["E"]
    assert (table.ending.trials, table.ending.seed) == (5000, "1")


def test_awkward_s_own_file(tmp_path):
    lists = {name: [[1.0, 2.0], [3.0]] for name in ("px", "py", "pz", "E")}
    events = {"weight": [1.0, 2.0], **lists, "pdgId": [[25, 1], [2]]}
    ak.to_parquet(ak.Array(events, attrs={"n_trials": 30}), tmp_path / "a")
    table = read(tmp_path / "a")
    assert (table.ending.trials, table.particles("pdg")) == (30, [[25, 1], [2]])


def test_count_under_another_name_is_noticed(read_bytes):
    ending = read_bytes(parquet({"weight": [1.0]}, {"trials": "30"})).ending
    assert (ending.trials, ending.unread_count) == (None, "trials")
