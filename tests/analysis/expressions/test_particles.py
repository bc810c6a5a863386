import itertools
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from momdist.analysis.expressions import interpreter
from momdist.errors import DataError
from momdist.sources.opening import open_source
from tests.analysis.support import evaluate, events, kept, particle, values

INF = math.inf
HIGGS = particle(25, 80, 0.5, 1.0, 125)
TWO_JETS = [particle(1, 30, -2.5, 3.0), HIGGS, particle(21, 60, 2.5, -3.0)]
ONE_JET = [particle(2, 40)]
BATCH = events(TWO_JETS, ONE_JET, [], least=[50, 10, 0])
MT = math.hypot(80, 125)


@pytest.mark.parametrize(
    ("name", "expected"),
    {
        "pt": 80,
        "y": 0.5,
        "phi": 1,
        "mass": 125,
        "eta": math.asinh(MT * math.sinh(0.5) / 80),
        "theta": math.atan2(80, MT * math.sinh(0.5)),
        "energy": MT * math.cosh(0.5),
        "px": 80 * math.cos(1),
        "py": 80 * math.sin(1),
        "pz": MT * math.sinh(0.5),
        "pdg_id": 25,
    }.items(),
)
def test_properties(name, expected):
    assert values(BATCH, f"{name}(pdg(25))") == pytest.approx([expected, INF, INF])


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("pt(q[0])", [60, 40, INF]),
        ("pt(q[1])", [30, INF, INF]),
        ("pt(q[-1])", [30, 40, INF]),
        ("count(q)", [2, 1, 0]),
        ("ht(q)", [90, 40, 0]),
        ("ht(final()[1:])", [90, 0, 0]),
        ("ht(final()[-2:-1])", [60, 0, 0]),
        ("delta_phi(q[0], q[1])", [math.tau - 6, INF, INF]),
        ("delta_y(q[1], q[0])", [5, INF, INF]),
        ("delta_eta(q[1], q[0])", [5, INF, INF]),
        ("delta_r(pdg(25), q[1])", [math.hypot(3, 2), INF, INF]),
        ("delta_r_eta(q[0], q[1])", [math.hypot(5, math.tau - 6), INF, INF]),
        ("mass(q[0] + q[1])", [math.sqrt(3600 * (math.cosh(5) - math.cos(6))), INF, INF]),
        ("mass(sum(final()) - sum(q))", [125, 0, INF]),
        ("count(select(q, pt > least))", [1, 1, 0]),
        ("count(select(q, delta_r(it, pdg(25)) > 3.3))", [1, 0, 0]),
        ("count(select(final(), min_delta_r(it, pdg(25)) > 0.4))", [2, 1, 0]),
        ("min_delta_r(pdg(25), q)", [math.hypot(2, math.tau - 4), INF, INF]),
        ("y(order_by(final(), -y)[0])", [-2.5, 0, INF]),
        ("where(exists(q[1]), pt(q[1]), 0)", [30, 0, 0]),
        ("-pt(q[1]) * 0", [0, INF, INF]),
    ],
)
def test_objects_and_collections(expression, expected):
    assert values(BATCH, expression, definitions={"q": "partons()"}) == pytest.approx(expected)


def test_which_particles_each_name_selects():
    z_boson = particle(23, 1, mass=91, final=False)
    row = [z_boson, particle(11, 2), particle(-11, 4), particle(-12, 8), particle(-5, 16)]
    batch = events([*row, particle(25, 32, mass=125), particle(211, 64)])
    sums = {"pdg(23)": 1, "pdg(11, -11)": 6, "final()": 126, "visible()": 86, "partons()": 16}
    for name, expected in sums.items():
        assert values(batch, f"ht({name})") == [expected]


def test_a_collection_stands_for_its_hardest_member():
    assert values(events([particle(22, 10), particle(22, 30)]), "pt(pdg(22))") == [30]


@pytest.mark.parametrize("widest", [3, 40])
def test_ordering_by_pt(widest):
    rng = np.random.default_rng(widest)
    rows = [rng.uniform(1, 99, rng.integers(2, widest + 1)) for _ in range(50)]
    batch = events(*([particle(21, pt) for pt in row] for row in rows))
    assert values(batch, "pt(final()[1])") == [sorted(row)[-2] for row in rows]


@pytest.mark.parametrize(
    ("cut", "expected"),
    [
        ("pt(pdg(25)) > 10", [True, False, False]),
        ("pt(pdg(25)) != 10", [True, False, False]),
        ("not pt(pdg(25)) > 100", [True, False, False]),
        ("pt(pdg(25)) > 100 or count(partons()) == 1", [False, True, False]),
        ("not (exists(pdg(25)) and pt(pdg(25)) > 10)", [False, True, True]),
        ("not exists(partons()[1]) or pt(partons()[1]) < 25", [False, True, True]),
        ("pt(pdg(25)) > 10 and sqrt(least - 50) >= 0", [True, False, False]),
    ],
)
def test_an_event_that_lacks_the_object_fails_the_cut(cut, expected):
    assert kept(BATCH, cut) == expected


def test_rounding_in_a_file_gives_no_nan():
    batch = events([(21, True, 0.3, 0.4, 1000.0, 999.9999)], [(21, True, 0, 0, -5.0, 5.0)])
    assert values(batch, "mass(pdg(21))") == [0, 0]
    assert values(batch, "y(pdg(21))") == pytest.approx([math.asinh(2000), -INF])


def test_particles_that_cannot_give_an_answer():
    with pytest.raises(DataError, match=r"row 2: the weight .* an object that the event lacks"):
        evaluate(BATCH, weight="pt(pdg(25))")
    with pytest.raises(DataError, match="row 2: a particle's momentum is NaN"):
        values(events(ONE_JET, [particle(1, math.nan)]), "count(final())")
    with pytest.raises(DataError, match=r"row 2: a NaN leaves .* undecided"):
        values(BATCH, "count(select(final(), pt > sqrt(least - 50)))")
    with pytest.raises(DataError, match=r"row 1: partons\(\) needs PDG ids"):
        values(events([particle(0, 10)]), "count(partons())")


def test_higgs_pt_in_real_events(data):
    with open_source(str(data / "vbf" / "vbf_lo_s1.lhe.gz")) as source:
        batches = source.batches(frozenset(), True)
        pts = [pt for batch in batches for pt in values(batch, "pt(pdg(25))")]
    assert np.mean(pts) == pytest.approx(90.60216836, abs=1e-7)


def antikt_by_definition(momenta, radius):
    """The pT of each jet, by the steps of arXiv:0802.1189."""

    def distance(*pair):
        scale = min(1 / (p[0] ** 2 + p[1] ** 2) for p in pair)
        if len(pair) == 1:
            return scale
        gap, turn = np.subtract(*([np.arctanh(p[2] / p[3]), np.arctan2(p[1], p[0])] for p in pair))
        return scale * (gap**2 + math.remainder(turn, math.tau) ** 2) / radius**2

    jets = []
    while momenta:
        steps = [step for n in (1, 2) for step in itertools.combinations(momenta, n)]
        step = min(steps, key=lambda step: distance(*step))
        momenta = [p for p in momenta if p not in step]
        if len(step) == 1:
            jets.append(math.hypot(*step[0][:2]))
        else:
            momenta.append(tuple(np.add(*step)))
    return sorted(jets, reverse=True)


def test_jets_follow_the_anti_kt_definition():
    pytest.importorskip("fastjet")
    rng = np.random.default_rng(1)
    rows = [
        [particle(21, rng.exponential(20), rng.normal(), rng.uniform(-3.2, 3.2)) for _ in range(n)]
        for n in (0, 12, 1, 0, 15, 9, 0)
    ]
    expected = [antikt_by_definition([p[2:] for p in row], 0.8) for row in rows]
    batch, jets = events(*rows), "antikt(final(), 0.8)"
    assert sum(map(len, expected)) < sum(map(len, rows))
    assert values(batch, f"count({jets})") == list(map(len, expected))
    for index in range(4):
        pts = [[*row, *[INF] * 4][index] for row in expected]
        assert values(batch, f"pt({jets}[{index}])") == pytest.approx(pts)
    assert values(events([], []), f"count({jets})") == [0, 0]


def test_jets_are_clustered_once_a_batch(monkeypatch):
    pytest.importorskip("fastjet")
    calls, antikt = [], interpreter.antikt
    monkeypatch.setattr(interpreter, "antikt", lambda *args: calls.append(1) or antikt(*args))
    definitions = {"jets": "select(antikt(partons(), 0.4), pt > 25 and abs(y) < 4.5)"}
    cut = "mass(jets[0] + jets[1]) > 500 and y(jets[0]) * y(jets[1]) < 0"
    result = evaluate(BATCH, "pt(antikt(partons(), .40))", where=cut, definitions=definitions)
    assert result.keep.tolist() == [True, False, False]
    assert len(calls) == 1


def test_awkward_is_for_jets_only_and_fastjet_prints_nothing():
    pytest.importorskip("fastjet")
    script = (
        "import sys; from tests.analysis.support import *; batch = events([particle(21, 30)]);"
        "values(batch, 'mass(sum(select(partons(), pt > 1)))');"
        "print('awkward' in sys.modules, values(batch, 'pt(antikt(final(), 0.4))'))"
    )
    run = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[3],
        capture_output=True,
        timeout=90,
    )
    assert (run.stdout, run.stderr) == (b"False [30.0]\n", b"")


def test_a_parton_of_no_momentum_is_padding():
    batch = events([particle(21, 30, y=1), particle(21, 0)], [particle(22, 30), particle(21, 0)])
    assert values(batch, "count(partons())") == [1, 0]
    assert values(batch, "y(partons()[0])") == pytest.approx([1, math.inf])
