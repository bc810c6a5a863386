import numpy as np
import pytest

from momdist.errors import DataError
from momdist.sources.batch import MAX_LINE_BYTES
from tests.sources.event_files import (
    hepmc3_event,
    hepmc3_file,
    lhe_event,
    lhe_file,
    lhe_group,
    lhe_particle,
    read_lhe,
    read_path,
)

MADGRAPH = "<MGVersion>\n3.5.8\n</MGVersion>\n"
SCALES = (
    "<initrwgt><weightgroup name='scales'>\n<weight id='a'> muR=1.0 muF=1.0 </weight>\n"
    "<weight id='b'> muR=0.2E+01 muF=1.0 </weight>\n</weightgroup></initrwgt>\n"
)
DOUBLED = "muR=2,muF=1"


def card(event_norm):
    return f"{MADGRAPH}<![CDATA[\n {event_norm} = event_norm ! a < b\n]]>\n"


def rwgt(**values):
    return (
        "<rwgt>\n"
        + "".join(f"<wgt id='{k}'> {v} </wgt>\n" for k, v in values.items())
        + "</rwgt>\n"
    )


GROUPED = lhe_file(
    [
        lhe_group(lhe_event(5, rwgt(a=5, b=6)), lhe_event(-4, "# <event>\n" + rwgt(b=-3, a=-4))),
        "<!-- a note\n<event>\n-->\n",
        lhe_event(2, "<!-- </event> -->\n" + rwgt(a=2, b=1), attributes="\n npLO=' 1 '"),
    ],
    header="<!-- <init> </init> <event> -->\n" + SCALES,
)


def test_fields_groups_and_lines():
    events = read_lhe(GROUPED)
    assert events["weight"].tolist() == [5, -4, 2]
    assert events[DOUBLED].tolist() == [6, -3, 1]
    assert events["group"].tolist() == [0, 0, 1]
    assert (events["process"][0], events["scale"][0], events["alphas"][0]) == (7, 91.2, 0.118)
    assert [events.particles(f)[0] for f in ("pdg", "px", "py", "pz", "e")] == [25, 3, 4, -5, 130]
    lines = GROUPED.splitlines()
    assert [lines[line - 1][:6] for line in events.batches[0].lines] == ["<event"] * 3


@pytest.mark.parametrize("size", [1, 7, 100])
@pytest.mark.parametrize(
    "text",
    [
        GROUPED,
        "\ufeff" + GROUPED.replace("\n", "\r\n"),
        GROUPED.replace("\n", " \n\n\t"),
        GROUPED.replace(">\n<", "><").replace("# <event>", ""),
        GROUPED.replace("'", '"').rstrip(),
        GROUPED + " #Random number generator exit values: 3 <4\n",
    ],
    ids=["plain", "windows", "spaced", "packed", "no last line feed", "trailing text"],
)
def test_layout_and_read_size_change_nothing(text, size):
    events = read_lhe(text, size=size)
    assert events[DOUBLED].tolist() == [6, -3, 1]
    assert events.xsec() == 1.5


def test_groups_go_on_across_batches():
    events = read_lhe(lhe_file([lhe_group(*[lhe_event(1)] * 7)] * 3000))
    assert len(events.batches) > 1
    np.testing.assert_array_equal(events["group"], np.arange(21_000) // 7)


def test_every_cut_is_refused():
    for length in range(len(GROUPED) - 1):
        with pytest.raises(DataError, match=r"line \d+: .*cut off"):
            read_lhe(GROUPED[:length])


def test_unclosed_file_is_admitted_only_between_groups():
    for length in range(GROUPED.index("<eventgroup"), len(GROUPED) - 1):
        text = GROUPED[:length]
        if text.rstrip().endswith(
            ("</init>", "</eventgroup>", "\n-->", "1 </wgt>\n</rwgt>\n</event>")
        ):
            whole_groups = read_lhe(text, allow_unclosed=True)["weight"].tolist()
            assert whole_groups in ([], [5, -4], [5, -4, 2])
        else:
            with pytest.raises(DataError, match="cut off"):
                read_lhe(text, allow_unclosed=True)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (" 2 7 ", " 3 7 ", "fewer particles"),
        (" 2 7 ", " 1 7 ", "more particles"),
        (" 2 7 ", " 1000001 7 ", "at most 1,000,000 particles"),
        (" 2 7 ", " -2 7 ", "first line of an event"),
        (" 7 5 ", " 7 NaN ", "not a finite number"),
        (" 7 5 ", " 7 ******* ", "too wide for its field"),
        ("3.0 4.", "Infinity 4.", "finite momentum"),
        ("3.0 4.", "3,0 4.", "finite momentum"),
        ("0 0 3.0", "501502 3.0", "whole particle line"),
        ("</event>\n", "", "out of place"),
        ("<event>\n 2", "<evemt>\n 2", "out of place"),
        ("</eventgroup>\n", "", "out of place"),
        ("<eventgroup>", "<eventgroup ntries='1.5'>", "number of trials"),
        ("<rwgt>", "\0\0\0", "zero bytes"),
        ("<rwgt>", "x" * (MAX_LINE_BYTES + 1), "at most 4 MiB"),
        ("</LesHouchesEvents>", "</LesHouchesEvents>\n" + GROUPED, "separate shards"),
        ("0 0 0 0 -4 1", "0 0", "ten numbers"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_damage_is_named_with_its_line(old, new, cause):
    with pytest.raises(DataError, match=rf"line \d+: .*{cause}"):
        read_lhe(GROUPED.replace(old, new))


def test_resonances_are_listed_once_and_beams_never():
    particles = [
        lhe_particle(2212, -9),
        lhe_particle(25, 2, px=1),
        lhe_particle(25, 2, mother=2, px=2),
        lhe_particle(22, 1, mother=3, px=3),
        lhe_particle(25, 2, px=4),
        lhe_particle(5, 1, mother=5, px=5),
    ]
    events = read_lhe(lhe_file([lhe_event(1, particles=particles), lhe_event(1, particles=[])] * 2))
    assert events.counts.tolist() == [4, 0, 4, 0]
    assert events.particles("px").tolist() == [2, 3, 4, 5] * 2
    assert events.particles("final").tolist() == [False, True] * 4


@pytest.mark.parametrize(
    ("weights", "settings", "xsec"),
    [
        ([2, 4], {"strategy": -4}, 3),
        ([2, 4], {"strategy": 1}, 3),
        ([2, 4], {"strategy": 2, "xsec": "50 1"}, 50),
        ([1, 1, -1], {"strategy": -3, "xsec": "50 1"}, 50),
        ([1, 1.5], {"strategy": 3, "xsec": "2.51 1"}, 2.51),
        ([2, 2], {"strategy": 3, "xsec": "4.01 1", "header": MADGRAPH}, 4),
        ([2, 2], {"strategy": 3, "xsec": "400 1", "header": MADGRAPH}, 400),
        ([2, 2], {"strategy": -4, "xsec": "4.01 1", "header": card("sum")}, 4),
        ([2, 2], {"strategy": -4, "xsec": "2.01 1", "header": card("sum")}, 2),
        ([2, 2], {"strategy": 3, "xsec": "2.01 1", "header": card("average")}, 2),
        ([1, 1], {"strategy": 3, "xsec": "2.01 1", "header": card("unity")}, 2.01),
        ([lhe_event(6, attributes=" trials='3'")] * 2, {"strategy": 3, "xsec": "1 1"}, 2),
        ([lhe_event(6, attributes=' ntries="2"'), 6], {}, 4),
        ([lhe_group(*[lhe_event(6, attributes=' ntries="3"')] * 2)], {}, 4),
        ([6, lhe_group(), "<eventgroup/>", lhe_group(attributes=' ntries="3"')], {}, 1),
        ([6, 6], {"init": '<xsecinfo neve="2" ntries="12"/>'}, 1),
        ([6, 6, 6, 6], {"init": '<xsecinfo neve="2" ntries="12"/>'}, 1),
        (
            [lhe_event(6, attributes=' ntries="3"'), 6],
            {"xsec": "3 1", "init": "<xsecinfo neve='2'/>"},
            3,
        ),
        (
            [lhe_event(6, attributes=' ntries="3"'), 6],
            {"xsec": "6 1", "init": "<xsecinfo neve='2'/>"},
            6,
        ),
        (
            [lhe_group(lhe_event(5), lhe_event(-4)), 2],
            {"beams": "0 0 0 0", "header": card("average")},
            3,
        ),
        ([lhe_group(lhe_event(5), lhe_event(-4)), 2], {"beams": "0 0 0 0", "xsec": "3 .1"}, 3),
        ([lhe_group(lhe_event(5), lhe_event(-4)), 2], {"beams": "0 0 0 0", "xsec": "1.5 .1"}, 1.5),
    ],
)
def test_normalisation_rules(weights, settings, xsec):
    assert read_lhe(lhe_file(weights, **settings)).xsec() == pytest.approx(xsec, rel=1e-14)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"strategy": 3, "xsec": "1 1"}, "placeholder"),
        ({"strategy": 7}, "IDWTUP is 7"),
        ({"init": '<xsecinfo neve="100" ntries="500"/>'}, "500 trials for 100 events"),
    ],
)
def test_untold_rule_is_refused_until_chosen(settings, cause):
    events = read_lhe(lhe_file([1, 1], **settings))
    with pytest.raises(DataError, match=cause):
        events.normalized()
    assert events.xsec(normalization="mean", trials=4) == 0.5


def test_unweighted_events_of_both_signs_show_the_integration_error():
    assert read_lhe(lhe_file([9, 9, -9], xsec="3 .2")).normalized().integration_error == 0.2
    assert read_lhe(lhe_file([9, 5, -5], xsec="3 .2")).normalized().integration_error is None


@pytest.mark.parametrize(
    ("header", "extra"),
    [
        (SCALES, "<weights>\n2.0\n3d0\n</weights>\n"),
        (SCALES, "<weights> 9 9 9 </weights>\n" + rwgt(a=2, b=3)),
        (SCALES, "<rwgt><wgt id = 'b'>\n3\n</wgt></rwgt>\n"),
        ('<weightinfo name="x"/><weightinfo name="y" mur="2"/>', "<weights>5 3</weights>"),
        (
            '<weightinfo name="y" mur="2"/>',
            '<weight name="sqme_prc">9</weight><weight name="y">3</weight>',
        ),
        ("", rwgt(MUR2_MUF1=3)),
    ],
)
def test_weight_styles(header, extra):
    text = lhe_file([lhe_event(2, extra)] * 2, header=header)
    assert read_lhe(text, [DOUBLED])[DOUBLED].tolist() == [3, 3]


@pytest.mark.parametrize(
    ("good", "bad"),
    [
        (rwgt(a=2, b=3), rwgt(a=2)),
        (rwgt(a=2, b=3), rwgt(a=2, b="")),
        (rwgt(a=2, b=3), rwgt(a=2, b="NaN")),
        (rwgt(a=2, b=3), rwgt(a=2, b=3) + rwgt(b=4)),
        ("<weights>2 3</weights>", "<weights>2 3 4</weights>"),
        ("<weights>2 3</weights>", ""),
    ],
)
def test_event_that_lacks_a_variation_matters_only_if_that_is_asked_for(good, bad):
    text = lhe_file([lhe_event(2, good), lhe_event(2, bad)], header=SCALES)
    assert read_lhe(text, []).xsec() == 2
    line = text.count("\n", 0, text.rindex("<event>")) + 1
    with pytest.raises(DataError, match=f"line {line}: .*'{DOUBLED}' is missing"):
        read_lhe(text, [DOUBLED])


def test_central_weight_in_another_unit_is_noticed():
    text = lhe_file([lhe_event(1, rwgt(a=50, b=55))], strategy=3, xsec="50 1", header=SCALES)
    events = read_lhe(text)
    assert events[DOUBLED].tolist() == [55]
    assert events[events.contents.central_weight].tolist() == [50]
    assert "differs from the file's central weight" in events.ending.warnings[0]


def test_variations_in_another_unit_without_a_central_weight_are_noticed():
    events = read_lhe(lhe_file([lhe_event(1, rwgt(MUR2_MUF1=55))]))
    assert "same unit" in events.ending.warnings[0]


def test_pythia_s_unfilled_cross_section_is_no_picobarn():
    text = lhe_file([1, 1], strategy=3, xsec="1.000000e+00 0.000000e+00")
    assert read_lhe(text).xsec() == 1
    with pytest.raises(DataError, match="XSECUP is a placeholder"):
        read_lhe(text.replace(" 1. 7\n</init>", " 1.000000e+00   9999\n</init>")).xsec()


@pytest.mark.parametrize("xsec", [8, 2], ids=["sum", "mean"])
def test_madgraph_s_groups_that_add_up_are_fixed_order_even_with_beams(xsec):
    groups = [lhe_group(lhe_event(3), lhe_event(-1))] * 4
    assert read_lhe(lhe_file(groups, xsec=f"{xsec} 0.1", header=card("average"))).xsec() == xsec


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-16", "\r\n"), ("utf-16-be", "\n"), ("utf-8", "\r")]
)
def test_event_files_as_an_editor_saves_them(tmp_path, encoding, line_end):
    hepmc = hepmc3_file([hepmc3_event(n, weight) for n, weight in enumerate((5, -4, 2))])
    for text in (GROUPED, hepmc):
        saved = text.replace("\n", line_end).encode(encoding)
        (tmp_path / "whole").write_bytes(saved)
        assert read_path(tmp_path / "whole")["weight"].tolist() == [5, -4, 2]
        (tmp_path / "cut").write_bytes(saved[:-20])
        with pytest.raises(DataError, match="cut off"):
            read_path(tmp_path / "cut")


@pytest.mark.parametrize("stated", ["1.0 1.0E+14", "1 1", "-1 0", "7.0 7.0E+05", "2.0 3.0"])
def test_a_header_that_is_no_measurement_does_not_scale_unit_weights(stated):
    events = read_lhe(lhe_file([1, 1], strategy=3, xsec=stated))
    with pytest.raises(DataError, match=r"XSECUP.*`normalization`"):
        events.xsec()
    assert events.xsec(normalization=5.0) == 5


@pytest.mark.parametrize(("strategy", "weight"), [(3, 1), (4, 4200)])
def test_mcfm_states_femtobarns(strategy, weight):
    banner = "<!--\nfile generated with MCFM version 7.0\n-->\n"
    events = read_lhe(lhe_file([weight] * 4, strategy, "4200 10", header=banner))
    assert events.xsec() == pytest.approx(4.2)
    assert events.normalized().integration_error == pytest.approx(0.01)
