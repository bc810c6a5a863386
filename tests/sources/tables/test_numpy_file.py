import io

import numpy as np
import pytest

from momdist.errors import DataError
from momdist.sources.tables import table as tables

X = np.arange(1000) / 8
WEIGHT = -X - 1
RECORDS = np.rec.fromarrays([X.astype(">f4"), WEIGHT], names=["x", "weight"])
NAMES = {"column_names": ("x", "weight")}


def saved(save, *arrays, **named):
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(tables, "BATCH_ROWS", 300)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (saved(np.save, RECORDS), {}),
        (saved(np.save, np.column_stack([X, WEIGHT])), NAMES),
        (saved(np.save, np.array([X, WEIGHT]).T), NAMES),
        (saved(np.savez, x=X, weight=WEIGHT, edges=np.arange(3), cov=np.eye(2)), {}),
        (saved(np.savez_compressed, x=X[:, None], weight=WEIGHT), {}),
        (saved(np.savez, events=RECORDS), {}),
        (saved(np.savez_compressed, np.array([X, WEIGHT]).T), NAMES),
        (saved(np.savez, a=RECORDS[:1], b=RECORDS), {"tree": "b"}),
    ],
    ids=lambda value: "",
)
def test_ways_to_save_one_table(read_bytes, content, options):
    table = read_bytes(content, ["x", "weight"], **options)
    assert (table["x"], table["weight"]) == (X.tolist(), WEIGHT.tolist())
    assert table.dtypes("x") == {np.dtype(float)}


def test_types_and_statements(read_bytes):
    columns = {"group": [2**62 + 1, 1], "part": ["R", "é"], "tag": [b"a", b"bc"], "ok": [True] * 2}
    table = read_bytes(saved(np.savez, n_trials=1e6, seed=[7], cpu_seconds=0.5, **columns))
    assert {name: table[name] for name in columns} == columns | {"tag": ["a", "bc"]}
    assert (table.ending.trials, table.ending.seed, table.ending.cpu_seconds) == (10**6, "7", 0.5)


def test_no_rows(read_bytes):
    table = read_bytes(saved(np.savez, x=[], weight=[], n_trials=4))
    assert (table.contents.columns, table.batches, table.ending.trials) == (("x", "weight"), [], 4)


def test_pickles_are_never_loaded(read_bytes, tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "loaded").touch, ()

    objects = np.array([Marker()])
    archive = saved(np.savez, weight=[1.0], part=objects, notes=Marker())
    assert read_bytes(archive, ["weight"])["weight"] == [1.0]
    for content in (archive, saved(np.save, objects), saved(np.savez, x=[1], n_trials=objects)):
        with pytest.raises(DataError, match="never unpickles"):
            read_bytes(content)
    assert not (tmp_path / "loaded").exists()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (saved(np.save, RECORDS)[:-16], "cut off"),
        (saved(np.save, RECORDS)[:40], "cut off"),
        (saved(np.save, RECORDS).replace(b"shape", b"sh\0pe"), "header .* is damaged"),
        (saved(np.save, RECORDS) * 2, "several arrays"),
        (saved(np.save, np.ones((5, 2))), "give 2 names in column_names"),
        (saved(np.save, np.ones((2, 2, 2))), "no table"),
        (saved(np.savez, x=X)[:-30], "cut off"),
        (saved(np.savez, x=X).replace(X[900].tobytes(), bytes(8)), "CRC"),
        (saved(np.savez, x=X[1:], weight=X), "'x' has 999 rows, and others have 1000"),
        (saved(np.savez, a=RECORDS, b=RECORDS), "choose one with `tree`"),
        (saved(np.savez, x=X, n_trials=-1), "n_trials is '-1'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(read_bytes, content, cause):
    with pytest.raises(DataError, match=cause):
        read_bytes(content)
