"""Defaults, a part for each folder, and orders made of orders and wildcards."""

import fsspec
import pytest

from momdist.analysis.many_parts import with_parts
from momdist.errors import UsageError
from tests.analysis.support import load

HEAD = "[observables.x]\nrange = [0, 1]\n"
CHANNELS = '[parts."RR_{channel}"]\nfiles = "RR/{channel}/*.csv"\n'


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def test_each_folder_is_a_part_and_orders_nest(tmp_path):
    touch(tmp_path, "RR/10/a.csv", "RR/2/a.csv", "RR/2/b.csv", "RR/notes.txt", "RR/logs/1.log")
    orders = '[orders]\nNNLO = ["NLO", "RR_*", "LO"]\nLO = ["LO"]\nNLO = ["LO", "R"]\n'
    text = HEAD + '[defaults]\ngroup = "id"\n[parts.LO]\ngroup = false\n[parts.R]\n' + CHANNELS
    analysis = load(tmp_path, text + orders)
    assert {name: part.group for name, part in analysis.parts.items()} == {
        "LO": False,
        **dict.fromkeys(["R", "RR_2", "RR_10"], "id"),
    }
    assert analysis.parts["RR_10"].files == ("RR/10/*.csv",)
    assert list(analysis.orders.items()) == [
        ("NNLO", ("LO", "R", "RR_2", "RR_10")),
        ("LO", ("LO",)),
        ("NLO", ("LO", "R")),
    ]


def test_a_channel_without_files_is_a_part_unless_skipped(tmp_path):
    touch(tmp_path, "RR/gg/a.csv", "RR/qq/crash.log")
    assert list(load(tmp_path, HEAD + CHANNELS).parts) == ["RR_gg", "RR_qq"]
    assert list(load(tmp_path, HEAD + CHANNELS + 'skip = "qq"').parts) == ["RR_gg"]


@pytest.mark.parametrize(
    "name, files, expected",
    [
        ("LO_{n}", "LO_{n}/*.csv", ["LO_1", "LO_[2]"]),
        ("LO_{n}", "./LO_{n}//s?.csv", ["LO_1", "LO_[2]"]),
        ("{kind}.{c}", "flat/{kind}-{c}.s*.csv", ["R.gg", "V.q_g"]),
        ("{c}", "deep/**/ch{c}/*.csv", ["7"]),
        ("{c}", "deep/*/*/ch{c}/{c}.csv", ["7"]),
    ],
)
def test_placeholders_stand_anywhere_in_a_path(tmp_path, name, files, expected):
    touch(tmp_path, "LO_1/s1.csv", "LO_[2]/s1.csv", "deep/a/b/ch7/7.csv")
    touch(tmp_path, "flat/R-gg.s1.csv", "flat/R-gg.s2.csv", "flat/V-q_g.s1.csv")
    for start in ("", f"{tmp_path}/"):
        parts = load(tmp_path, f'{HEAD}[parts."{name}"]\nfiles = "{start}{files}"').parts
        assert list(parts) == expected


def test_folders_are_found_at_a_url(tmp_path):
    fsspec.filesystem("memory").pipe({"/channels/a/1.csv": b"", "/channels/b/1.csv": b""})
    text = HEAD + '[parts."R{c}"]\nfiles = "memory://channels/{c}/*.csv"'
    assert list(load(tmp_path, text).parts) == ["Ra", "Rb"]


def test_a_table_of_its_own_adds_to_the_pattern(tmp_path):
    touch(tmp_path, "RR/1/a.csv", "RR/2/a.csv")
    parts = load(tmp_path, HEAD + CHANNELS + "trials = 5\n[parts.RR_2]\ntrials = 9").parts
    assert [(part.files, part.trials) for part in parts.values()] == [
        (("RR/1/*.csv",), 5),
        (("RR/2/*.csv",), 9),
    ]


def test_an_order_waits_for_a_pattern_until_a_job_names_a_part(tmp_path):
    text = HEAD + '[parts.LO]\n[parts."RR_{c}"]\ntrials = 3\n[orders]\nall = ["LO", "RR_*"]'
    analysis = load(tmp_path, text)
    assert analysis.orders == {"all": ("LO", "RR_{c}")}
    named = with_parts(analysis, ["RR_7", "other"])
    assert named.orders == {"all": ("LO", "RR_7")}
    assert named.parts["RR_7"].trials == 3


def test_names_with_braces_and_stars_are_still_names(tmp_path):
    text = '[parts."a_{s}"]\nfiles = "a.csv"\n[parts."a*"]\n[orders]\nA = ["a*"]\nB = ["a_{s}"]'
    assert load(tmp_path, HEAD + text).orders == {"A": ("a*",), "B": ("a_{s}",)}


def test_defaults_apply_where_they_suit_the_source(tmp_path):
    defaults = '[defaults]\nseeds = 3\nseparator = ";"\noptions = {a = 1, b = 2}\n'
    parts = '[parts.f]\nfiles = "f"\n[parts.g]\ngenerator = "m:f"\noptions = {b = 3}\n'
    f, g = load(tmp_path, HEAD + defaults + parts).parts.values()
    assert (f.seeds, f.separator, f.options) == (None, ";", {})
    assert (g.seeds, g.separator, g.options) == (3, None, {"a": 1, "b": 3})


@pytest.mark.parametrize(
    "text, message",
    [
        ("[defaults]\ngruop = 'id'\n[parts.a]", "defaults: unknown key 'gruop'"),
        ("[defaults]\ntrials = 0\n[parts.a]", "defaults.trials"),
        ("[parts.a]\n[orders]\nA = ['B']\nB = ['a', 'A']", "contains itself: A > B > A"),
        ("[parts.a]\n[orders]\nA = ['a', 'b*']", r"orders.A: no part 'b\*'"),
        ("[parts.'a{c}']\nfiles = ['{c}/*', 'all/*']", "same placeholders"),
    ],
)
def test_faults_name_their_place(tmp_path, text, message):
    with pytest.raises(UsageError, match=message):
        load(tmp_path, HEAD + text)
