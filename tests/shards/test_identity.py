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


@pytest.mark.parametrize("suffix", ["zarr", "zarr.zip"])
def test_a_rewritten_partial_is_a_conflict(analysis, tmp_path, suffix):
    job, store = tmp_path / f"job.{suffix}", tmp_path / "run.zarr"
    merge(store, partial(analysis, job, tmp_path / "events/s0.csv"))
    job.rename(tmp_path / "old")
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


def write_table(path, trials, **columns):
    path.parent.mkdir(exist_ok=True)
    header = f"# n_trials = {trials}\n" + ",".join(columns)
    np.savetxt(path, np.column_stack([*columns.values()]), "%.17g", ",", header=header, comments="")
    return path


def trials_of(store):
    return momdist.open(store).parts["LO"].trials


@pytest.mark.parametrize("suffix", ["zarr", "zarr.zip"])
def test_empty_jobs_in_like_folders_all_count_and_once(tmp_path, suffix):
    for job in range(3):
        analysis, file = (
            write_project(tmp_path / f"job{job}", 0),
            tmp_path / f"job{job}/events/e.csv",
        )
        write_table(file, 100, x=[], weight=[])
        for copy in "ab":
            partial(analysis, tmp_path / f"partials/{job}{copy}.{suffix}", file)
    merge(tmp_path / "run.zarr", tmp_path / "partials")
    assert not add(analysis, tmp_path / "run.zarr").failures
    assert trials_of(tmp_path / "run.zarr") == 300


def test_small_tables_that_merely_start_alike_or_share_a_grid_all_count(tmp_path):
    analysis, rng = write_project(tmp_path, 0), np.random.default_rng(0)
    for n in range(2):
        write_table(tmp_path / f"events/tiny{n}", 2, x=[0.1, 0.2 + n / 10], weight=[1, 1])
        write_table(
            tmp_path / f"events/grid{n}", 99, x=np.linspace(0, 1, 99), weight=rng.random(99)
        )
        sparse = np.r_[np.zeros(500), rng.random(9)]
        write_table(tmp_path / f"events/blank{n}", 509, n=np.arange(509), x=sparse, weight=sparse)
        (tmp_path / f"events/seeded{n}").write_text(f"# seed = {n}\nx,weight\n0.5,3\n")
    outcome = add(analysis, tmp_path / "run.zarr")
    assert (outcome.added, outcome.failures) == (8, [])
    assert not momdist.open(tmp_path / "run.zarr").parts["LO"].warnings


def test_the_same_events_in_another_dress_do_not_pass_unnoticed(tmp_path):
    analysis, (x, weight) = write_project(tmp_path, 0), np.random.default_rng(1).random((2, 600))
    weight[:300] = 0
    write_table(tmp_path / "events/a", 600, x=x, weight=weight)
    write_table(tmp_path / "events/b", 600, x=x, weight=weight, job=7 + 0 * x)
    write_table(tmp_path / "events/c", 400, x=x[:400], weight=weight[:400])
    failed = {os.path.basename(f.location) for f in add(analysis, tmp_path / "run.zarr").failures}
    assert failed == {"b", "c"}
    for name in failed:
        (tmp_path / "events" / name).unlink()
    write_table(tmp_path / "events/d", 600, x=np.r_[x[300:], x[:300]], weight=2 + x)
    with pytest.warns(momdist.MomdistWarning, match="same points"):
        momdist.run(analysis, tmp_path / "run.zarr", workers=0)


def test_parts_that_weigh_one_file_differently_are_seen_to_share_it(tmp_path):
    text = ANALYSIS + 'weight = "born"\n[parts.V]\nweight = "virtual"\n'
    analysis, (x, weight) = (
        write_project(tmp_path, 0, text),
        np.random.default_rng(1).random((2, 99)),
    )
    file = write_table(tmp_path / "e.csv", 99, x=x, born=weight, virtual=-weight * (x > 0.5))
    jobs = [partial(analysis, tmp_path / f"{p}.zarr.zip", file, part=p) for p in ("LO", "V")]
    (failure,) = merge(tmp_path / "run.zarr", *jobs).failures
    assert "as one part" in failure.cause


def test_renumbered_files_are_no_conflict(analysis, tmp_path):
    add(analysis, tmp_path / "run.zarr")
    for n in (2, 1, 0):
        (tmp_path / f"events/s{n}.csv").rename(tmp_path / f"events/s{n + 1}.csv")
    write_shard(tmp_path / "events/s0.csv", 50)
    for _ in range(2):
        add(analysis, tmp_path / "run.zarr", replace=True)
    assert digest(tmp_path / "run.zarr") == clean_digest(analysis)


def test_stored_shards_that_are_no_longer_inputs_are_pointed_out(analysis, tmp_path):
    assert not add(analysis, tmp_path / "run.zarr").warnings
    (tmp_path / "events/s1.csv").unlink()
    (warning,) = add(analysis, tmp_path / "run.zarr").warnings
    assert "not among the inputs still count" in warning
    assert "s1.csv" in warning


def test_a_file_regenerated_after_its_partial_was_merged_is_a_conflict(analysis, tmp_path):
    file = tmp_path / "events/s0.csv"
    merge(tmp_path / "run.zarr", partial(analysis, tmp_path / "job.zarr.zip", file))
    write_shard(file, 50)
    (failure,) = add(analysis, tmp_path / "run.zarr").failures
    assert "new content" in failure.cause
