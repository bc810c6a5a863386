"""Small files that are laid out as generators write them, each with a known answer."""

import csv
import io
import shutil

import pytest

from tests.support import cli, show


@pytest.fixture
def case(shared, tmp_path):
    def case(name):
        folder = shutil.copytree(shared("cases") / name, tmp_path / name)
        folder.chmod(0o755)
        return folder / "analysis.toml"

    return case


def run(analysis, expect=0):
    store = analysis.with_name("run.zarr")
    done = cli("run", analysis, "-o", store, "--workers", 0, expect=expect)
    return done.err if expect else store


def exported(store, *options):
    text = cli("export", store, "--observable", "pt_l1", *options).out
    return [{k: float(v) for k, v in row.items()} for row in csv.DictReader(io.StringIO(text))]


@pytest.mark.parametrize(
    ("name", "xsec"),
    [
        ("hepmc-newline-in-weight-name", 10),
        ("lheh5-empty-event", 2.16253),
        ("mcfm-femtobarn", 4.2),
        ("mg-fixed-order-zero-parton", 10),
        ("mg-mlm-vetoed-events", 600),
        ("mg-shower-joined-jobs", 600),
    ],
)
def test_cross_sections(case, name, xsec):
    (part,) = show(run(case(name)))["parts"].values()
    assert part["cross_section"] == pytest.approx(xsec, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "low", "high", "xsec"),
    [("mg-mlm-vetoed-events", 60, 120, 200), ("mg-nominal-is-a-variation", 0, 70, 5)],
)
def test_the_right_weight_gives_the_shape(case, name, low, high, xsec):
    analysis = case(name)
    analysis.chmod(0o644)
    analysis.write_text(analysis.read_text().replace("[0, 150]", f"[{low}, {high}]"))
    (row,) = exported(run(analysis), "--bins", 1)
    assert row["value"] * (high - low) == pytest.approx(xsec)


def test_jhugen_s_placeholder_is_refused(case):
    assert "`normalization`" in run(case("jhugen-placeholder"), expect=1)


def test_scales_spelled_0p5_give_both_sides_of_the_band(case):
    (row,) = exported(run(case("scale-names-0p5")), "--bins", 1)
    band = row["scale_low"] / row["value"], row["scale_high"] / row["value"]
    assert band == pytest.approx((2**-0.4, 2**0.4))


@pytest.mark.parametrize(
    ("name", "xsecs"),
    [
        ("init-several-trees", [3]),
        ("init-unit-weight", [2.89125]),
        ("init-unused-column", [2]),
        ("mg-fixed-order-zero-parton", [10]),
        ("multiplicity-files-averaged", [5000, 900, 250]),
    ],
)
def test_init_writes_an_analysis_that_runs(case, name, xsecs):
    analysis = case(name)
    analysis.unlink()
    cli("init", analysis.parent, "-o", analysis)
    parts = show(run(analysis))["parts"]
    assert [part["cross_section"] for part in parts.values()] == pytest.approx(xsecs)
