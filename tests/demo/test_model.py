from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial import legendre

from momdist.analysis.evaluation import Evaluator
from momdist.analysis.loading import load_analysis
from momdist.analysis.variations import choose_variations
from momdist.demo import model
from momdist.sources.generators.function import open_generator

TRIALS = 350_000
WEIGHTS = ["weight", "muR=0.5,muF=0.5", "muR=2,muF=2"]
MOMENTS = 6


def shard(part, seed=1, trials=TRIALS):
    """Each column as (trials, rows of a group)."""
    batches = list(model.events(seed, part, trials))
    assert sum(batch["trials"] for batch in batches) == trials
    return {
        name: np.concatenate([batch[name] for batch in batches]).reshape(trials, -1)
        for name in [*model.RANGES, *WEIGHTS, "group"]
    }


@pytest.fixture(scope="module")
def shards():
    return {part: shard(part) for part in model.ORDERS["NNLO"]}


def polynomials(observable, x):
    low, high = model.RANGES[observable]
    return legendre.legvander(2 * (x - low) / (high - low) - 1, MOMENTS - 1)


def group_moments(events, observable, weight="weight"):
    return np.einsum("gr,grk->gk", events[weight], polynomials(observable, events[observable]))


def true_moments(observable, order, weight="weight"):
    low, high = model.RANGES[observable]
    nodes, widths = legendre.leggauss(80)
    x = low + (high - low) * (nodes + 1) / 2
    density = model.true_density(observable, order, x, weight)
    return (high - low) / 2 * (widths * density) @ polynomials(observable, x)


@pytest.mark.parametrize("weight", WEIGHTS[:2])
@pytest.mark.parametrize("observable", model.RANGES)
def test_each_order_s_correction_agrees_with_the_truth(shards, observable, weight):
    lower_parts, lower_truth = (), 0.0
    for order, parts in model.ORDERS.items():
        sums = [group_moments(shards[p], observable, weight) for p in parts[len(lower_parts) :]]
        mean = sum(part.mean(axis=0) for part in sums)
        error = np.sqrt(sum(part.var(axis=0) for part in sums) / TRIALS)
        truth = true_moments(observable, order, weight)
        assert np.all(np.abs(mean - (truth - lower_truth)) < 4 * error), order
        assert error[0] < 0.01 * abs(mean[0])
        lower_parts, lower_truth = parts, truth


def test_cross_sections_and_scale_dependence():
    assert true_moments("pt_h", "LO")[0] == pytest.approx(4, rel=1e-9)
    spreads = []
    for order in model.ORDERS:
        totals = [true_moments("pt_h", order, weight)[0] for weight in WEIGHTS]
        assert true_moments("y_h", order)[0] == pytest.approx(totals[0], rel=1e-9)
        spreads.append(np.ptp(totals))
    assert spreads[0] > spreads[1] > spreads[2]


def test_scale_dependence_is_of_the_next_order_in_the_coupling(monkeypatch):
    def spreads(coupling):
        monkeypatch.setattr(model, "_COUPLING", coupling)
        densities = [[model.true_density("pt_h", o, 80, w) for w in WEIGHTS] for o in model.ORDERS]
        return np.ptp(densities, axis=1)

    assert spreads(0.002) / spreads(0.001) == pytest.approx([2, 4, 8], rel=0.02)


def test_the_truth_is_positive_inside_and_zero_outside():
    for observable, (low, high) in model.RANGES.items():
        density = model.true_density(observable, "NNLO", np.linspace(low, high, 50)[1:])
        assert np.all(density > 0)
        assert model.true_density(observable, "NNLO", high + 1) == 0


@pytest.mark.parametrize("part", ["R", "RR"])
@pytest.mark.parametrize("observable", model.RANGES)
def test_poles_cancel_in_moments_and_not_in_bins(shards, observable, part):
    events, (low, high) = shards[part], model.RANGES[observable]
    assert np.all(events["group"] == events["group"][:, :1])
    assert np.all((low <= events[observable]) & (events[observable] < high))
    bins = np.floor(50 * (events[observable] - low) / (high - low))
    in_one_bin = np.sum(events["weight"] * (bins == bins[:, :1]), axis=1)
    largest_moment = np.abs(group_moments(events, observable)).max()
    assert np.abs(events["weight"]).max() > 1000 * largest_moment
    assert np.abs(in_one_bin).max() > 20 * largest_moment


def test_seeds_repeat_and_parts_are_independent():
    first = shard("LO", 1, 100)["pt_h"]
    assert np.array_equal(first, shard("LO", 1, 100)["pt_h"])
    assert not np.isin(first, [shard("LO", 2, 100)["pt_h"], shard("V", 1, 100)["pt_h"]]).any()


def test_the_analysis_file_describes_the_model():
    analysis = load_analysis(Path(model.__file__).with_name("analysis.toml"))
    assert analysis.orders == model.ORDERS
    assert {name: entry.range for name, entry in analysis.observables.items()} == model.RANGES
    assert all(part.options == {"part": name} for name, part in analysis.parts.items())
    part = analysis.parts["RR"]
    with open_generator(
        part.generator, 1, folder=analysis.folder, trials=100, options=part.options, time_limit=60
    ) as source:
        names, envelope = choose_variations(part, source.contents)
        evaluator = Evaluator(analysis, "RR", source.contents, names)
        (batch,) = source.batches(evaluator.columns, evaluator.needs_particles)
        assert source.ending().trials == 100
    assert list(envelope) == WEIGHTS[1:]
    assert np.bincount(evaluator.evaluate(batch, 0).group).tolist() == [4] * 100
