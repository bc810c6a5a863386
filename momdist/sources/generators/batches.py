"""From what a generator yields, in any of the forms it may take, to batches."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from momdist.errors import DataError
from momdist.sources.batch import Batch, Contents, Ending
from momdist.sources.tables import table

_TRIALS = ("trials", "n_trials")
_CROSS_SECTION = ("cross_section", "cross_section_error")
_GATHERED_ROWS = 8192
_GATHERED_YIELDS = 1024

_Arrays = dict[str, NDArray[Any]]


def is_batch(item: Any) -> bool:
    return isinstance(item, Mapping) or _field_names(item) is not None


def _field_names(item: Any) -> list[str] | None:
    """Of an Awkward array, a data frame or a structured array."""
    names = getattr(getattr(item, "dtype", None), "names", None)
    for attribute in ("fields", "columns"):
        if names is None and hasattr(type(item), attribute):
            names = getattr(item, attribute)
    return None if names is None else list(names)


def _fields(item: Any, what: str) -> dict[str, Any]:
    if not is_batch(item):
        raise DataError(f"{what} must map names to arrays, and is a {type(item).__name__}")
    return {str(name): item[name] for name in _field_names(item) or item}


class Assembler:
    """Sends the `Contents`, then batches gathered from small yields, then the `Ending`."""

    def __init__(self, send: Callable[[object], None], group: str) -> None:
        self._send = send
        self._group = group
        self._contents: Contents | None = None
        self._gathered: list[tuple[_Arrays, _Arrays]] = []
        self._yields = self._rows_gathered = self._rows_sent = self._values_gathered = 0
        self._trials: int | None = None
        self._cross_section: dict[str, float] = {}
        self._groups = 0
        self._weight_sum: float | None = None
        self._previous: tuple[Any, bool, bool] | None = None
        """Of the last yield with rows: its last id, if it stated trials, if it was one row."""

    def add(self, item: Any) -> None:
        self._yields += 1
        try:
            self._add(_fields(item, "it"))
        except DataError as error:
            raise DataError(f"the generator's batch {self._yields}: {error}") from None

    def finish(self, seed: int, asked_trials: int | None) -> None:
        if self._contents is None:
            # A generator that forgot its events must not pass for one whose trials all failed.
            if not self._trials:
                raise DataError(
                    'the generator gave no columns. If no event passes, give {"trials": N}'
                )
            self._send(Contents("generator", (), is_table=True, is_blank=True))
        self._flush()
        xsec, error = (self._cross_section.get(key) for key in _CROSS_SECTION)
        self._send(
            Ending(
                rule="mean" if xsec is None else "header",
                reason="the generator's weights" if xsec is None else "the generator states it",
                trials=asked_trials if self._trials is None else self._trials,
                header_xsec=xsec,
                header_error=error,
                seed=str(seed),
                weight_sum=self._weight_sum,
            )
        )

    def _add(self, fields: dict[str, Any]) -> None:
        states_trials = self._take_statements(fields)
        listed = fields.pop("particles", None)
        if not fields and listed is None:
            return
        columns = {name: _array(value, f"column {name!r}") for name, value in fields.items()}
        lengths = {name: len(values) for name, values in columns.items() if values.ndim}
        particles = {} if listed is None else _flat_particles(_fields(listed, "`particles`"))
        if "counts" in particles:
            lengths["particles"] = len(particles["counts"])
        elif particles:
            if any(lengths.values()):
                raise DataError(
                    "`particles` needs a list for each row, or flat arrays and `counts`"
                )
            particles["counts"] = np.array([len(particles["px"])])  # The batch is one row.
        if len(set(lengths.values())) > 1:
            raise DataError(f"its columns differ in length: {lengths}")
        rows = next(iter(lengths.values()), 1)
        self._check_contents(columns, bool(particles))
        if not rows:
            return
        columns = {n: v.copy() if v.ndim else np.full(rows, v) for n, v in columns.items()}
        if self._group in columns:
            ids = columns[self._group]
            columns[self._group] = self._number_groups(ids, states_trials, not lengths)
        self._gathered.append((columns, particles))
        self._rows_gathered += rows
        self._values_gathered += rows * len(columns) + 5 * len(particles.get("px", ()))
        if (
            self._rows_gathered >= _GATHERED_ROWS
            or len(self._gathered) >= _GATHERED_YIELDS
            or 8 * self._values_gathered >= table.BATCH_BYTES
        ):
            self._flush()

    def _take_statements(self, fields: dict[str, Any]) -> bool:
        """Remove the keys that are no columns, and say whether trials were counted."""
        for key in _CROSS_SECTION:
            if key in fields:
                self._cross_section[key] = _number(key, fields.pop(key))
        counts = {_number(key, fields.pop(key)) for key in _TRIALS if key in fields}
        if not counts:
            return False
        count = counts.pop()
        if counts or count < 0 or count != int(count):
            raise DataError(f"`trials` must be one whole number, not {count}")
        self._trials = (self._trials or 0) + int(count)
        return count > 0

    def _check_contents(self, columns: _Arrays, has_particles: bool) -> None:
        if self._contents is None:
            self._contents = table.table_contents("generator", columns, has_particles=has_particles)
            self._send(self._contents)
        differing = columns.keys() ^ set(self._contents.columns)
        if has_particles != self._contents.has_particles:
            differing.add("particles")
        if differing:
            raise DataError(f"it differs from the first batch in {', '.join(sorted(differing))}")

    def _number_groups(self, ids: NDArray[Any], states_trials: bool, is_row: bool) -> NDArray[Any]:
        """Count the groups through, so that ids may start again in every batch."""
        if ids.dtype.kind == "f" and np.isnan(ids).any():
            raise DataError(f"column {self._group!r} holds NaN")
        starts = np.concatenate([[True], ids[1:] != ids[:-1]])
        if self._previous is not None and self._previous[0] == ids[0]:
            _, stated_trials, was_row = self._previous
            if states_trials and stated_trials:
                pass
            elif is_row and was_row:
                starts[0] = False
            else:
                raise DataError(
                    f"it opens with the group id {ids[0]}, with which the batch before closed. "
                    "If that is one group, give it whole in one batch. If not, state `trials` "
                    "in every batch, or use ids that differ"
                )
        self._previous = ids[-1], states_trials, is_row
        numbers: NDArray[Any] = self._groups - 1 + np.cumsum(starts)
        self._groups = int(numbers[-1]) + 1
        return numbers

    def _flush(self) -> None:
        if not self._gathered:
            return
        columns, flat = (_joined(list(pieces)) for pieces in zip(*self._gathered, strict=True))
        assert self._contents is not None
        weights = columns.get(self._contents.weight)
        if weights is not None and weights.dtype.kind in "fi":
            with np.errstate(over="ignore", invalid="ignore"):
                self._weight_sum = (self._weight_sum or 0.0) + float(weights.sum())
        offsets = np.concatenate([[0], np.cumsum(flat.get("counts", []))])
        for start in range(0, self._rows_gathered, table.BATCH_ROWS):
            stop = min(start + table.BATCH_ROWS, self._rows_gathered)
            particles = None
            if flat:
                owned = slice(offsets[start], offsets[stop])
                particles = table.particles_of(
                    flat["counts"][start:stop],
                    [flat[name][owned] for name in table.MOMENTUM],
                    self._rows_sent + start,
                    pdg=flat["pdg"][owned],
                    final=flat["final"][owned],
                )
            self._send(
                Batch(stop - start, {n: v[start:stop] for n, v in columns.items()}, particles)
            )
        self._rows_sent += self._rows_gathered
        self._gathered, self._rows_gathered, self._values_gathered = [], 0, 0


def _joined(pieces: list[_Arrays]) -> _Arrays:
    for name in pieces[0]:
        if len({piece[name].dtype.kind == "O" for piece in pieces}) > 1:
            raise DataError(f"the generator's column {name!r} holds both numbers and text")
    return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}


def _number(key: str, value: Any) -> float:
    array = _array(value, f"`{key}`")
    if array.ndim or array.dtype.kind not in "fi" or not math.isfinite(array):
        raise DataError(f"`{key}` must be one finite number, not {str(value)[:40]}")
    return float(array)


def _array(value: Any, what: str) -> NDArray[Any]:
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise DataError(f"{what} has masked values")
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and not all(isinstance(x, str) for x in array.flat):
            array = np.asarray(array.tolist())
            if array.dtype.kind not in "fiub":
                raise ValueError("it holds None, or objects, or both numbers and text")
    except (ValueError, TypeError) as error:
        raise DataError(f"{what} is not an array of numbers or text: {error}") from None
    if array.ndim > 1 or array.dtype.kind not in "fiubUSTO":
        raise DataError(
            f"{what} must hold one real number or text for each row, and is {array.dtype} "
            f"of shape {array.shape}"
        )
    return table.as_column(array).reshape(array.shape)


def _flat_particles(fields: dict[str, Any]) -> _Arrays:
    """px, py, pz, e, pdg and final as flat arrays, with `counts` if they can be told."""
    momentum = table.momentum_names(fields)
    if momentum is None:
        raise DataError(f"`particles` needs px, py, pz and e, and has {', '.join(fields)}")
    names = dict(zip(table.MOMENTUM, momentum, strict=True))
    names |= {name: name for name in ("pdg", "final") if name in fields}
    if unknown := fields.keys() - {*names.values(), "counts"}:
        raise DataError(
            f"`particles` has {', '.join(sorted(unknown))}; it takes px, py, pz, e, pdg, final "
            "and counts"
        )
    flat, counts = {}, _array(fields["counts"], "`counts`") if "counts" in fields else None
    for name, given in names.items():
        values, lengths = _flatten(fields[given])
        flat[name] = _array(values, f"the particles' {given}").reshape(-1).copy()
        if flat[name].dtype.kind == "O":
            raise DataError(f"the particles' {given} holds text")
        if lengths is not None and counts is not None and not np.array_equal(lengths, counts):
            raise DataError(f"the particles' {given} has other lengths than the rest")
        counts = counts if lengths is None else lengths
    total = len(flat["px"])
    flat.setdefault("pdg", np.zeros(total, np.int64))
    flat.setdefault("final", np.ones(total, bool))
    if flat["final"].dtype.kind != "b" and not np.isin(flat["final"], (0, 1)).all():
        raise DataError("the particles' final must be true or false; it is no status code")
    if any(len(values) != total for values in flat.values()):
        raise DataError("the particles' arrays differ in length")
    if counts is not None:
        if (
            counts.dtype.kind == "O"
            or (counts < 0).any()
            or (counts % 1).any()
            or counts.sum() != total
        ):
            raise DataError(f"`counts` must be whole numbers that add up to the {total} particles")
        flat["counts"] = counts.astype(np.int64).reshape(-1)
    return flat


def _flatten(values: Any) -> tuple[Any, NDArray[Any] | None]:
    """The values, and each row's number of them if they are nested."""
    if type(values).__module__.startswith("awkward"):
        import awkward as ak

        if values.ndim == 1:
            return values, None
        return ak.flatten(values), _array(ak.num(values), "`particles`")
    if isinstance(values, np.ndarray) and values.ndim == 2:
        return values.reshape(-1), np.full(len(values), values.shape[1])
    try:
        lengths = np.array([len(row) for row in values], np.int64)
    except TypeError:
        return values, None
    return [value for row in values for value in row], lengths if len(lengths) else None
