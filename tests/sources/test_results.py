"""From event files, through the command line, to the numbers that a physicist would quote."""

import csv
import io
import itertools
import json

import pytest

from tests.sources.event_files import (
    hepmc3_event,
    hepmc3_file,
    lhe_event,
    lhe_file,
    lhe_group,
)
from tests.sources.generators.test_stream import PARTICLE, ROW, end, header
from tests.sources.lhe.test_lhe import SCALES, rwgt
from tests.support import cli, show

EVERY_EVENT = "[observables.x]\nvalue = 0.5\nrange = [0, 1]\nmoments = 2\n"


def accumulate(folder, events, keys="", expect=0):
    """One shard, given as a path or as its text."""
    if isinstance(events, str):
        (folder / "events").write_text(events)
        events = folder / "events"
    analysis, store = folder / "analysis.toml", folder / "out.zarr.zip"
    analysis.write_text(f"{EVERY_EVENT}[parts.p]\n{keys}\n")
    done = cli("accumulate", analysis, events, "--part", "p", "-o", store, expect=expect)
    return " ".join(done.err.split()) if expect else store


def test_every_file_gives_its_reference_cross_section_and_error(data, tmp_path):
    with open(data / "reference.tsv") as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["xsec_pb"] != "nan"]
    assert len(rows) > 30
    parts, orders = "", "[orders]\n"
    for n, row in enumerate(rows):
        parts += f"[parts.p{n}]\nfiles = {json.dumps(str(data / row['file']))}\n"
        if row["file"].endswith(".parquet"):
            parts += 'group = "id"\nwhere = "10 <= sum_pt < 100"\n'
        orders += f'p{n} = ["p{n}"]\n'
    (tmp_path / "analysis.toml").write_text(EVERY_EVENT + parts + orders)
    cli("run", tmp_path / "analysis.toml", "-o", tmp_path / "run.zarr", "--workers", 0)
    result = show(tmp_path / "run.zarr")
    for n, row in enumerate(rows):
        part, x = result["parts"][f"p{n}"], result["orders"][f"p{n}"]["x"]
        xsec, error = float(row["xsec_pb"]), float(row["err_pb"])
        assert (part["trials"], part["groups"]) == (int(row["N_trials"]), int(row["groups"])), row
        assert x["integral"] == pytest.approx(xsec, rel=1e-6, abs=0), row
        is_stated = any(word in row["rule"] for word in ("XSECUP", "GenCrossSection", "MG5 sum"))
        found = x["integral_error"]
        if is_stated:  # The header's relative error holds.
            found, error = part["integration_error"], error * xsec / float(row["header_xsec"])
        # The table's errors of unweighted files are its own rounding, some 1e-9 of the value.
        assert found == pytest.approx(error, rel=1e-6, abs=1e-8 * xsec), row


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("pylhe-testfile-pr29.lhe", "IDWTUP is 7"),
        ("hepmc3-inputMultipleCopies2.hepmc", "neither a cross section nor an NTrials weight"),
    ],
)
def test_files_without_a_cross_section_give_the_cause_and_the_choices(data, tmp_path, name, cause):
    message = accumulate(tmp_path, data / "public" / name, expect=1)
    for words in (name, cause, '"mean"', '"sum"', '"header"'):
        assert words in message


def test_one_seed_gives_the_same_moments_in_three_formats(data, tmp_path):
    text = '[observables.x]\nvalue = "ht(final())"\nrange = [10, 100]\nmoments = 8\n'
    suffixes = {"table": "parquet", "lhe": "lhe.gz", "hepmc": "hepmc3.gz"}
    for name, suffix in suffixes.items():
        path = json.dumps(str(data / f"nlo-dis/disent_nlo_s5.{suffix}"))
        text += f"[parts.{name}]\nfiles = {path}\n" + ('group = "id"\n' * (name == "table"))
    text += "[orders]\n" + "".join(f'{name} = ["{name}"]\n' for name in suffixes)
    (tmp_path / "analysis.toml").write_text(text)
    cli("run", tmp_path / "analysis.toml", "-o", tmp_path / "run.zarr", "--workers", 0)
    orders = show(tmp_path / "run.zarr")["orders"]
    for name, key in itertools.product(("lhe", "hepmc"), ("moments", "moment_errors")):
        assert orders[name]["x"][key] == pytest.approx(orders["table"]["x"][key], rel=1e-9)


def test_ignoring_a_file_s_groups_does_not_move_its_cross_section(tmp_path):
    events = lhe_file([lhe_group(lhe_event(3), lhe_event(-1))] * 3)
    assert "the file counts only 3" in accumulate(tmp_path, events, "group = false", expect=1)
    assert show(accumulate(tmp_path, events, 'group = "process"'))["parts"]["p"]["trials"] == 3


def test_hepmc_events_without_numbers_can_stand_alone(tmp_path):
    events = hepmc3_file([hepmc3_event(0, w, "A 0 GenCrossSection 4 0.1 -1 -1\n") for w in (1, 3)])
    x = show(accumulate(tmp_path, events, "group = false"))["orders"]["total"]["x"]
    assert (x["integral"], x["integral_error"]) == pytest.approx((4, 2))


@pytest.mark.parametrize(
    ("keys", "nominal"),
    [
        ("", 2),
        ('weight = "3 * weight"', 6),
        ('where = "central_weight > 0"', 2),
        ('weight = "central_weight"', 50),
        ('weight = "central_weight / 10"\nwhere = "weight > 0"', 5),
        ('weight = "central_weight"\nwhere = \'python("cuts:everything")\'', 50),
    ],
)
def test_variations_follow_the_chosen_weight_whatever_else_is_read(tmp_path, keys, nominal):
    (tmp_path / "cuts.py").write_text("def everything(events):\n    return events.scale > 0\n")
    events = [lhe_event(w, rwgt(a=25 * w, b=30 * w)) for w in (1, 3)]
    store = accumulate(tmp_path, lhe_file(events, header=SCALES), f'{keys}\nvariations = "scales"')
    table = cli("export", store, "--order", "total", "--observable", "x", "--bins", 1).out
    (row,) = csv.DictReader(io.StringIO(table))
    assert float(row["value"]) == pytest.approx(nominal)
    assert float(row["scale_high"]) == pytest.approx(1.2 * nominal)


def test_generator_s_empty_seed_counts_and_a_factor_on_its_weight_stays(tmp_path):
    (tmp_path / "model.py").write_text(
        "def sparse(seed):\n"
        "    rows = {'weight': [2.0, 4.0], 'up': [3.0, 6.0]} if seed == 2 else {}\n"
        "    return {'trials': 10, **rows}\n"
        "def scaled(seed):\n"
        "    return {'weight': [1.0, 3.0], 'cross_section': 8.0}\n"
    )
    (tmp_path / "analysis.toml").write_text(
        f'{EVERY_EVENT}[parts.sparse]\ngenerator = "model:sparse"\nseeds = 3\nvariations = ["up"]\n'
        '[parts.scaled]\ngenerator = "model:scaled"\nseeds = 1\nweight = "weight / 4"\n'
        '[orders]\nsparse = ["sparse"]\nscaled = ["scaled"]\n'
    )
    cli("run", tmp_path / "analysis.toml", "-o", tmp_path / "run.zarr", "--workers", 0)
    parts = show(tmp_path / "run.zarr")["parts"]
    assert (parts["sparse"]["shards"], parts["sparse"]["trials"]) == (3, 30)
    assert parts["sparse"]["cross_section"] == pytest.approx(6 / 30)
    assert parts["scaled"]["cross_section"] == pytest.approx(2)


def test_a_lopsided_scale_band_is_warned_of(tmp_path):
    text = hepmc3_file([hepmc3_event(0, "2 3 1")], ["Weight", "MUR2_MUF1", "MURhalb_MUF1"])
    store = accumulate(tmp_path, text, 'variations = "scales"\nnormalization = "mean"')
    assert "lopsided" in "".join(show(store)["parts"]["p"]["warnings"])


def test_trials_that_override_a_stream_s_own_count_are_warned_of(tmp_path):
    (tmp_path / "stream").write_bytes(header() + PARTICLE + ROW + end(trials=39_366))
    (warning,) = show(accumulate(tmp_path, tmp_path / "stream", "trials = 40000"))["parts"]["p"][
        "warnings"
    ]
    assert "`trials` = 40000 is used, but the file counts 39366" in warning
