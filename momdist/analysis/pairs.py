"""Observables with two values: each key gives one setting for both axes, or one for each."""

from typing import Any

from momdist.analysis.model import Observable, PairObservable
from momdist.analysis.toml_file import key_path, validated
from momdist.errors import UsageError
from momdist.sums.basis_2d import DEFAULT_MOMENTS

DEFAULT_BINS = 12
_OF_AN_AXIS = ("value", "range", "moments", "map", "label", "unit", "bins", "splits")
_OF_CURVES = ("breaks", "symmetric", "restrict", "reference", "histogram", "smooth")
_EXAMPLES = {
    "value": '["pt", "y"]',
    "range": "[[0, 500], [-3, 3]]",
    "label": '["pT", "y"]',
    "splits": "[[100], []]",
    "bins": "[10, 6] or [[0, 50, 500], 6]",
    "moments": "[24, 12]",
    "map": '["log", "linear"]',
    "unit": '["GeV", ""]',
}


def pair_observable(name: str, table: dict[str, Any]) -> PairObservable:
    def refuse(key: str, cause: str) -> UsageError:
        return UsageError(f"{key_path('observables', name, key)}: {cause}")

    for key in (key for key in _OF_CURVES if key in table):
        raise refuse(key, "is for observables with one value, and this has two")
    if "range" not in table:
        raise refuse("range", "this key is required")
    table = {"moments": DEFAULT_MOMENTS, "bins": DEFAULT_BINS, **table}
    x, y = {key: table[key] for key in table if key not in _OF_AN_AXIS}, {}
    for key in (key for key in _OF_AN_AXIS if key in table):
        given = table[key]
        if not isinstance(given, list) and key in ("moments", "map", "unit", "bins"):
            given = [given, given]
        is_pair = isinstance(given, list) and len(given) == 2
        if not is_pair or (key in ("range", "splits") and {*map(type, given)} != {list}):
            raise refuse(key, f"needs an entry for each of two axes, as in {_EXAMPLES[key]}")
        if key == "map" and "rectified" in given:
            raise refuse(key, 'must be "linear" or "log" in two dimensions')
        x[key], y[key] = given
    axes = []
    for axis, own in zip("xy", (x, y), strict=True):
        try:
            axes.append(validated(Observable, own))
        except UsageError as error:
            raise UsageError(f"{key_path('observables', name)}, {axis} axis: {error}") from None
    pair = PairObservable.model_construct(**dict(axes[0]), y=axes[1])
    try:
        pair.plane()
    except UsageError as error:
        raise UsageError(f"{key_path('observables', name)}: {error}") from None
    return pair
