"""Nothing counts twice, and nothing that differs is taken for a copy."""

import gzip
import os
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import momdist
from tests.store.helpers import add, digest, merge, partial
from tests.support import ANALYSIS, cli, write_project, write_shard


@pytest.fixture
def analysis(tmp_path):
    return write_project(tmp_path, shards=3)


def clean_digest(analysis):
    fresh = analysis.parent / f"fresh{len(os.listdir(analysis.parent))}.zarr"
    assert not add(analysis, fresh).failures
    return digest(fresh)


def test_copies_and_recompressed_files_count_once(analysis, tmp_path):
    expected, events = clean_digest(analysis), tmp_path / "events"
    shutil.copy(events / "s0.csv", events / "copy.csv")
    (events / "s1.csv.gz").write_bytes(gzip.compress((events / "s1.csv").read_bytes()))
    outcome = add(analysis, tmp_path / "run.zarr")
    assert (outcome.added, outcome.duplicates, outcome.failures) == (3, 2, [])
    assert digest(tmp_path / "run.zarr") == expected
    assert momdist.open(tmp_path / "run.zarr").status()["LO"].duplicates == 2


def test_parquet_written_with_another_codec_and_row_groups_counts_once(tmp_path):
    analysis, rng = write_project(tmp_path, shards=0), np.random.default_rng(0)
    table = pa.table({"x": rng.random(3000), "weight": rng.random(3000)})
    (tmp_path / "events").mkdir()
    pq.write_table(table, tmp_path / "events/a.parquet", compression="snappy")
    pq.write_table(table, tmp_path / "events/b.parquet", compression="zstd", row_group_size=7)
    outcome = add(analysis, tmp_path / "run.zarr")
    assert (outcome.added, outcome.duplicates, outcome.failures) == (1, 1, [])


def test_unchanged_files_are_not_read_again(analysis, tmp_path):
    store, file = tmp_path / "run.zarr", tmp_path / "events/s0.csv"
    add(analysis, store)
    before, status = digest(store), file.stat()
    file.write_bytes(b"\0" * status.st_size)
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    outcome = add(analysis, store)
    assert (outcome.unchanged, outcome.failures, digest(store)) == (3, [], before)


def test_a_touched_file_is_neither_new_nor_a_duplicate(analysis, tmp_path):
    add(analysis, tmp_path / "run.zarr")
    os.utime(tmp_path / "events/s0.csv", (1, 1))
    assert add(analysis, tmp_path / "run.zarr").unchanged == 3
    assert momdist.open(tmp_path / "run.zarr").status()["LO"].duplicates == 0


@pytest.mark.parametrize("rows", [2, 10, 400])
def test_one_seed_at_two_lengths_is_a_conflict(analysis, tmp_path, rows):
    store = tmp_path / "run.zarr"
    add(analysis, store)
    before = digest(store)
    write_shard(tmp_path / "events/again.csv", seed=1, rows=rows)
    message = cli("run", analysis, "-o", store, "--workers", 0, expect=1).err
    assert all(word in message for word in ("again.csv", "s1.csv", "--replace"))
    assert digest(store) == before
    assert not add(analysis, store, replace=True).failures
    assert not add(analysis, store).failures
    (tmp_path / "events" / ("s1.csv" if rows > 100 else "again.csv")).unlink()
    assert digest(store) == clean_digest(analysis)


def test_new_content_at_a_known_path_is_a_conflict_in_both_directions(analysis, tmp_path):
    store = tmp_path / "run.zarr"
    add(analysis, store)
    for seed in (77, 1):
        before = digest(store)
        write_shard(tmp_path / "events/s1.csv", seed)
        (failure,) = add(analysis, store).failures
        assert "s1.csv" in failure.cause
        assert "--replace" in failure.cause
        assert digest(store) == before
        assert add(analysis, store, replace=True).replaced == 1
        assert digest(store) == clean_digest(analysis)
        assert not momdist.open(store).provenance["failures"]


def test_a_changed_trial_count_does_not_go_unnoticed(analysis, tmp_path):
    add(analysis, tmp_path / "run.zarr")
    analysis.write_text(ANALYSIS + "trials = 500\n")
    assert len(add(analysis, tmp_path / "run.zarr").failures) == 3
    add(analysis, tmp_path / "run.zarr", replace=True)
    assert momdist.open(tmp_path / "run.zarr").parts["LO"].trials == 1500


def test_seeds_without_rows_all_count_and_survive_a_move(tmp_path):
    analysis = write_project(tmp_path / "here", shards=1)
    for name in ("a", "b"):
        (tmp_path / f"here/events/{name}.csv").write_text("# n_trials = 50\ngroup,x,weight\n")
    add(analysis, tmp_path / "run.zarr")
    (tmp_path / "here").rename(tmp_path / "there")
    add(tmp_path / "there/analysis.toml", tmp_path / "run.zarr")
    part = momdist.open(tmp_path / "run.zarr").parts["LO"]
    assert (part.shards, part.trials) == (3, 200)


def test_batch_jobs_may_share_a_scratch_path(analysis, tmp_path):
    for seed in range(3):
        partial(
            analysis, tmp_path / f"p{seed}.zarr.zip", write_shard(tmp_path / "scratch.csv", seed)
        )
    assert merge(tmp_path / "run.zarr", tmp_path / "p*.zarr.zip").added == 3
    assert digest(tmp_path / "run.zarr") == clean_digest(analysis)


def test_a_rewritten_partial_is_a_conflict(analysis, tmp_path):
    job, store = tmp_path / "job.zarr.zip", tmp_path / "run.zarr"
    merge(store, partial(analysis, job, tmp_path / "events/s0.csv"))
    job.unlink()
    (failure,) = merge(store, partial(analysis, job, tmp_path / "events/s1.csv")).failures
    assert "--replace" in failure.cause
    merge(store, job, replace=True)
    assert digest(store) == digest(job)


TWO_PARTS = ANALYSIS + '\n[parts.real]\nfiles = "{}"\nwhere = "x > 0.5"\n'


def test_two_parts_of_one_order_cannot_read_one_file(analysis, tmp_path):
    analysis.write_text(TWO_PARTS.format("events/s0.csv"))
    assert "as one part" in cli("run", analysis, "-o", tmp_path / "run.zarr", expect=2).err
    assert not (tmp_path / "run.zarr").exists()


def test_nor_can_they_read_copies_of_one_file(analysis, tmp_path):
    shutil.copy(tmp_path / "events/s0.csv", tmp_path / "copy.csv")
    analysis.write_text(TWO_PARTS.format("copy.csv"))
    (failure,) = add(analysis, tmp_path / "run.zarr").failures
    assert "as one part" in failure.cause


def test_an_order_added_later_over_shared_events_gives_no_numbers(analysis, tmp_path):
    text = TWO_PARTS.format("events/*") + '[orders]\nA = ["LO"]\nB = ["real"]\n'
    analysis.write_text(text)
    add(analysis, tmp_path / "run.zarr")
    analysis.write_text(text.replace('"events/*"', "[]") + 'C = ["LO", "real"]\n')
    partial(analysis, tmp_path / "run.zarr", tmp_path / "events/s0.csv")
    result = momdist.open(tmp_path / "run.zarr")
    assert list(result.orders) == ["A", "B"]
    with pytest.raises(momdist.DataError, match="correlated"):
        result.curve("C", "x")
    with pytest.warns(momdist.MomdistWarning, match="read the same events"):
        result.ratio("B", "A", "x")
