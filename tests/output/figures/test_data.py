"""A measurement beside the orders: units, bins and the chi-squared."""

import re

import numpy as np
import pytest
import yaml

from momdist.results.measured import Measured
from tests.output import stores
from tests.support import cli

EDGES = np.array([0, 0.5, 1, 1.5, 2, 3])
TRUTH = stores.true_integral("NLO", EDGES[:-1], EDGES[1:]) / np.diff(EDGES)
PULLS = np.array([1, -2, 0, 1, 50])


def table(path, values, edges=EDGES, unit="", x_unit="GEV", columns=1):
    """Each error is a tenth of the true value, in the unit of the values."""
    errors = np.abs(values) / (10 + PULLS)
    cells = [
        {"value": float(v), "errors": [{"symerror": float(e)}]}
        for v, e in zip(values, errors, strict=True)
    ]
    bins = [
        {"low": float(a), "high": float(b)} for a, b in np.column_stack([edges[:-1], edges[1:]])
    ]
    document = {
        "independent_variables": [{"header": {"name": "PT", "units": x_unit}, "values": bins}],
        "dependent_variables": [{"header": {"name": "SIG", "units": unit}, "values": cells}]
        * columns,
    }
    path.write_text(yaml.dump(document))
    return path


def plot(path, *options, expect=0):
    arguments = "--observable", "x", "--data", path, "-o", path.with_suffix(".svg")
    return cli("plot", stores.nlo_store(), *arguments, *options, expect=expect)


def chi2_of(done):
    value, dof = re.search(r" NLO +(\S+) +(\d+) ", done.out).groups()
    return float(value), int(dof)


@pytest.mark.parametrize(
    ("unit", "factor", "x_unit", "stretch"),
    [
        ("FB/GEV", 1e3, "GEV", 1),
        (r"$\mathrm{nb\,TeV^{-1}}$", 1, "TeV", 1e-3),
        ("PB", np.diff(EDGES), "GEV/c", 1),
    ],
)
def test_units_are_converted_and_bins_beyond_the_range_left_out(
    unit, factor, x_unit, stretch, tmp_path
):
    path = table(
        tmp_path / "t.yaml", factor * TRUTH * (1 + PULLS / 10), stretch * EDGES, unit, x_unit
    )
    done = plot(path, "--weight-unit", "pb")
    assert chi2_of(done) == (pytest.approx(6, abs=0.4), 4)
    assert "left out 1 of 5 bins" in done.err


def test_data_in_an_unknown_unit_are_doubted_and_their_shape_can_be_compared(tmp_path):
    path = table(tmp_path / "t.yaml", 1e3 * TRUTH * (1 + PULLS / 10), unit="FB/GEV")
    assert re.search(r"not converted(.|\n)*integrates to", plot(path, "--order", "NLO").err)
    assert chi2_of(plot(path, "--order", "NLO", "--data-scale", 1e-3))[0] == pytest.approx(
        6, abs=0.4
    )
    assert chi2_of(plot(path, "--order", "NLO", "--normalized")) == (pytest.approx(6, abs=0.4), 3)


def test_the_chi2_takes_the_error_that_faces_the_prediction_and_its_covariance():
    data = Measured(
        "", np.arange(4.0), np.array([10, 20, np.nan]), np.full(3, 1.0), np.full(3, 2.0)
    )
    assert data.chi2(np.array([14, 17, 0.0]), np.zeros((3, 3))) == (pytest.approx(4 + 9), 2)
    gaps, covariance = np.array([4, -3]), np.array([[4 + 5, 5], [5, 1 + 5]])
    expected = gaps @ np.linalg.inv(covariance) @ gaps
    assert data.chi2(np.array([14, 17, 0.0]), np.full((3, 3), 5.0)).value == pytest.approx(expected)


def test_a_table_is_never_guessed_but_equal_bins_need_no_choice(tmp_path):
    path = table(tmp_path / "t.yaml", TRUTH, columns=2)
    assert re.search(r"--table x=NAME among\n  t:1  SIG\n  t:2", plot(path, expect=2).err)
    assert "no table 't:3'" in plot(path, "--table", "t:3", expect=2).err
    assert chi2_of(plot(path, "--table", "x=t:2", "--order", "NLO"))[0] < 0.2
    rows = stores.csv_export(
        stores.nlo_store(), "--observable", "x", "--order", "NLO", "--bins", path
    )
    np.testing.assert_allclose(rows["value"], TRUTH[:4], rtol=0.02)


def test_each_observable_takes_the_bins_of_its_own_table(tmp_path):
    table(tmp_path / "x.yaml", TRUTH)
    table(tmp_path / "other.yaml", TRUTH, EDGES + 1.25)
    index = "name: x\ndata_file: x.yaml\n---\nname: Table 2\ndata_file: other.yaml\n"
    (tmp_path / "submission.yaml").write_text(index)
    options = "export", stores.nlo_store(), "--order", "LO", "--bins", tmp_path, "--format", "yoda"

    def edges(done):
        return [yaml.safe_load(text) for text in re.findall(r"Edges\(A1\): (.*)", done.out)]

    both = edges(cli(*options, "--table", "shifted=Table 2"))
    assert [*map(float, both[0])] == [0, 0.5, 1, 1.5, 2]
    assert [1.25, 1.75, 2.25, 2.75] in [[*map(float, own)] for own in both]
    assert "1 of 2 observables" in cli(*options).err


def test_real_reference_files(shared, tmp_path):
    folder = shared("histograms")
    options = "--observable", "pt", "--order", "A", "-o", tmp_path / "a.svg", "--normalized"
    z = "--data", folder / "ref-ATLAS_2014_I1300647.yoda", "--table", "d01-x01-y01"
    assert (
        "/REF/ATLAS_2014_I1300647/d01-x01-y01" in cli("plot", stores.lhe_store(), *options, *z).out
    )
    charm = "--bins", folder / "hepdata-ins1396331-data1.yaml"
    rows = stores.csv_export(stores.lhe_store(), *options[:4], *charm)
    assert (len(rows), rows[0][1], rows[-1][1]) == (18, 1, 15)
