import numpy as np
import pytest

from momdist.sources.batch import Batch
from momdist.sources.tables.grouping_hint import looks_grouped
from tests.sources.reading import read


def hint(weight, **columns):
    return looks_grouped(Batch(len(weight), {"weight": weight, **columns}), weight)


@pytest.mark.parametrize("spell", [np.asarray, np.float64, lambda ids: ids.astype(str)])
@pytest.mark.parametrize("name", ["id", "EventNumber", "key"])
def test_repeated_ids_name_their_column(name, spell):
    rng = np.random.default_rng(0)
    ids = np.repeat(np.arange(100), rng.integers(1, 5, 100))
    warning = hint(rng.normal(size=len(ids)), flavour=ids % 2, **{name: spell(ids)})
    assert f'group = "{name}"' in warning


def test_a_tiny_table_with_ids():
    assert 'group = "id"' in hint(np.array([5.0, -4, 3, -2]), id=np.array([1, 1, 2, 2]))


@pytest.mark.parametrize("shares", [[1, -0.99], [1, -0.3, -0.69], [1, -0.2, -0.3, -0.49]])
def test_cancelling_weights_without_ids(shares):
    size = np.random.default_rng(0).lognormal(size=64)
    assert "Add a column `group`" in hint(np.outer(size, shares).ravel())


@pytest.mark.parametrize("rows", [1, 2, 10, 256, 2000])
def test_no_false_alarms(rows):
    for seed in range(15):
        rng = np.random.default_rng(seed)
        signs = rng.choice([1.0, -1.0], rows, p=[0.6, 0.4])
        columns = {
            "id": np.arange(rows),
            "event": np.full(rows, 7),
            "run": np.ones(rows),
            "pdg_id": rng.choice([1, 2, 21], rows),
            "channel": np.sort(rng.integers(0, 12, rows)),
            "part": np.sort(rng.choice(["B", "V", "R"], rows)).astype(object),
            "tracks": rng.integers(0, 500, rows),
            "x": np.sort(rng.random(rows)).round(2),
        }
        smooth = np.exp(-np.linspace(0, 5, rows))
        for weight in (signs, signs * smooth, rng.normal(size=rows), smooth, 0 * signs):
            assert hint(weight, **columns) is None


def test_real_counter_events(data):
    batch = read(data / "nlo-dis" / "disent_nlo_s1.parquet", ["weight"]).batches[0]
    weight = batch.columns["weight"]
    assert 'group = "id"' in looks_grouped(batch, weight)
    assert "cancel" in hint(weight)
    assert 'group = "Q2"' in hint(weight, Q2=batch.columns["Q2"])
