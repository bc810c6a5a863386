"""What the exported numbers mean, and the calls that are refused."""

import json
import os
import threading

import numpy as np
import pytest

import momdist
from tests.output import stores
from tests.output.stores import csv_export, true_integral
from tests.support import cli

NLO = ("--order", "NLO", "--observable", "x")
BINS = ("--bins", "0.25,0.5,1,2")
LOW, HIGH = np.array([0.25, 0.5, 1]), np.array([0.5, 1, 2])


def assert_agrees(table, truth):
    assert np.all(np.abs(table["value"] - truth) < 4 * table["error"])
    assert np.all(table["error"] < 0.03 * np.abs(truth))


def json_export(store, *options):
    return json.loads(cli("export", store, "--format", "json", *options).out)["distributions"]


@pytest.mark.parametrize("method", ["truncated", "rectified", "posterior"])
def test_bins_hold_the_mean_density(method):
    table = csv_export(stores.nlo_store(), *NLO, *BINS, "--method", method)
    assert table.dtype.names == ("low", "high", "value", "error", "scale_low", "scale_high")
    assert_agrees(table, true_integral("NLO", LOW, HIGH) / (HIGH - LOW))
    np.testing.assert_allclose(table["scale_low"], 0.9 * table["value"])
    np.testing.assert_allclose(table["scale_high"], 1.2 * table["value"])


def test_points_span_the_range():
    table = csv_export(stores.nlo_store(), *NLO, "--points", 5)
    assert table.dtype.names[:3] == ("x", "value", "error")
    x = np.linspace(0, 2, 5)
    np.testing.assert_array_equal(table["x"], x)
    assert np.all(np.abs(table["value"] - 3 * np.exp(-x) * (1 + x / 2)) < 4 * table["error"])


def test_default_bins_are_those_of_the_analysis_or_follow_the_map():
    plain, logarithmic = json_export(stores.nlo_store(), "--order", "LO")
    np.testing.assert_allclose(plain["edges"], np.linspace(0, 2, 9))
    np.testing.assert_allclose(logarithmic["edges"], np.geomspace(1, 3, 51))


def test_a_ratio_needs_no_order_where_one_is_left():
    table = csv_export(stores.nlo_store(), "--observable", "x", "--ratio-to", "LO", *BINS)
    assert_agrees(table, true_integral("NLO", LOW, HIGH) / true_integral("LO", LOW, HIGH))


def test_normalised_cumulative_varied_and_diagonal():
    store = stores.nlo_store()
    shape = true_integral("NLO", LOW, HIGH) / (HIGH - LOW) / true_integral("NLO", 0, 2)
    assert_agrees(csv_export(store, *NLO, *BINS, "--normalized"), shape)
    assert_agrees(csv_export(store, *NLO, *BINS, "--cumulative"), true_integral("NLO", 0, HIGH))
    nominal = csv_export(store, *NLO, *BINS)
    varied = csv_export(store, *NLO, *BINS, "--variation", stores.LOW)
    np.testing.assert_allclose(varied["value"], 1.2 * nominal["value"])
    diagonal = csv_export(store, *NLO, *BINS, "--band", "diagonal")
    np.testing.assert_array_equal(diagonal["value"], nominal["value"])
    assert not np.allclose(diagonal["error"], nominal["error"], rtol=0.01)


@pytest.mark.parametrize("view", [(), ("--cumulative",), ("--normalized",), ("--ratio-to", "LO")])
def test_the_covariance_has_the_errors_on_its_diagonal(view):
    (entry,) = json_export(stores.nlo_store(), *NLO, *BINS, *view)
    np.testing.assert_allclose(np.diag(entry["covariance"]) ** 0.5, entry["errors"], rtol=1e-6)


def test_the_covariance_gives_the_error_of_merged_bins():
    (fine,) = json_export(stores.nlo_store(), *NLO, *BINS)
    merged = csv_export(stores.nlo_store(), *NLO, "--bins", "0.25,2")
    weights = (HIGH - LOW) / 1.75
    assert weights @ fine["covariance"] @ weights == pytest.approx(merged["error"][0] ** 2)


def test_integration_errors_are_propagated():
    def whole(*options):
        return csv_export(stores.lhe_store(), "--bins", 1, *options)[0]

    assert whole("--order", "A")["integration_error"] == pytest.approx(0.1 / 100)
    assert whole("--order", "AB")["integration_error"] == pytest.approx(np.hypot(0.1, 0.2) / 100)
    # (a + b) / a = 1 + b / a, with relative errors of 2 % and 10 %.
    ratio = whole("--ratio-to", "A")
    assert ratio["integration_error"] == pytest.approx(0.4 * np.hypot(0.02, 0.1))
    assert whole("--order", "AB", "--normalized")["integration_error"] < 1e-15
    assert "integration_error" not in whole("--order", "A", "--normalized").dtype.names


def test_doubts_go_to_standard_error():
    done = cli("export", stores.shared_odd_store(), "--order", "single", "--observable", "x")
    assert "single-trial" in done.err
    assert "lacks 1 input" in done.err
    assert done.out.splitlines()[0] == "low,high,value,error"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ((), "choose one --order ('LO', 'NLO') and one --observable ('x', 'shifted')"),
        (("--order", "NL0", "--observable", "x"), "did you mean 'NLO'"),
        ((*NLO, "--bins", "0,1,2.5"), "beyond the range [0, 2]"),
        ((*NLO, "--bins", "1,0.5"), "rising"),
        ((*NLO, "--bins", "0,nan"), "rising"),
        ((*NLO, "--bins", "0"), "a count from 1"),
        ((*NLO, "--bins", "many"), "takes a count, or edges"),
        ((*NLO, "--points", "1"), "a count from 2"),
        ((*NLO, "--points", "5", "--bins", "5"), "not both"),
        ((*NLO, "--points", "5", "--format", "yoda"), "holds bins"),
        ((*NLO, "--format", "root"), "needs a file"),
        ((*NLO, "--format", "xls"), "one of csv, json"),
        ((*NLO, "--method", "best"), "one of truncated"),
        ((*NLO, "--variation", "up"), stores.LOW),
        ((*NLO, "--ratio-to", "LO", "--cumulative"), "a ratio cannot"),
        ((*NLO, "-o", "out.txt"), "tells no format"),
        ((*NLO, "-o", "job.zarr.zip"), "named like a store"),
        ((*NLO, "-o", "run.zarr/zarr.json"), "or a file of one"),
        ((*NLO, "-o", "", "--format", "csv"), "needs the name of a file"),
        ((*NLO, "-o", ".", "--format", "csv"), "is a folder"),
    ],
)
def test_bad_calls_are_refused(options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = cli("export", stores.nlo_store(), *options, expect=2)
    assert message in done.err
    assert (done.out, os.listdir()) == ("", [])


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    store, target = stores.nlo_store(), tmp_path / "x.csv"
    target.write_text("old")

    def disk_full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    assert f"{target}: cannot be written" in cli("export", store, *NLO, "-o", target, expect=1).err
    assert (list(tmp_path.iterdir()), target.read_text()) == ([target], "old")


def test_links_and_pipes_are_written_through(tmp_path):
    link, pipe, read = tmp_path / "link.csv", tmp_path / "pipe.csv", []
    link.symlink_to("real.csv")
    cli("export", stores.nlo_store(), *NLO, "-o", link)
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: read.append(pipe.read_text()), daemon=True)
    reader.start()
    cli("export", stores.nlo_store(), *NLO, "-o", pipe)
    reader.join(30)
    assert link.is_symlink()
    assert read == [(tmp_path / "real.csv").read_text()]


def test_a_weight_unit_that_contradicts_the_files_is_refused(tmp_path):
    options = "--order", "A", "-o", tmp_path / "a.dat", "--weight-unit"
    assert "are in pb" in cli("export", stores.lhe_store(), *options, "fb", expect=2).err
    cli("export", stores.lhe_store(), *options, "pb")
    assert "cross section [pb]" in cli("show", stores.lhe_store()).out
    assert "cross section [pb]" in momdist.open(stores.lhe_store())._repr_html_()


def test_an_order_without_shards_is_not_passed_over_in_silence():
    store = stores.twin_store()
    assert "order C is left out" in cli("export", store, "--format", "json").err
    assert "order C" not in cli("export", store, "--order", "A").err
    assert "--order ('B', 'C')" in cli("export", store, "--ratio-to", "A", expect=2).err


@pytest.mark.parametrize("name", ["r.json", "r.yoda", "r.dat", "r.root", "submission.yaml"])
def test_a_file_records_what_its_ratio_leaves_out(tmp_path, name):
    options = "--order", "B", "--ratio-to", "A", "-o", tmp_path / name
    assert cli("export", stores.twin_store(), *options).err.count("the same events") == 1
    if name == "r.root":
        with pytest.importorskip("uproot").open(tmp_path / name) as file:
            text = file["x_B_over_A_verdict"]
    else:
        text = (tmp_path / name).read_text()
    assert "the error of B/A leaves it out" in " ".join(text.split())


@pytest.mark.parametrize(("bins", "doubted"), [("0.49,0.51", True), ("0.7,1", False)])
def test_a_ratio_over_nothing_is_pointed_out(bins, doubted):
    done = cli("export", stores.twin_store(), "--order", "A", "--ratio-to", "B", "--bins", bins)
    assert ("In 1 bin, B is within two errors of zero" in done.err) == doubted


def test_a_file_says_where_its_integrals_start_and_what_the_store_lacks():
    options = "--order", "LO", "--observable", "shifted", "--cumulative", "--normalized"
    text = cli("export", stores.nlo_store(), *options, "--format", "yoda").out
    assert "sigma(1 <= shifted < x)" in text
    assert "sigma is the integral from 1 to 3" in text
    assert "left out" not in text
    assert "1 input left out" in cli("export", stores.shared_odd_store(), "--format", "yoda").out
