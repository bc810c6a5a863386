"""What `help` shows of the public API."""

import functools
import inspect
import pydoc

import pytest

import momdist
from tests.reference import EXPORTED, PAGE, RETURNED, page


@pytest.mark.parametrize(
    "public", [*EXPORTED.values(), *RETURNED], ids=lambda public: public.__name__
)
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


def test_the_reference_is_that_of_the_docstrings():
    assert PAGE.read_text() == page(), "run `make reference`"
