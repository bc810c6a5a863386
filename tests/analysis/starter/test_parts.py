"""Which files `init` averages, which it adds, and which it keeps apart."""

import itertools
from pathlib import Path

import fsspec
import numpy as np
import pytest

import momdist
from tests.analysis.starter.support import files_of, started, write
from tests.sources.event_files import lhe_file
from tests.support import cli, show

LETTERS = ["".join(pair) for pair in itertools.product("gq", "abcdefgh")]


def lay_out(folder, pattern, channels, seeds=(1, 2), *, differ=False):
    """The files of each channel. Its cross section is 1, or with `differ` its place from 1."""
    rng = np.random.default_rng(1)
    return [
        sorted(
            str(
                write(
                    folder / pattern.format(c=channel, s=seed, n=100 * place + seed),
                    x=rng.random(20),
                    weight=[place if differ else 1] * 20,
                    id=range(20),
                )
            )
            for seed in seeds
        )
        for place, channel in enumerate(channels, 1)
    ]


def parts_of(analysis):
    return sorted(files_of(analysis, name) for name in analysis.parts)


@pytest.mark.parametrize(
    ("pattern", "channels", "differ"),
    [
        ("LO_{c}/s{s}.csv", range(1, 5), False),
        ("raw/RRa_{c}/s{n}-{n}/Z.RRa.s{n}.csv", range(1, 3), False),
        ("RR/{c}/job_{n}.csv", range(3), False),
        ("RR/{c}/RR.{c}.seed{s}.csv", ["gg", "q-qb", "gq_1", "gq_2"], False),
        ("seed{s}/ch{c}.csv", range(3), False),
        ("LO_{c}_{s}.csv", range(3), True),
        ("out/R-{c}.s{s}.csv", LETTERS, False),
        ("{c}/{n}.csv", range(14), True),
        ("RR/{c}/s{s}.csv", [f"{pair}/{n}" for pair in LETTERS for n in (1, 2)], False),
    ],
)
def test_channels_are_parts_of_one_pattern_and_are_added(tmp_path, pattern, channels, differ):
    expected = lay_out(tmp_path, pattern, channels, differ=differ)
    analysis = started(tmp_path, [tmp_path])
    assert parts_of(analysis) == sorted(expected)
    assert len(analysis.patterns) == 1
    assert list(analysis.orders.values()) == [tuple(analysis.parts)]


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("Events/run_0{c}/{s}.csv", range(3)),
        ("LO/batch{c}/f_{s}.csv", range(3)),
        ("LO/000{c}/f_{n}.csv", range(3)),
        ("LO/2025-03-0{c}/f_{s}.csv", range(1, 4)),
        ("LO_{n}.csv", range(3)),
        ("{n}/events.csv", range(3)),
        ("out/{c}.csv", ["0f3a9c1e", "77b2d04a", "c9e1f5a3"]),
        ("out/x{c}.csv", LETTERS),
        ("job_{c}/events.csv", LETTERS),
    ],
)
def test_seeds_are_one_part(tmp_path, pattern, names):
    seeds = (1, 2) if "{s}" in pattern or "{n}" in pattern else (1,)
    expected = itertools.chain(*lay_out(tmp_path, pattern, names, seeds))
    assert parts_of(started(tmp_path, [tmp_path])) == [sorted(expected)]


@pytest.mark.parametrize(
    ("pattern", "differ"),
    [
        ("w_{c}j_{n}.csv", False),
        ("Np{c}/s{s}.csv", False),
        ("v{c}/s{s}.csv", False),
        ("run_{c}/s{s}.csv", True),
        ("mass{c}_{n}.csv", True),
    ],
)
def test_other_samples_are_neither_averaged_nor_added(tmp_path, pattern, differ):
    expected = lay_out(tmp_path, pattern, range(3), differ=differ)
    analysis = started(tmp_path, [tmp_path])
    assert parts_of(analysis) == expected
    assert list(analysis.orders.values()) == [(name,) for name in analysis.parts]


@pytest.mark.parametrize("events", [20, 70_000])
def test_headers_that_differ_keep_files_apart_however_long(tmp_path, events):
    for number, xsec in enumerate([500, 450]):
        text = lhe_file([1] * events, strategy=3, xsec=f"{xsec} 2")
        (tmp_path / f"w_{number}.lhe").write_text(text)
    assert list(started(tmp_path, [tmp_path]).parts) == ["w_0", "w_1"]


def test_one_wild_seed_splits_nothing_and_is_pointed_out(tmp_path):
    lay_out(tmp_path, "real_{s}.csv", [0], range(1, 9))
    write(tmp_path / "real_0.csv", x=np.linspace(0, 1, 20), weight=[9] * 20, id=range(20))
    analysis = started(tmp_path, [tmp_path])
    assert list(analysis.parts) == ["events"]
    assert "cross sections differ" in analysis.text


def test_channel_folders_give_the_sum_of_their_cross_sections(tmp_path, monkeypatch):
    files = lay_out(tmp_path, "LO_{c}/s{s}.csv", range(1, 5), differ=True)
    monkeypatch.chdir(tmp_path)
    assert "4 channels, which are added" in cli("init", *itertools.chain(*files)).err
    cli("run", "analysis.toml", "-o", "run.zarr", "--workers", 0)
    result = show("run.zarr")
    assert [result["parts"][f"LO_{n}"]["cross_section"] for n in range(1, 5)] == [1, 2, 3, 4]
    assert momdist.open("run.zarr").cross_section("LO") == pytest.approx(10)


def test_two_hundred_channels_fit_on_a_page(tmp_path):
    counts = {"LO": 4, "V": 10, "R": 20, "VV": 16, "RV": 50, "RR": 100}
    for name, count in counts.items():
        lay_out(tmp_path, name + "/{c}/seed{s}.csv", [f"ch{n}" for n in range(count)], seeds=[1])
    analysis = started(tmp_path, [tmp_path / "*/*/*.csv"])
    assert analysis.text.count("\n") <= 50
    assert {order: len(parts) for order, parts in analysis.orders.items()} == {
        "LO": 4,
        "NLO": 34,
        "NNLO": 200,
    }
    assert analysis.parts["RR_ch7"].files == ("RR/ch7/seed*.csv",)
    assert analysis.text.count('group = "id"') == 1
    assert {part.group for part in analysis.parts.values()} == {"id"}


def test_a_pattern_takes_no_folder_that_was_not_named_and_awaits_an_empty_one(tmp_path):
    lay_out(tmp_path, "LO_{c}/s{s}.csv", range(1, 5))
    (tmp_path / "LO_5").mkdir()
    analysis = started(tmp_path, [tmp_path / "LO_[123]"])
    assert analysis.orders == {"LO": ("LO_1", "LO_2", "LO_3", "LO_5")}
    assert "TO DECIDE: there are no files yet for 'LO_5'" in analysis.text


def test_some_of_a_channel_s_seeds_are_listed(tmp_path):
    expected = lay_out(tmp_path, "LO_{c}/s{s}.csv", (1, 2), seeds=(1, 2, 3))
    analysis = started(tmp_path, [tmp_path / "*/s[12].csv"])
    assert parts_of(analysis) == [files[:2] for files in expected]


def test_an_incomplete_set_of_contributions_is_no_order(tmp_path):
    lay_out(tmp_path, "{c}_{s}.csv", ["born", "real", "virtual"])
    assert started(tmp_path, [tmp_path]).orders["NLO"] == ("born", "virtual", "real")
    lay_out(tmp_path, "{c}_{s}.csv", ["dipoles"])
    assert "NLO" not in started(tmp_path, [tmp_path]).orders


def test_channels_at_a_url(tmp_path):
    for path in itertools.chain(*lay_out(tmp_path, "LO_{c}/s{s}.csv", (1, 2))):
        name = Path(path).relative_to(tmp_path)
        fsspec.filesystem("memory").pipe(f"/starter/{name}", Path(path).read_bytes())
    analysis = started(tmp_path, ["memory://starter/*/*.csv"])
    assert analysis.parts["LO_2"].files == ("memory://starter/LO_2/s*.csv",)
