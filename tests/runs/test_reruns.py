"""Every rerun counts once, and what is left out is said once."""

import io
import shutil
import sys

import pytest
import zarr

import momdist
from tests.store.helpers import add, digest, give, merge, partial
from tests.support import ANALYSIS, cli, write_project, write_shard


def with_seed(path, seed):
    path.write_text(f"# seed = {seed}\n{path.read_text()}")
    return path


def trials(store):
    return momdist.open(store).parts["LO"].trials


@pytest.fixture
def pipe(tmp_path, monkeypatch):
    analysis = write_project(tmp_path, 0)

    def accumulate(store, rows, *options, seed=None, expect=0):
        file = write_shard(tmp_path / "stream", rows, rows)
        data = (file if seed is None else with_seed(file, seed)).read_bytes()
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(data))))
        return cli("accumulate", analysis, "-", "-o", store, *options, expect=expect).err

    return accumulate


def test_a_piped_rerun_replaces_its_first_attempt_also_where_that_was_merged(pipe, tmp_path):
    job, store = tmp_path / "job.zarr.zip", tmp_path / "run.zarr"
    pipe(job, 100)
    merge(store, job)
    job = job.rename(tmp_path / "moved.zarr.zip")
    assert "1 replaced" in pipe(job, 120, "--replace")
    assert not merge(store, job).failures
    assert trials(job) == trials(store) == 120
    assert "still counts beside this input" in pipe(job, 140)
    assert trials(job) == 260
    pipe(job, 100, "--replace")
    assert trials(job) == 100


def test_a_pipe_replaces_no_other_seed_and_no_other_job(pipe, tmp_path):
    job, other = tmp_path / "job.zarr.zip", tmp_path / "other.zarr.zip"
    pipe(job, 100, seed=1)
    assert "still counts" not in pipe(job, 120, "--replace", seed=2)
    assert "states the seed 2" in pipe(job, 140, seed=2, expect=1)
    pipe(job, 140, "--replace", seed=2)
    assert trials(job) == 240
    assert not momdist.open(job).provenance["failures"]
    pipe(other, 160)
    merge(job, other)
    pipe(job, 180, "--replace")
    assert trials(job) == 240 + 160 + 180


def test_two_shards_that_state_one_seed_conflict_and_the_seed_names_them(tmp_path):
    analysis, store = write_project(tmp_path, 0), tmp_path / "run.zarr"
    for n, seed in enumerate(("7", "8", "007")):
        file = with_seed(write_shard(tmp_path / f"s{n}.csv", n), seed)
        partial(analysis, tmp_path / f"jobs/{n}.zarr.zip", file)
    (failure,) = merge(store, tmp_path / "jobs").failures
    assert all(word in failure.cause for word in ("seed", "s0.csv", "--replace"))
    assert merge(store, tmp_path / "jobs", replace=True).replaced == 1
    assert not merge(store, tmp_path / "jobs", replace=True).replaced
    cli("retract", store, 8, "--reason", "test")
    assert digest(store) == digest(tmp_path / "jobs/2.zarr.zip")
    assert "conflicts with" in cli("retract", store, "s0.csv", "--undo", expect=1).err


def test_the_files_of_one_job_may_share_its_seed_if_the_analysis_says_so(tmp_path):
    analysis = write_project(tmp_path, 2, ANALYSIS + "allow_shared_seeds = true")
    for file in (tmp_path / "events").iterdir():
        with_seed(file, 7)
    assert add(analysis, tmp_path / "run.zarr").added == 2
    analysis.write_text(ANALYSIS)
    give(tmp_path / "run.zarr", analysis)
    assert "both state the seed 7" in cli("show", tmp_path / "run.zarr", expect=1).err


@pytest.mark.parametrize(
    ("ours", "theirs"), [("", "'sum'"), ("'sum'", ""), ("2", "3"), ("", "'mean'")]
)
def test_a_setting_that_changes_the_rule_is_refused(tmp_path, ours, theirs):
    texts = [ANALYSIS + (f"normalization = {rule}" if rule else "") for rule in (ours, theirs)]
    store, job = tmp_path / "run.zarr", tmp_path / "job.zarr.zip"
    add(write_project(tmp_path, 1, texts[0]), store)
    partial(write_project(tmp_path, 0, texts[1]), job, write_shard(tmp_path / "late.csv", 9))
    failures = merge(store, job, replace=True).failures
    if theirs == "'mean'":  # which is a table's own rule
        assert (failures, trials(store)) == ([], 200)
        return
    assert "normalization is" in failures[0].cause
    assert trials(store) == 100
    with pytest.raises(momdist.UsageError, match="normalization is"):
        give(store, tmp_path / "analysis.toml")


@pytest.mark.parametrize("setting", ["trials = 500", "normalization = 'sum'"])
def test_a_changed_setting_is_named_once_and_replace_follows_it(tmp_path, setting):
    analysis, store = write_project(tmp_path, 2), tmp_path / "run.zarr"
    add(analysis, store)
    analysis.write_text(ANALYSIS + setting)
    said = cli("run", analysis, "-o", store, "--workers", 0, expect=1)
    assert (said.out + said.err).count(f"`{setting.split()[0]}` is") == 2
    assert "new content" not in said.err
    write_shard(tmp_path / "events/s2.csv", 2)
    assert not add(analysis, store, replace=True).failures
    add(analysis, tmp_path / "fresh.zarr")
    assert digest(store) == digest(tmp_path / "fresh.zarr")


def test_a_part_that_is_only_half_redone_gives_no_number_to_use(tmp_path):
    analysis, store = write_project(tmp_path, 2), tmp_path / "run.zarr"
    add(analysis, store)
    (tmp_path / "events/s0.csv").unlink()
    analysis.write_text(ANALYSIS + "normalization = 'sum'")
    add(analysis, store, replace=True)
    assert "unlike rules" in cli("show", store, expect=1).err


def test_a_corrupt_partial_is_forgotten_once_it_is_deleted(tmp_path):
    analysis, store = write_project(tmp_path, 1), tmp_path / "run.zarr"
    good = partial(analysis, tmp_path / "jobs/good.zarr.zip", tmp_path / "events/s0.csv")
    (tmp_path / "jobs/bad.zarr.zip").write_bytes(good.read_bytes()[:500])
    merge(store, tmp_path / "jobs")
    merge(store, good)
    assert len(momdist.open(store).provenance["failures"]) == 1
    (tmp_path / "jobs/bad.zarr.zip").unlink()
    merge(store, tmp_path / "jobs")
    assert not momdist.open(store).provenance["failures"]


@pytest.mark.parametrize("suffix", ["zarr", "zarr.zip"])
def test_duplicates_and_refused_shards_take_no_row(tmp_path, suffix):
    analysis, store = write_project(tmp_path, 12), tmp_path / f"run.{suffix}"
    add(analysis, tmp_path / "plain.zarr")
    for n in range(5):
        shutil.copy(tmp_path / f"events/s{n}.csv", tmp_path / f"events/s{n}-copy.csv")
    write_shard(tmp_path / "events/shorter.csv", 3, rows=50)
    outcome = add(analysis, store)
    assert (outcome.added, outcome.duplicates, len(outcome.failures)) == (12, 5, 1)
    root = zarr.open_group(zarr.storage.ZipStore(store) if "zip" in suffix else store, mode="r")
    assert sum(array.shape[0] for _, array in root["packs"].arrays()) == 12
    assert digest(store) == digest(tmp_path / "plain.zarr")
    cli("verify", store)
