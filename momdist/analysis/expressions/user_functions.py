"""Calling a user's Python function with Awkward arrays."""

import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from momdist.analysis.expressions.particles import Collection, Momenta
from momdist.analysis.expressions.user_code import load_function
from momdist.analysis.expressions.values import Scalars
from momdist.analysis.wording import shortened
from momdist.errors import DataError, import_extra
from momdist.sources.batch import Batch

_FIELDS = ("pt", "y", "eta", "phi", "mass", "energy", "px", "py", "pz", "pdg_id")


def call_function(
    folder: Path, reference: str, source_hash: str, arguments: Sequence[Any], rows: int
) -> Scalars:
    """One number or truth value for each row; None marks a row that lacks the object."""
    function = load_function(folder, reference, source_hash)
    inputs = [_as_awkward(argument, rows) for argument in arguments]
    try:
        result = function(*inputs)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)[1:]
        own = [frame for frame in frames if frame.filename == frames[0].filename]
        place = f" in {own[-1].filename}, line {own[-1].lineno}" if own else ""
        raise DataError(f"{reference} failed{place}: {type(error).__name__}: {error}") from None
    return _as_scalars(result, rows, reference)


def event_records(batch: Batch) -> Any:
    """Every column as a field, and `particles` in the file's order."""
    awkward = _awkward()
    fields = {name: _copied(column) for name, column in batch.columns.items()}
    if (listed := batch.particles) is not None:
        momenta = Momenta(listed.px, listed.py, listed.pz, listed.e, listed.pdg)
        records = awkward.with_field(_records(momenta), listed.final.copy(), "final")
        fields["particles"] = awkward.unflatten(records, np.diff(listed.offsets))
    return awkward.zip(fields, depth_limit=1)


def _awkward() -> Any:
    return import_extra("awkward", "awkward", "python()")


def _copied(data: NDArray[Any]) -> Any:
    """A function that writes into its input must not alter what other expressions see."""
    return _awkward().Array(data.tolist() if data.dtype.kind in "OUT" else data.copy())


def _records(momenta: Momenta) -> Any:
    return _awkward().zip({name: _copied(getattr(momenta, name)) for name in _FIELDS})


def _as_awkward(value: Any, rows: int) -> Any:
    if isinstance(value, Collection):
        return _awkward().unflatten(_records(value.members), value.counts)
    if isinstance(value, Momenta):
        array = _records(value)
    elif not isinstance(value, Scalars):
        return value
    elif value.data.ndim == 0 and value.absent is None:
        return value.data.item()
    else:
        array = _copied(np.broadcast_to(value.data, rows))
    if value.absent is None:
        return array
    return _awkward().mask(array, ~np.broadcast_to(value.absent, rows))


def _as_scalars(result: Any, rows: int, reference: str) -> Scalars:
    awkward = _awkward()
    found = type(result).__name__
    try:
        array = awkward.Array(result)
        found = str(array.type)
        data = awkward.to_numpy(array, allow_missing=True)
    except (TypeError, ValueError):
        data = None
    if data is None or data.shape != (rows,) or data.dtype.kind not in "biuf":
        raise DataError(
            f"{reference} must return one number or truth value for each of the {rows} rows "
            f"that it was given, not {shortened(found)}"
        )
    absent = np.ma.getmaskarray(data) if np.ma.is_masked(data) else None
    return Scalars(np.array(np.ma.filled(data, 0), np.float64), absent)
