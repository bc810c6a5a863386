"""Real NNLO events, against what proVBFH itself made of them."""

import csv
import math
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest

import momdist
from momdist.results.health.error_budget import overstated_errors
from workflows.paper import vbf


@pytest.fixture(scope="module")
def events(shared):
    return shared("nnlo-vbf")


@pytest.fixture(scope="module")
def result(events, tmp_path_factory):
    return momdist.run(
        events / "analysis.toml", tmp_path_factory.mktemp("vbf") / "run.zarr", workers=0
    )


def rows_of(path):
    with path.open() as file:
        return list(csv.DictReader(file, delimiter="\t"))


@pytest.fixture(scope="module")
def seeds(events):
    """For each part, its files' trials, cross sections and errors."""
    parts = defaultdict(dict)
    for row in rows_of(events / "reference.tsv"):
        numbers = [float(row[key]) for key in ("trials", "sigma_pb", "error_pb")]
        parts[row["file"].partition("/")[0]][row["file"]] = numbers
    return parts


def pooled(rows):
    trials, values, errors = np.array(rows).T
    return np.average(values, weights=trials), np.linalg.norm(trials * errors) / trials.sum()


def test_cross_sections_are_the_generators(result, seeds):
    own = {part: pooled(list(files.values())) for part, files in seeds.items()}
    assert own.keys() == result.parts.keys()
    for part, (value, error) in own.items():
        found = result.parts[part].cross_section
        assert float(found) == pytest.approx(value, abs=1e-3 * error)
        assert found.error == pytest.approx(error, rel=2e-3)
    for order, parts in result.orders.items():
        total = result.cross_section(order)
        assert float(total) == pytest.approx(
            sum(own[part][0] for part in parts), abs=1e-3 * total.error
        )
        assert total.error == pytest.approx(math.hypot(*(own[part][1] for part in parts)), rel=2e-3)


@pytest.fixture(scope="module")
def histograms(events, seeds):
    """The generator's mean density and its error, by part, observable and bin."""
    cells = defaultdict(dict)
    for row in rows_of(events / "reference_histograms.tsv"):
        key = row["observable"], float(row["low"]), float(row["high"])
        cells[key][row["file"]] = float(row["density"]), float(row["error"])
    # The table leaves out the bins that a seed did not fill.
    return {
        (part, *key): pooled([(own[0], *filled.get(name, (0, 0))) for name, own in files.items()])
        for key, filled in cells.items()
        for part, files in seeds.items()
    }


def common_bins(result, histograms, name):
    edges = result.observables[name].basis.bins
    bins = enumerate(pairwise(edges))
    return {index: span for index, span in bins if ("lo", name, *span) in histograms}


def test_plain_bins_are_the_generators(result, histograms):
    checked = 0
    for name in result.observables:
        for part in result.parts:
            estimate = result.sums(part, name).estimate
            for index, (low, high) in common_bins(result, histograms, name).items():
                density, error = np.multiply(histograms[part, name, low, high], high - low)
                assert estimate.bin_integrals[index] == pytest.approx(density, abs=0.01 * error)
                assert estimate.bin_variances[index] ** 0.5 == pytest.approx(error, rel=0.01)
                checked += 1
    assert checked > 250


@pytest.mark.parametrize("name", ["pt_h", "pt_j1"])
def test_curves_pass_through_the_generators_bins_and_are_more_precise(result, histograms, name):
    bins = common_bins(result, histograms, name)
    for order in ("LO", "NLO"):
        own = np.array(
            [[histograms[p, name, *span] for p in result.orders[order]] for span in bins.values()]
        )
        values, errors = own[:, :, 0].sum(axis=1), np.linalg.norm(own[:, :, 1], axis=1)
        curve = result.curve(order, name).histogram(result.observables[name].basis.bins)
        assert np.mean(((curve.values[list(bins)] - values) / errors) ** 2) < 1.5
        assert np.median(errors / curve.errors[list(bins)]) > 1.2


def test_the_stratified_leading_order_is_named_and_gets_its_scatter(result, seeds):
    trials, values, _ = np.array(list(seeds["lo"].values())).T
    scatter = math.sqrt(np.cov(values, aweights=trials, ddof=0) / (len(values) - 1))
    assert overstated_errors(result) == {"lo": pytest.approx(2.5, abs=0.1)}
    narrow = momdist.open(result.location, errors="scatter")
    assert narrow.cross_section("LO").error == pytest.approx(scatter, rel=1e-3)
    assert narrow.curve("LO", "dy_jj").integral().error == pytest.approx(scatter, rel=0.01)


def test_in_the_study_the_posterior_is_nearest_to_nlo(result):
    """The literature has NNLO within a few per cent of NLO."""
    scores = vbf.scores(result)
    distance, covered = scores.pop("posterior")
    assert distance < min(0.15, *(other for other, _ in scores.values()))
    assert covered > 0.68
