import hashlib
import math
import sys
from pathlib import Path

import pytest

from momdist.analysis.evaluation import Evaluator
from momdist.errors import DataError, UsageError
from momdist.sources.batch import Contents
from tests.analysis.support import analysis_of, events, kept, load, particle, table, values

pytest.importorskip("awkward")

BATCH = events(
    [particle(1, 30), particle(25, 80, mass=125, final=False), particle(21, 60)],
    [],
    x=[1.0, 2.0],
    part=["R", "S"],
)
MODULE = """\
import awkward as ak

LIMITS = {}
LIMITS["pt"] = 40


def is_hard(particles):
    return particles.pt > LIMITS["pt"]


def hard(events):
    listed = events.particles
    return ak.sum(is_hard(listed) & listed.final, axis=1) + events.x


def unrelated():
    return 1
"""
ANALYSIS = "[observables.o]\nvalue = 'python(\"cuts:hard\")'\nrange = [0, 1]\n[parts.p]\nweight = 1"


@pytest.fixture(autouse=True)
def import_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def with_module(folder, source):
    folder.mkdir(exist_ok=True)
    (folder / "cuts.py").write_text(source, newline="")
    return folder


def spelled(folder, source):
    return analysis_of(folder=with_module(folder, source)).canonical('python("cuts:hard")')


def test_a_function_of_whole_events(tmp_path):
    assert values(BATCH, 'python("cuts:hard")', folder=with_module(tmp_path, MODULE)) == [2, 2]


def test_arguments_and_absent_results(tmp_path):
    source = (
        "import awkward as ak\n"
        "def softest(partons, factor): return factor * ak.min(partons.pt, axis=1)\n"
        "def heavy(higgs): return higgs.mass > 100\n"
        "def real(part): return part == 'R'\n"
    )
    folder = with_module(tmp_path, source)
    assert values(BATCH, 'python("cuts:softest", partons(), 2)', folder=folder) == [60, math.inf]
    assert kept(BATCH, 'python("cuts:heavy", pdg(25)[0])', folder=folder) == [True, False]
    assert kept(BATCH, 'not python("cuts:heavy", pdg(25)[0])', folder=folder) == [False, False]
    assert kept(BATCH, 'python("cuts:real", part)', folder=folder) == [True, False]


def test_the_manual_s_example(tmp_path):
    manual = (Path(__file__).parents[3] / "docs" / "expressions.md").read_text()
    folder = with_module(tmp_path, manual.split("```python\n")[1].split("```")[0])
    higgs = particle(25, 80, 0.5, mass=125)
    jets = [particle(1, 30, -3), particle(2, 40, 1)]
    batch = events([higgs, *jets], [higgs, jets[0]], jets)
    found = values(batch, 'python("cuts:centrality", partons(), pdg(25)[0])', folder=folder)
    assert found == pytest.approx([1.5, math.inf, math.inf])


def test_a_function_cannot_alter_the_batch(tmp_path):
    source = "import numpy as np\ndef f(x):\n    x = np.asarray(x)\n    x *= 10\n    return x"
    folder = with_module(tmp_path, source)
    assert values(table(x=[1.0]), 'python("cuts:f", x) + x', folder=folder) == [11]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 1 / 0", r"cuts:f failed in .*cuts.py, line 2: ZeroDivisionError"),
        ("raise SystemExit", "SystemExit"),
        ("return events.particles.pt", "one number or truth value for each of the 2 rows"),
        ("return events.x[:1]", "not 1 \\* float64"),
        ("return events.part", "one number or truth value"),
        ("return 1.0", "not float"),
        ("pass", "not NoneType"),
        ("return [1, float('nan')]", "row 2: the observable 'o' is NaN"),
    ],
)
def test_a_faulty_function(tmp_path, body, message):
    folder = with_module(tmp_path, f"def f(events):\n    {body}\n")
    with pytest.raises(DataError, match=message):
        values(BATCH, 'python("cuts:f")', folder=folder)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def hart(events): ...", "did you mean 'hart'"),
        ("from elsewhere import hard", "does not itself define 'hard'"),
        ("def hard(:", "not valid Python"),
    ],
)
def test_a_function_that_is_not_there(tmp_path, source, message):
    with pytest.raises(UsageError, match="no Python source of module 'cuts'"):
        load(tmp_path, ANALYSIS)
    with pytest.raises(UsageError, match=f"observables.o.value: .*{message}"):
        load(with_module(tmp_path, source), ANALYSIS)


def test_the_hash_is_of_the_source_text_which_is_not_run(tmp_path):
    function = "def hard(events):\n    return 1"
    digest = hashlib.sha256(function.encode()).hexdigest()[:12]
    assert spelled(tmp_path, f"raise SystemExit\n{function}\n") == f'python("cuts:hard#{digest}")'
    assert load(tmp_path, ANALYSIS).modules == ("cuts",)


@pytest.mark.parametrize(
    ("old", "new", "differs"),
    [
        ("+ events.x", "- events.x", True),
        ("particles.pt >", "particles.pt >=", True),
        ("= 40", "= 41", True),
        ("import awkward as", "import numpy as", True),
        ("def hard", "@staticmethod\ndef hard", True),
        ("return 1", "return 2", False),
        ("\n", "  # why\r\n\r\n", False),
    ],
)
def test_the_hash_follows_what_the_function_uses(tmp_path, old, new, differs):
    assert (spelled(tmp_path, MODULE) != spelled(tmp_path, MODULE.replace(old, new))) == differs


def test_modules_of_one_name_and_edited_modules_stay_apart(tmp_path):
    for folder, limit, expected in (("a", 40, 2), ("b", 10, 3), ("a", 99, 1)):
        written = with_module(tmp_path / folder, MODULE.replace("40", str(limit)))
        assert values(BATCH, 'python("cuts:hard")', folder=written)[0] == expected


def test_code_edited_during_a_run_is_refused(tmp_path):
    analysis = load(with_module(tmp_path, MODULE), ANALYSIS)
    with_module(tmp_path, MODULE.replace("40", "50"))
    evaluator = Evaluator(analysis, "p", Contents("table", ("x", "part"), True), [])
    with pytest.raises(UsageError, match="has changed since the analysis file was read"):
        evaluator.evaluate(BATCH, 0)


def test_a_package_on_the_import_path(tmp_path):
    package = with_module(tmp_path / "group_tools", "from . import TWO\ndef f(x): return TWO * x")
    (package / "__init__.py").write_text("TWO = 2")
    sys.path.append(str(tmp_path))
    expression = 'python("group_tools.cuts:f", x)'
    analysis_of().canonical(expression)
    assert "group_tools" not in sys.modules
    assert values(BATCH, expression) == [2, 4]


@pytest.mark.parametrize(
    "source",
    [
        "import limits\ndef f(x): return x * limits.FACTOR",
        "def f(x):\n    import limits\n    return x * limits.FACTOR",
    ],
)
def test_analyses_in_one_process_keep_their_own_helpers(tmp_path, source):
    for factor in (2, 3):
        folder = with_module(tmp_path / str(factor), source)
        (folder / "limits.py").write_text(f"FACTOR = {factor}")
    for factor in (2, 3, 2):
        found = values(table(x=[1.0]), 'python("cuts:f", x)', folder=tmp_path / str(factor))
        assert found == [factor]
