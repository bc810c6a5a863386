import pytest

from momdist.sources.variations import DeclaredWeight, WeightSet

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
