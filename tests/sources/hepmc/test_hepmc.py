import pyhepmc
import pytest

from momdist.errors import DataError
from tests.sources.event_files import (
    hepmc2_event,
    hepmc2_file,
    hepmc3_event,
    hepmc3_file,
    read_hepmc,
    read_path,
)

NAMES = ["EXTRA__MEWeight", "MUR=2__MUF=1__LHAPDF=93300", "EXTRA__NTrials", "Weight", "a (b)"]
ROWS = [(1, "9 6 3 5 4"), (1, "9 -3 3 -4 4"), (2, "9 1 1 2 4")]
NAMES_LINE = "N 5 " + " ".join(f'"{name}"' for name in NAMES) + " \n"
VERSION_2 = hepmc2_file(hepmc2_event(*row, NAMES_LINE) for row in ROWS)
VERSION_3 = hepmc3_file((hepmc3_event(*row) for row in ROWS), NAMES)
both_versions = pytest.mark.parametrize("text", [VERSION_2, VERSION_3], ids=["2", "3"])


def cross_section(values):
    return f"A 0 GenCrossSection {values}\n"


@both_versions
@pytest.mark.parametrize("size", [1, 50, 1 << 20])
@pytest.mark.parametrize("windows", [False, True])
def test_groups_trials_and_weights(text, size, windows):
    events = read_hepmc("\ufeff" + text.replace("\n", "\r\n") if windows else text, size=size)
    assert events["weight"].tolist() == [5, -4, 2]
    assert events["muR=2,muF=1"].tolist() == [6, -3, 1]
    assert [variation.name for variation in events.contents.variations] == ["muR=2,muF=1", "a (b)"]
    assert (events.tally.groups, events.ending.trials, events.xsec()) == (2, 4, 0.75)
    assert events.particles("pdg").tolist() == [25] * 3


@both_versions
def test_mev_becomes_gev(text):
    assert read_hepmc(text.replace("GEV", "MEV")).particles("e").tolist() == [0.13] * 3


@both_versions
def test_absent_unit_is_gev_with_a_warning(text):
    events = read_hepmc(text.replace("U GEV MM\n", ""))
    assert events.particles("e").tolist() == [130] * 3
    assert "GeV is assumed" in events.ending.warnings[0]


@both_versions
def test_every_cut_is_refused(text):
    for length in range(len(text) - 1):
        with pytest.raises(DataError, match="cut off"):
            read_hepmc(text[:length])


@both_versions
@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("P 2 ", "# 2 ", "particles and vertices that it declares"),
        ("3.0 4.0", "nan 4.0", "finite momentum"),
        ("9 1 1 2 4", "9 1 1 2", "not as many"),
        ("9 1 1 2 4", "9 1 1 2 4 4", "not as many"),
        ("9 1 1 2 4", "9 1 -1 2 4", "not a number of trials"),
        ("9 1 1 2 4", "9 nan 1 2 4", "'muR=2,muF=1' is missing"),
        ("GEV", "TEV", "neither GEV nor MEV"),
        ("U GEV MM", "Segmentation fault", "does not belong"),
        ("END_EVENT_LISTING", "END_EVENT_LISTING\n" + VERSION_3, "separate shards"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_damage_is_named_with_its_line(text, old, new, cause):
    with pytest.raises(DataError, match=rf"line \d+: .*{cause}"):
        read_hepmc(text.replace(old, new))


def test_too_many_particles_are_refused_at_once():
    for text in (
        VERSION_3.replace("E 1 1 2", "E 1 1 1000001"),
        VERSION_2.replace("0 1 1 0\nP", "0 1 1000000 0\nP"),
    ):
        with pytest.raises(DataError, match="at most 1,000,000 particles"):
            read_hepmc(text)


def test_weight_names_may_not_change():
    with pytest.raises(DataError, match="names of the weights change"):
        read_hepmc(VERSION_2.replace('"a (b)"', '"other"', 1))


def test_without_trials_the_last_cross_section_holds():
    rows = [hepmc3_event(n, 7, cross_section(f"{10 * n} 2 -1 -1")) for n in (1, 2, 3)]
    events = read_hepmc(hepmc3_file(rows))
    assert events.xsec() == pytest.approx(30)
    assert events.normalized().integration_error == 2


def test_nominal_weight_takes_its_own_cross_section():
    row = hepmc3_event(1, "1 1", cross_section("10 1 -1 -1 20 2"))
    assert read_hepmc(hepmc3_file([row], ["other", "Default"])).xsec() == 20


@pytest.mark.parametrize(("stated", "trials"), [(3, 4), (50, None)])
def test_unnamed_fourth_weight_counts_trials_if_the_cross_section_agrees(stated, trials):
    rows = [hepmc2_event(n, f"6 1.5 1.5 {n}", f"C {stated} 1\n") for n in (1, 3)]
    events = read_hepmc(hepmc2_file(rows))
    assert events.ending.trials == trials
    assert events.xsec() == pytest.approx(stated)
    assert not events.contents.variations


def test_events_that_are_not_numbered_are_noticed():
    assert "same number" in read_hepmc(hepmc3_file([hepmc3_event(0, 1)] * 3)).ending.warnings[0]


def test_trials_count_once_in_a_group_that_spans_batches():
    rows = (hepmc3_event(n // 7, "1 2") for n in range(21_000))
    events = read_hepmc(hepmc3_file(rows, ["Weight", "NTrials"]))
    assert len(events.batches) > 1
    assert events.ending.trials == 6000


@pytest.mark.parametrize("version", ["hepmc2", "hepmc3"])
def test_decayed_higgs_is_found_once_in_the_librarys_own_output(tmp_path, version):
    def particle(px, pdg, status):
        return pyhepmc.GenParticle((px, 0, 0, 200), pdg, status)

    beams = [particle(0, 2212, 4), particle(0, 15, 4)]
    first, copy, last = particle(1, 25, 22), particle(2, 25, 44), particle(3, 25, 62)
    jet = particle(9, 21, 23)
    vertices = [
        (beams, [first, jet]),
        ([first], [copy]),
        ([copy, jet], [last, particle(4, 211, 1)]),
        ([last], [particle(5, 22, 1), particle(6, 22, 1)]),
    ]
    event = pyhepmc.GenEvent()
    for incoming, outgoing in vertices:
        vertex = pyhepmc.GenVertex()
        for member in incoming:
            vertex.add_particle_in(member)
        for member in outgoing:
            vertex.add_particle_out(member)
        event.add_vertex(vertex)
    with pyhepmc.open(tmp_path / "h", "w", format=version) as file:
        file.write(event)
        file.write(event)
    events = read_path(tmp_path / "h")
    assert events["weight"].tolist() == [1, 1]
    assert events.particles("px").tolist() == [3, 4, 5, 6] * 2
    assert events.particles("final").tolist() == [False, True, True, True] * 2
