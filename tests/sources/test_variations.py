import pytest

from momdist.sources.variations import DeclaredWeight, WeightSet, lopsided

POINTS = [(r, f) for r in (1, 2, 0.5) for f in (1, 2, 0.5)]


def named(pattern):
    return [DeclaredWeight(pattern.format(*point)) for point in POINTS]


def described(pattern, prefix=""):
    return [DeclaredWeight(f"{prefix}{r}/{f}", pattern.format(r, f)) for r, f in POINTS]


def with_attributes(prefix="", **more):
    return [
        DeclaredWeight(f"{prefix}{r}/{f}", "", {"mur": str(r), "muf": str(f), "pdf": "7", **more})
        for r, f in POINTS
    ]


def variations(weights):
    return WeightSet(dict(enumerate(weights)), ["weight"]).variations


@pytest.mark.parametrize(
    ("before", "central", "after"),
    [
        (named("ME_ONLY_MUR{}_MUF{}_PDF261000"), named("MUR{}_MUF{}_PDF261000"), []),
        (named("ME.MUR={}__MUF={}__LHAPDF=9"), named("MUR={}__MUF={}__LHAPDF=9"), []),
        (named("ME.MUR={}__MUF={}__LHAPDF=-1"), named("MUR={}__MUF={}__LHAPDF=-1"), []),
        (
            named("ME_ONLY_MUR{0}_MUF{1}_PDF303200_PSMUR{0}_PSMUF{1}"),
            named("MUR{0}_MUF{1}_PDF303200_PSMUR{0}_PSMUF{1}"),
            [],
        ),
        ([DeclaredWeight("MUR1_MUF1_PDF13000")], named("AUX_MUR{:.1f}_MUF{:.1f}_PDF2"), []),
        (
            with_attributes("d", dyn_scale="1"),
            with_attributes(),
            with_attributes("a", alpsfact="2"),
        ),
        ([], described(" dyn=  -1 muR={:.5E} muF={:.5E}"), described("dyn= 3 muR={} muF={}", "d")),
        (
            described("renscfact={} facscfact={} hdamp=9", "h"),
            described("renscfact={}d0 facscfact={}d0"),
            [],
        ),
    ],
)
def test_envelope_is_the_seven_points_around_the_nominal(before, central, after):
    envelope = {v.name: v.aliases for v in variations(before + central + after) if v.in_envelope}
    assert envelope == {
        f"muR={r},muF={f}": (weight.id,)
        for (r, f), weight in zip(POINTS, central, strict=True)
        if 0.5 <= r / f <= 2 and (r, f) != (1, 1)
    }


def test_shower_and_pdf_weights_keep_their_names_outside_the_envelope():
    names = ["isr:muRfac=2.0", "MUR1_MUF1_PDF13000", "ct10"]
    found = variations(map(DeclaredWeight, names))
    assert [(v.name, v.in_envelope) for v in found] == [(name, False) for name in names]


def test_auxiliary_weights_are_left_out():
    names = "MEWeight WeightNormalisation NTrials UserHook EXTRA__x IRREG__Reweight_Type sqme_prc"
    assert not variations(map(DeclaredWeight, names.split()))


def test_names_never_collide():
    found = variations(map(DeclaredWeight, ["weight", "a", "a", ""]))
    assert len({v.name for v in found} - {"weight", ""}) == 4


@pytest.mark.parametrize(
    ("pattern", "one", "two", "half"),
    [
        ("MUR{}_MUF{}_PDF261000", "1", "2", "0p5"),
        ("MUR{}_MUF{}_PDF261000", "1", "2", "05"),
        ("MUR{}_MUF{}", "1p0", "2p0", "0p5"),
        ("muR{}_muF{}", "10", "20", "05"),
        ("muR_{}_muF_{}", "1_0", "2_0", "0_5"),
        ("mur={} muf={}", "1d0", "2d0", "0.5d0"),
        ("mur={} muf={}", "0.1E+01", "0.2E+01", "5E-01"),
        ("muR{}muF{}", "Nom", "Up", "Down"),
        ("xiR={},xiF={}", "1", "2", ".5"),
    ],
)
def test_spellings_of_the_scale_factors(pattern, one, two, half):
    spelled = {1: one, 2: two, 0.5: half}
    names = {(r, f): pattern.format(spelled[r], spelled[f]) for r, f in POINTS}
    found = variations(map(DeclaredWeight, names.values()))
    assert {v.name: v.aliases for v in found if v.in_envelope} == {
        f"muR={r},muF={f}": (name,) for (r, f), name in names.items() if r * f != 1
    }


def test_the_shower_s_scales_are_not_in_the_envelope():
    found = variations(map(DeclaredWeight, ["isr:muRfac=2.0", "fsr_muR0p5", "ISR_MUR2_MUF2"]))
    assert not any(variation.in_envelope for variation in found)


def test_a_band_that_moves_a_scale_one_way_only_is_lopsided():
    assert not lopsided(["muR=2,muF=2", "muR=0.5,muF=0.5"])
    (warning,) = lopsided(["muR=2,muF=2", "muR=0.5,muF=0.5", "muR=2,muF=1"])
    assert "3 of the 6 variations, and lacks muR=0.5,muF=1." in warning
