"""Files become seeds, seeds parts, and parts orders."""

import glob

import numpy as np
import pytest

from momdist.sources.histograms.checks import merged_among
from momdist.sources.histograms.grouping import group_seeds
from momdist.sources.histograms.survey import survey
from tests.sources.histograms import files
from tests.sources.histograms.files import EDGES, ERRORS, VALUES


def dokan_folder(folder, channels):
    for number, channel in enumerate(channels):
        for seed in (10 * number + 1, 10 * number + 2):
            jobs = folder / f"raw/production/{channel}/s{10 * number + 1}-{10 * number + 2}"
            for name, numbers in {"cross": (None, 3.25, 0.1), **files.ONE}.items():
                kind = channel.partition("_")[0]
                files.nnlojet(
                    jobs / f"Z.run.{kind}.{name}.s{seed}.dat", {name: numbers}, scales=[2]
                )
            files.save(jobs / f"Z.run.s{seed}.log", ["done"])
        files.nnlojet(folder / f"result/part/{channel}/pt.dat")
    card = ["SCALES", "muf = mz mur = mz", "muf = 2*mz mur = 2*mz", "END_SCALES"]
    files.save(folder / "template.run", card)
    return str(folder)


def test_a_dokan_folder(tmp_path):
    channels = ["LO_1", "LO_2", "V_1", "R_1", "VV_1", "RV_1", "RRa_1", "RRb_1"]
    found = survey([dokan_folder(tmp_path, channels)])
    assert {order: set(parts) for order, parts in found.orders.items()} == {
        "LO": set(channels[:2]),
        "NLO": set(channels[:4]),
        "NNLO": set(channels),
    }
    assert found.total == "cross"
    part = found.parts["R_1"]
    assert (len(part.seeds), part.conventions.variation_names) == (2, ("muR=2,muF=2",))
    later = files.nnlojet(tmp_path / "raw/production/R_1/s900/Z.run.R.pt.s900.dat")
    matched = {path for pattern in part.patterns for path in glob.glob(pattern)}
    assert matched == {later, *(file for seed in part.seeds for file in seed.files)}


def test_an_order_that_lacks_a_contribution_is_not_offered(tmp_path):
    found = survey([dokan_folder(tmp_path, ["LO_1", "V_1"])])
    assert "NLO" not in found.orders
    assert "there is no order NLO, as R have no files" in found.doubts


def test_a_channel_that_has_only_warmed_up_is_awaited(tmp_path):
    files.save(tmp_path / "raw/warmup/R_2/s1/job.run", [""])
    found = survey([dokan_folder(tmp_path, ["LO_1", "V_1", "R_1"])])
    assert "R_2" in found.orders["NLO"] and not found.parts["R_2"].seeds


def test_a_flat_nnlojet_folder(tmp_path):
    for kind in ("LO", "V", "R"):
        for seed in (1, 2, 3):
            files.nnlojet(tmp_path / f"Z.run.{kind}.pt.s{seed}.dat")
    found = survey([str(tmp_path)])
    assert found.orders == {"LO": ("LO",), "NLO": ("LO", "V", "R")}
    assert found.parts["V"].patterns == (f"{tmp_path}/Z.run.V.pt.s*.dat",)


def test_a_powheg_folder_with_grids_and_a_merged_file(tmp_path):
    for seed in range(1, 5):
        files.top(tmp_path / f"pwg-{seed:04}-NLO.top")
    files.save(tmp_path / "pwg-0001-btlgrid.top", ["set limits x 0 1", "0 1"])
    merged = files.top(tmp_path / "pwg-all-NLO.top")
    found = survey(map(str, tmp_path.iterdir()))
    assert found.parts["NLO"].patterns == (f"{tmp_path}/pwg-[0-9]*-NLO.top",)
    assert len(found.parts) == 1 and "already merged" in found.refused[merged]


def test_seeds_that_were_not_named_stay_out(tmp_path):
    paths = [files.top(tmp_path / f"pwg-{seed:04}-NLO.top") for seed in range(1, 5)]
    assert survey(paths[:2]).parts["NLO"].patterns == tuple(paths[:2])


def test_madgraph_s_channels_are_one_part_and_a_lost_split_is_named(tmp_path):
    for job in ("P0_gg/all_G1_1", "P0_gg/all_G1_3", "P0_uu/all_G1"):
        files.hwu(tmp_path / "SubProcesses" / job / "MADatNLO.HwU")
    found = survey([str(tmp_path)])
    (part,) = found.parts.values()
    assert [seed.first.channel for seed in part.seeds] == ["P0_gg/all_G1"] * 2 + ["P0_uu/all_G1"]
    assert found.doubts == ("the sum falls short without MadGraph's jobs P0_gg/all_G1_2",)


def test_what_is_not_smoothed(tmp_path):
    counts = (np.arange(5) - 0.5, VALUES, ERRORS)
    histograms = {
        "total": (EDGES[:2], VALUES[:1], ERRORS[:1]),
        "sigmatot": (np.arange(4.0), np.array([0, 3.0, 0]), np.array([0, 0.1, 0])),
        "Njet-exc": counts,
        "cutflow": (np.arange(5.0), VALUES, ERRORS),
        "y": (np.arange(5.0) - 2, VALUES, ERRORS),
        **files.ONE,
    }
    found = survey([files.top(tmp_path / "pwg-NLO.top", histograms)]).histograms
    assert {name: (h.unsmoothed, h.additive) for name, h in found.items()} == {
        "total": ("a total", True),
        "sigmatot": ("a total", True),
        "Njet-exc": ("a jet count", True),
        "cutflow": ("a cut flow", False),
        "y": ("", True),
        "pt": ("", True),
    }


def test_a_compressed_copy_beside_its_original_counts_once():
    grouping = group_seeds(["a_1.yoda", "a_1.yoda.gz", "a_2.yoda"])
    assert (len(grouping.seeds), list(grouping.refused)) == (2, ["a_1.yoda.gz"])


@pytest.mark.parametrize("count", [3, 10, 200])
def test_a_merged_file_is_known_by_its_numbers_and_a_long_job_is_not(count):
    rng = np.random.default_rng(count)
    errors = rng.uniform(0.9, 1.1, (count, 30))
    values, small = 5 + errors * rng.normal(size=errors.shape), np.full(30, count**-0.5)
    for row, expected in (
        (values.mean(axis=0), [count]),
        (np.average(values, axis=0, weights=errors**-2), [count]),
        (5 + small * rng.normal(size=30), []),
    ):
        rows = np.vstack([values, row]), np.vstack([errors, small])
        assert merged_among(*rows, np.ones(count + 1)) == expected
