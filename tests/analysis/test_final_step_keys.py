"""The keys of an observable that only the final step reads."""

import pytest

import momdist
from momdist.errors import UsageError
from tests.analysis.support import load
from tests.store.helpers import add

TEXT = '[parts.p]\nfiles = "e.csv"\n[observables.x]\nmoments = 2\n'


def test_they_reach_the_result_and_change_with_no_event_read(tmp_path):
    (tmp_path / "e.csv").write_text("x,weight\n0.5,1\n-0.25,2\n")
    add(load(tmp_path, TEXT + "range = [-2, 2]").path, tmp_path / "s")
    keys = "range = [-2, 2]\nbreaks = [-1, 1]\nsymmetric = true\nrestrict = [-1.5, 2]"
    assert add(load(tmp_path, TEXT + keys).path, tmp_path / "s").unchanged == 1
    info = momdist.open(tmp_path / "s").observables["x"]
    assert (info.breaks, info.symmetric, info.restrict) == ((-1, 1), True, (-1.5, 2))


@pytest.mark.parametrize(
    "keys, message",
    [
        ("range = [0, 2]\nbreaks = [1, 0.5]", "breaks must rise"),
        ("range = [0, 2]\nbreaks = [2]", "lie inside"),
        ("range = [0, 2]\nrestrict = [1, 3]", "within the range"),
        ("range = [0, 2]\nrestrict = 1", "restrict: must be two numbers"),
        ("range = [0, 2]\nsymmetric = true", "a range that is symmetric"),
        ("range = [-2, 2]\nsymmetric = true\nsplits = [1]", "splits that are symmetric"),
    ],
)
def test_faults_are_named(tmp_path, keys, message):
    with pytest.raises(UsageError, match=f"observables.x.*{message}"):
        load(tmp_path, TEXT + keys)
