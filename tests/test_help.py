"""What `help` shows of the public API."""

import functools
import inspect
import pydoc

import pytest

import momdist
from momdist.curves.histogram import Histogram
from momdist.curves.ratio import Ratio
from momdist.curves.value import Value
from momdist.curves.verdict import Verdict
from momdist.sums.estimate import Estimate
from momdist.sums.rectified_map import RectifiedMap

EXPORTED = [getattr(momdist, name) for name in momdist.__all__ if name != "__version__"]
RETURNED = [Estimate, Histogram, Ratio, RectifiedMap, Value, Verdict]


@pytest.mark.parametrize("public", EXPORTED + RETURNED, ids=lambda public: public.__name__)
def test_everything_has_a_docstring_and_a_short_signature(public):
    assert public.__doc__
    for name, member in vars(public).items():
        is_described = isinstance(member, property | functools.cached_property)
        if (is_described or inspect.isfunction(member)) and (name[0] != "_" or name == "__call__"):
            assert member.__doc__, name
    text = pydoc.render_doc(public, renderer=pydoc.plaintext)
    assert "_SupportsArray" not in text
    assert "numpy.dtype[" not in text


def test_signatures_name_array_like():
    assert "ArrayLike" in str(inspect.signature(momdist.Curve.error))
    assert "ArrayLike" in str(inspect.signature(momdist.accumulate))
