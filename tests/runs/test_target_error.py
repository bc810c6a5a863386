import json

import numpy as np
import pytest
from scipy.optimize import minimize

import momdist
from benchmarks.target_error import study
from momdist.results.allocation import Effort, next_wave, shards_needed
from tests.support import cli, write_project

GENERATOR = """
import numpy as np

def events(seed, trials, spread):
    rng = np.random.default_rng(seed)
    return {"x": rng.random(trials), "weight": rng.normal(1, spread, trials)}
"""
ANALYSIS = """
[observables.x]
range = [0, 1]
moments = 4

[parts.calm]
generator = "model:events"
options = {spread = 0.1}
trials = 1000
seeds = "1-4"

[parts.wild]
generator = "model:events"
options = {spread = 3}
trials = 1000
seeds = "5-8"
"""


def test_the_allocation_is_the_cheapest():
    parts = {"a": Effort(4, 9.0, 1.0), "b": Effort(10, 1.0, 5.0), "c": Effort(50, 0.01, 2.0)}

    def variance(shards):
        return sum(p.variance * p.shards / n for p, n in zip(parts.values(), shards, strict=True))

    best = minimize(
        lambda shards: shards @ [part.cost for part in parts.values()],
        [100.0, 100.0, 100.0],
        bounds=[(part.shards, None) for part in parts.values()],
        constraints={"type": "eq", "fun": lambda shards: variance(shards) - 1},
        options={"ftol": 1e-10},
    )
    assert list(shards_needed(parts, 1.0).values()) == pytest.approx(best.x, rel=1e-3)


def test_a_wave_keeps_the_minimum_and_the_budget():
    parts = {"a": Effort(1, 0.0, 1.0), "b": Effort(10, 1.0, 2.0)}
    assert next_wave(parts, 100.0) == {"a": 3}
    parts["a"] = Effort(4, 0.0, 1.0)
    assert next_wave(parts, 100.0) == {}
    assert next_wave(parts, 1e-6, budget=31) == {"b": 3}


def test_replicas_of_the_demo_reach_the_target_cheaply_and_without_bias():
    cost, pulls, reached = study(replicas=40, target=0.003)
    assert reached.max() <= 1
    assert cost.mean() <= 1.3
    assert abs(pulls.mean()) < 3 / 40**0.5


def test_a_run_gives_seeds_to_the_noisy_part_and_resumes(tmp_path):
    (tmp_path / "model.py").write_text(GENERATOR)
    analysis, store = write_project(tmp_path, 0, ANALYSIS), tmp_path / "run.zarr"
    command = ["run", analysis, "-o", store, "--workers", 0, "--target-error", "1.7%"]
    assert "budget is spent" in cli(*command, "--cpu-budget", "0.001s").err
    cli(*command)
    result = momdist.open(store)
    assert result.cross_section("total").error <= 0.017 * result.cross_section("total")
    assert result.parts["calm"].shards == 4
    assert 6 <= result.parts["wild"].shards <= 11  # 3^2 / (1000 * 0.034^2) = 7.8
    assert "0 added" in cli(*command).err


def test_status_advises_on_file_parts(tmp_path):
    analysis, store = write_project(tmp_path, shards=5), tmp_path / "run.zarr"
    assert "status" in cli("run", analysis, "-o", store, "--target-error", "1%", expect=2).err
    momdist.run(analysis, store, workers=0)
    # Half the error takes four times the trials.
    assert json.loads(cli("status", store, "--json").out)["parts"]["LO"]["further_jobs"] == 15
    assert "No more jobs" in cli("status", store, "--target-error", "50%").out
    assert "relative error" in cli("status", store, "--target-error", "5", expect=2).err


def test_a_generator_is_believed_over_the_request_and_a_change_of_options_is_told(tmp_path):
    rounding = GENERATOR.replace("    rng =", "    trials -= 100\n    rng =")
    (tmp_path / "model.py").write_text(rounding.replace("return {", 'return {"trials": trials, '))
    text = ANALYSIS[: ANALYSIS.index("[parts.wild]")].replace('"1-4"', "[1]")
    analysis, store = write_project(tmp_path, 0, text), tmp_path / "run.zarr"
    assert momdist.run(analysis, store, workers=0).parts["calm"].trials == 900
    analysis.write_text(text.replace("[1]", "[2]").replace("0.1", "0.2"))
    assert "unlike generators" in cli("run", analysis, "-o", store, "--workers", 0).err
    (tmp_path / "model.py").write_text(GENERATOR)
    told = cli("run", analysis, "-o", store, "--workers", 0).err
    assert "another version of the generator still count (2)" in told


def test_a_target_on_the_curve_sees_the_noise_that_cancels_in_the_integral(tmp_path):
    (tmp_path / "model.py").write_text(
        GENERATOR
        + """
def pairs(seed, trials):
    x = np.random.default_rng(seed).random(2 * trials)
    return {"x": x, "weight": np.tile([1.0, -1.0], trials), "group": np.arange(2 * trials) // 2}
"""
    )
    text = ANALYSIS.replace("moments = 4", "moments = 12").replace("{spread = 3}", "{}")
    calm, wild = text.replace("trials = 1000", "trials = 20000", 1).split("[parts.wild]")
    text = f"{calm}[parts.wild]{wild.replace('events', 'pairs').replace('1000', '10000')}"
    analysis, store = write_project(tmp_path, 0, text), tmp_path / "run.zarr"
    command = ["run", analysis, "-o", store, "--workers", 0, "--target-error", "0.6%"]
    cli(*command)
    x, before = np.linspace(0.06, 0.94, 23), momdist.open(store)
    assert before.parts["wild"].shards == 4
    assert before.curve("total", "x").error(x).max() > 0.007
    advice = cli("status", store, "--json", "--target-error", "0.6%", "--target-on", "curve").out
    assert json.loads(advice)["parts"]["wild"]["further_jobs"] > 0
    cli(*command, "--target-on", "curve")
    after = momdist.open(store)
    assert after.parts["wild"].shards > 4
    assert after.curve("total", "x").error(x).max() < 0.0063
    assert "integral or the curve" in cli(*command, "--target-on", "bins", expect=2).err
