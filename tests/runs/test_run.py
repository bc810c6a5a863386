import csv
import math
import random
import subprocess
import sys

import numpy as np
import pytest

import momdist
from tests.store.helpers import digest, partial
from tests.support import ANALYSIS, cli, cli_process, show, write_project

DIS = """
[observables.sum_pt]
range = [10, 100]
bins = 45
"""
DIS_PART = """
[parts.{order}{seed}]
files = "{data}/nlo-dis/disent_nlo_s{seed}.parquet"
group = "id"
where = "alphas_power {cut}"
"""


def test_real_nlo_events_give_the_moments_that_their_generator_summed(data, tmp_path):
    parts = [(order, seed) for order in ("LO", "NLO") for seed in range(1, 6)]
    text = DIS + "".join(
        DIS_PART.format(order=order, seed=seed, data=data, cut="== 1" if order == "LO" else "> 0")
        for order, seed in parts
    )
    text += "[orders]\n" + "".join(f'{o}{seed} = ["{o}{seed}"]\n' for o, seed in parts)
    cli_process(
        "run", write_project(tmp_path, 0, text), "-o", tmp_path / "run.zarr", "--workers", 2
    )
    orders, compared = show(tmp_path / "run.zarr")["orders"], 0
    with (data / "nlo-dis/fortran_moments.tsv").open() as file:
        for row in csv.DictReader(file, delimiter="\t"):
            if found := orders.get(row["order"] + row["sample"][-1]):
                k, found = int(row["k"]), found["sum_pt"]
                ours = np.array([found["moments"][k], found["moment_errors"][k]]) / math.sqrt(
                    k + 0.5
                )
                assert ours == pytest.approx(
                    [float(row["mean_w_Pk"]), float(row["error"])], rel=1e-9
                )
                compared += 1
    assert compared == 50


def test_real_events_give_the_same_moments_in_three_formats(data, tmp_path):
    text = '[observables.ht]\nrange = [10, 100]\nvalue = "ht(final())"\n[parts.LO]\n'
    moments = []
    for suffix in ("parquet", "lhe.gz", "hepmc3.gz"):
        analysis = write_project(tmp_path, 0, text + 'group = "id"' * (suffix == "parquet"))
        file, store = data / f"nlo-dis/disent_nlo_s5.{suffix}", tmp_path / f"{suffix}.zarr.zip"
        estimate = momdist.open(partial(analysis, store, file)).estimate("total", "ht")
        moments.append(np.r_[estimate.moments, estimate.moment_errors])
    np.testing.assert_allclose(moments[1], moments[0], rtol=1e-6)
    np.testing.assert_allclose(moments[2], moments[0], rtol=1e-6)


def test_every_route_gives_the_same_bits(tmp_path, client):
    analysis = write_project(tmp_path, shards=23)
    files = sorted((tmp_path / "events").iterdir())
    results = [
        momdist.run(analysis, tmp_path / "here.zarr", workers=0),
        momdist.run(analysis, tmp_path / "two.zarr", client, fan_in=2),
        momdist.run(analysis, tmp_path / "wide.zarr.zip", client, fan_in=50),
    ]
    random.Random(0).shuffle(files)
    partials = [partial(analysis, tmp_path / f"p{n}.zarr.zip", *files[n::7]) for n in range(7)]
    results.append(momdist.merge(partials, tmp_path / "merged.zarr", client, fan_in=3))
    analysis.write_text(ANALYSIS.replace('"events/*"', repr(list(map(str, files)))))
    cli("run", analysis, "-o", tmp_path / "far.zarr", "--scheduler", client.scheduler.address)
    results.append(momdist.open(tmp_path / "far.zarr"))
    assert len({result.digest for result in results}) == 1
    assert len({result.sums("LO", "x").moments.tobytes() for result in results}) == 1
    assert results[0].parts["LO"].shards == 23


def test_a_script_needs_no_main_guard(tmp_path):
    write_project(tmp_path, shards=2)
    script = 'import momdist\nprint(momdist.run("analysis.toml", "run.zarr", workers=1).digest)'
    (tmp_path / "script.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=300
    )
    expected = momdist.run(tmp_path / "analysis.toml", tmp_path / "here.zarr", workers=0).digest
    assert (done.stdout, done.stderr) == (expected + "\n", "")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,weight\n0.1,1\n0.2,nan\n", "row 2 (line 3): the weight 'weight' is NaN"),
        ("x,weight\n0.1,1\n7,inf\n", "row 2 (line 3): the weight 'weight' is infinite"),
        ("x,weight\nnan,1\n", "row 1 (line 2): the observable 'x' is NaN"),
        ("y,weight\n0.1,1\n", "no column 'x'"),
        ("# n_trials = 1\nx,weight\n0.1,1\n0.2,1\n", "fewer trials than groups"),
    ],
)
def test_a_bad_shard_is_named_and_leaves_no_trace_in_the_sums(tmp_path, text, cause):
    analysis, store, bad = (
        write_project(tmp_path, 2),
        tmp_path / "run.zarr",
        tmp_path / "events/bad",
    )
    expected = momdist.run(analysis, tmp_path / "clean.zarr", workers=0).digest
    bad.write_text(text)
    command = ["run", analysis, "-o", store, "--workers", 0]
    (line,) = [line for line in cli(*command, expect=1).err.splitlines() if "error" in line]
    assert str(bad) in line
    assert cause in line
    assert digest(store) == expected
    assert cause in cli(*command, "--skip-bad").err
    with pytest.raises(momdist.DataError, match="events/bad"):
        momdist.run(analysis, store, workers=0)
    cli("accumulate", analysis, bad, "-o", tmp_path / "job.zarr.zip", "--skip-bad", expect=1)
    assert not (tmp_path / "job.zarr.zip").exists()
    bad.unlink()
    assert not momdist.run(analysis, store, workers=0).provenance["failures"]


def test_a_mistaken_first_run_does_not_spoil_the_store(tmp_path):
    analysis = write_project(tmp_path, 2, ANALYSIS.replace("observables.x", "observables.typo"))
    command = ["run", analysis, "-o", tmp_path / "run.zarr", "--workers", 0, "--skip-bad"]
    cli(*command, expect=1)
    analysis.write_text(ANALYSIS)
    cli(*command)
    assert list(momdist.open(tmp_path / "run.zarr").observables) == ["x"]


def test_a_bad_cluster_file_is_reported_even_when_there_is_no_work(tmp_path):
    command = ["run", write_project(tmp_path, 1), "-o", tmp_path / "run.zarr"]
    cli(*command, "--workers", 0)
    assert "absent.toml" in cli(*command, "--cluster", tmp_path / "absent.toml", expect=2).err


def test_a_glob_that_matches_nothing_is_an_error(tmp_path):
    error = cli("run", write_project(tmp_path, 0), "-o", tmp_path / "run.zarr", expect=2).err
    assert "analysis.toml: part 'LO': no file matches 'events/*'" in error
    assert not (tmp_path / "run.zarr").exists()


@pytest.mark.parametrize(
    ("rows", "integral", "error", "said"),
    [("5,1\n6,1\n", 0, 0, "No event"), ("0.5,2\n", 2, None, "single trial")],
)
def test_an_empty_range_and_a_single_trial_are_stated(tmp_path, rows, integral, error, said):
    analysis = write_project(tmp_path, 0, ANALYSIS.replace("events/*", "one.csv"))
    (tmp_path / "one.csv").write_text("x,weight\n" + rows)
    assert said in cli("run", analysis, "-o", tmp_path / "run.zarr", "--workers", 0).out
    found = show(tmp_path / "run.zarr")["orders"]["total"]["x"]
    assert (found["integral"], found["integral_error"]) == (pytest.approx(integral), error)
    cli("status", tmp_path / "run.zarr")


def test_a_shard_that_lacks_a_variation_is_refused_by_name(tmp_path):
    analysis = write_project(tmp_path, 0, ANALYSIS + 'variations = ["up", "down"]\n')
    (tmp_path / "events").mkdir()
    (tmp_path / "events/a.csv").write_text("x,weight,up,down\n0.1,1,2,0.5\n0.2,1,2,0.5\n")
    (tmp_path / "events/b.csv").write_text("down,up,x,weight\n1.5,6,0.3,3\n1.5,6,0.4,3\n")
    (tmp_path / "events/c.csv").write_text("x,weight,up\n0.5,1,2\n")
    with pytest.warns(momdist.MomdistWarning, match="c.csv.*'down'"):
        result = momdist.run(analysis, tmp_path / "run.zarr", workers=0, skip_bad=True)
    curve = result.curve("total", "x")
    assert [curve.variation(name).integral() for name in ("down", "up")] == pytest.approx([1, 4])


def test_an_order_has_no_envelope_unless_all_its_parts_do(tmp_path):
    text = ANALYSIS + '[parts.V]\nfiles = "v.csv"\nvariations = ["up"]\n'
    (tmp_path / "v.csv").write_text("x,weight,up\n0.1,1,2\n0.2,1,2\n")
    with pytest.warns(momdist.MomdistWarning, match="part LO: it lacks the variations 'up'"):
        result = momdist.run(write_project(tmp_path, 1, text), tmp_path / "run.zarr", workers=0)
    assert result.curve("total", "x").envelope(0.5) is None


def test_standard_input_is_a_shard(tmp_path):
    analysis, file = write_project(tmp_path, 1), tmp_path / "events/s0.csv"
    cli_process("accumulate", analysis, "-", "-o", tmp_path / "a.zarr.zip", input=file.read_text())
    assert digest(tmp_path / "a.zarr.zip") == digest(
        partial(analysis, tmp_path / "b.zarr.zip", file)
    )
