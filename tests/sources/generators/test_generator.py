import textwrap

import numpy as np
import pytest

from momdist.errors import DataError, UsageError
from momdist.sources.generators.batches import Assembler
from momdist.sources.generators.function import open_generator
from momdist.sources.tables import table as tables
from tests.sources.reading import Read, drain


@pytest.fixture
def generate(tmp_path):
    def generate(source, target="model:events", **settings):
        (tmp_path / "model.py").write_text(textwrap.dedent(source))
        defaults = {"trials": None, "options": {}, "time_limit": 60}
        return drain(open_generator(target, 7, folder=tmp_path, **defaults | settings))

    return generate


def assemble(*items, group="group"):
    sent = []
    assembler = Assembler(sent.append, group)
    for item in items:
        assembler.add(item)
    assembler.finish(seed=1, asked_trials=None)
    return Read(sent[0], sent[1:-1], sent[-1])


def test_a_chatty_generator_in_a_light_process(generate, capfd):
    table = generate(
        """
        import os, sys, time
        import numpy as np

        def events(seed, trials, scale):
            assert not {"numba", "dask", "pyarrow", "scipy"} & set(sys.modules)
            assert os.path.exists("model.py")
            x = np.zeros(2)
            for step in range(2):
                print("chatter " * 100_000)
                os.write(1, b"from compiled code")
                x[:] = seed + step
                yield {"x": x, "weight": scale}
            while time.process_time() < 0.3:
                pass
            return {"cross_section": 3.5, "cross_section_error": 0.1}
        """,
        trials=10,
        options={"scale": 0.5},
    )
    assert (table["x"], table["weight"]) == ([7, 7, 8, 8], [0.5] * 4)
    ending = table.ending
    assert (ending.rule, ending.header_xsec, ending.header_error) == ("header", 3.5, 0.1)
    assert (ending.trials, ending.seed) == (10, "7")
    assert ending.cpu_seconds >= 0.3
    assert capfd.readouterr() == ("", "")


def test_a_returned_batch_and_default_trials(generate):
    table = generate("def events(seed, trials=40): return {'x': [1, 2], 'weight': [3.0, 4.0]}")
    assert (table["weight"], table.ending.trials, table.ending.rule) == ([3, 4], 40, "mean")


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("1 / 0", r'raised ZeroDivisionError.*last words.*model.py", line 5, in events'),
        ("ctypes.string_at(0)", r"signal 11.*last words.*line 5 in events"),
        ("sys.exit(0)", "raised SystemExit"),
        ("os._exit(0)", "exited before it had finished"),
        ("yield 5", "batch 2: it must map names to arrays"),
    ],
)
def test_failures_keep_their_cause(generate, statement, cause):
    source = f"""\
        import ctypes, os, sys
        def events(seed):
            yield {{"weight": [1.0] * 10_000}}
            print("last words")
            {statement}
        """
    with pytest.raises(DataError, match=f"(?s){cause}"):
        generate(source)


def test_a_hang_ends_at_the_time_limit(generate):
    with pytest.raises(DataError, match="model:events was stopped at its time limit of 1 s"):
        generate("def events(seed):\n while True: pass", time_limit=1)


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("absent:events", "no module 'absent'"),
        ("model:absent", "no function 'absent'"),
        ("model:events", "missing a required argument: 'trials'"),
    ],
)
def test_mistakes_in_the_analysis_file(generate, target, cause):
    with pytest.raises(UsageError, match=cause):
        generate("def events(seed, trials): pass", target)


def test_trials_add_up():
    table = assemble({"x": [], "trials": 3}, {"x": [1], "n_trials": 4.0}, {"trials": np.int32(5)})
    assert (table["x"], table.ending.trials) == ([1], 12)
    assert assemble({"x": [1]}).ending.trials is None


@pytest.mark.parametrize(
    ("items", "numbers"),
    [
        ([{"id": [0, 0, 1]}, {"id": [0, 1, 1]}], [0, 0, 1, 2, 3, 3]),
        ([{"id": [0, 0], "trials": 1}, {"id": [0, 0], "trials": 1}], [0, 0, 1, 1]),
        ([{"id": "a"}, {"id": "a"}, {"id": "b"}], [0, 0, 1]),
    ],
)
def test_ids_that_start_again_do_not_fuse(items, numbers):
    assert assemble(*items, group="id")["id"] == numbers


def test_data_frames_and_records():
    frame = pytest.importorskip("pandas").DataFrame({"x": [1.5], "part": ["R"]})
    records = pytest.importorskip("awkward").Array([{"x": 2.5, "part": "S"}])
    structured = np.array([(3.5, b"V")], [("x", "f4"), ("part", "S1")])
    table = assemble(frame, records, structured)
    assert (table["x"], table["part"]) == ([1.5, 2.5, 3.5], ["R", "S", "V"])


def momenta(values, **more):
    return dict.fromkeys(["px", "py", "pz", "E"], values) | more


def test_forms_of_particles(monkeypatch):
    ak = pytest.importorskip("awkward")
    monkeypatch.setattr(tables, "BATCH_ROWS", 3)
    jagged = [[1.0, 2.0], [], [3.0]]
    table = assemble(
        {"weight": [], "particles": momenta([])},
        {"weight": 1, "particles": momenta(jagged)},
        {"weight": 1, "particles": ak.zip(momenta(jagged))},
        {"weight": 1, "particles": momenta([1, 2, 3], counts=[2, 0, 1])},
        {"weight": [1, 1], "particles": momenta(np.array([[4], [5]]))},
        {"weight": 1, "particles": momenta([])},
        {"weight": 1, "particles": momenta([6, 7], pdg=[25, 5], final=[False, True])},
    )
    assert table.particles("e") == 3 * jagged + [[4], [5], [], [6, 7]]
    assert (table.particles("pdg")[-1], table.particles("final")[-1]) == ([25, 5], [False, True])


@pytest.mark.parametrize(
    ("items", "cause"),
    [
        ([], "no columns"),
        ([{"cross_section": 1.0}], "no columns"),
        ([None], "batch 1: it must map names to arrays"),
        ([{"group": [0, 0]}, {"group": [0, 0]}], "batch 2: it opens with the group id 0"),
        ([{"group": [0.0, np.nan]}], "NaN"),
        ([{"x": [1], "weight": [1, 2]}], "differ in length"),
        ([{"x": [1]}, {"y": [1]}], "batch 2: it differs from the first batch in x, y"),
        ([{"x": [1]}, {"x": ["a"]}], "both numbers and text"),
        ([{"x": [[1, 2]]}], "one real number"),
        ([{"x": [1j]}], "one real number"),
        ([{"x": [1, None]}], "None"),
        ([{"x": np.ma.masked_less([1, 2], 2)}], "masked"),
        ([{"x": [1], "trials": 1.5}], "whole number"),
        ([{"x": [1], "cross_section": np.nan}], "finite"),
        ([{"particles": {"px": [1]}}], "needs px, py, pz and e"),
        ([{"particles": momenta([1], status=[1])}], "has status"),
        ([{"particles": momenta([1], final=[2])}], "no status code"),
        ([{"particles": momenta([1], counts=[2])}], "add up to the 1 particles"),
        ([{"particles": momenta([[1], [2, 3]], pdg=[[1, 2], [3]])}], "other lengths"),
        ([{"particles": momenta([[1], [np.nan]])}], "row 2: a particle"),
        ([{"particles": momenta(np.ones(1_000_001))}], "the limit is 1000000"),
        ([{"x": [1, 2], "particles": momenta([1, 2])}], "a list for each row"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_malformed_batches(items, cause):
    with pytest.raises(DataError, match=cause):
        assemble(*items)
