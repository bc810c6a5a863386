"""The `results` group: one dataset for each observable, with named dimensions."""

import contextlib
import math
import warnings
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import Crc32cCodec
from zarr.storage import MemoryStore

from momdist.arrays import Floats
from momdist.curves.curve import Curve
from momdist.curves.reconstruct import DEFAULT_METHOD, METHODS
from momdist.curves.rectification import rectifying_map
from momdist.errors import DataError, MomdistWarning
from momdist.results.cache import SERIES
from momdist.results.result import Result
from momdist.sums.basis import Basis
from momdist.sums.estimate import Estimate
from momdist.sums.rectified_map import RectifiedMap

POINTS, SURFACE_POINTS = 201, 41
SURFACE_METHODS = ("truncated", "posterior")
Variables = dict[str, tuple[tuple[str, ...], Any]]
_METHOD = "reconstruction"  # in xarray's `sel`, "method" means something else


def top_files(result: Result) -> dict[str, bytes]:
    """Those of the group itself."""
    attributes = {
        "digest": result.digest,
        "unavailable_orders": dict(result.unavailable),
        "combine": result.combine,
    }
    totals = [result.cross_section(order) for order in result.orders]
    variables: Variables = {
        "order": (("order",), list(result.orders)),
        "cross_section": (("order",), totals),
        "cross_section_error": (("order",), [total.error for total in totals]),
    }
    return _files(variables if totals else {}, attributes)


def dataset_files(result: Result, name: str) -> dict[str, bytes]:
    """Those of an observable's or a ratio's group."""
    make = _observable if name in result.curve_names else _surface_or_ratio
    return _files(*make(result, name))


def _files(variables: Variables, attributes: dict[str, Any]) -> dict[str, bytes]:
    files: dict[str, Any] = {}
    _add_arrays(zarr.create_group(MemoryStore(files), attributes=attributes), variables)
    return {key: buffer.to_bytes() for key, buffer in sorted(files.items())}


def _observable(result: Result, name: str) -> tuple[Variables, dict[str, Any]]:
    info, orders = result.observables[name], list(result.orders)
    basis = info.basis
    x = _points(info.shown, POINTS)
    density, error, low, high = np.full((4, len(orders), len(METHODS), POINTS), np.nan)
    retained = np.full((len(orders), len(METHODS)), np.nan)
    notes: dict[str, dict[str, list[str]]] = {order: {} for order in orders}
    for row, order in enumerate(orders):
        for column, method in enumerate(METHODS):
            try:
                curve = result.curve(order, name, method)
            except DataError as declined:
                notes[order][method] = [str(declined)]
                continue
            notes[order][method] = [str(finding) for finding in curve.verdict.findings]
            drawn = result._reused(
                SERIES, order, name, f"{method} drawn", partial(_drawn, curve, x)
            )
            density[row, column], error[row, column], envelope = drawn
            retained[row, column] = curve.retained
            if envelope:
                low[row, column], high[row, column] = envelope
    having = result.orders_of(name)
    estimates = [result.estimate(order, name) for order in having]
    on_grid = ("order", _METHOD, "x")

    def by_order(values: list[Any]) -> Any:
        """NaN for the orders that lack this observable."""
        own = dict(zip(having, values, strict=True))
        return [own.get(order, np.full(np.shape(values[0]), np.nan)) for order in orders]

    counts = [[result.parts[p].observable_shards[name] for p in result.orders[o]] for o in orders]
    variables: Variables = {
        "shards": (("order",), [sum(each) for each in counts]),
        "x": (("x",), x),
        _METHOD: ((_METHOD,), list(METHODS)),
        "density": (on_grid, density),
        "error": (on_grid, error),
        "retained": (("order", _METHOD), retained),
        "integral": (("order",), by_order([e.integral for e in estimates])),
        "integral_error": (("order",), by_order([e.integral_error for e in estimates])),
        "moments": (("order", "k"), by_order([e.moments for e in estimates])),
        "covariance": (("order", "k", "l"), by_order([e.covariance for e in estimates])),
        **_maps([_map(result, order, name) if order in having else None for order in orders]),
    }
    if np.isfinite(low).any():
        variables.update(envelope_low=(on_grid, low), envelope_high=(on_grid, high))
    if basis.bins:
        widths = np.diff(basis.bins)
        variables.update(
            edge=(("edge",), basis.bins),
            histogram=(("order", "bin"), by_order([e.bin_integrals / widths for e in estimates])),
            histogram_error=(
                ("order", "bin"),
                by_order([e.bin_variances**0.5 / widths for e in estimates]),
            ),
        )
    attributes = {
        "name": name,
        "value": info.value,
        "label": info.label,
        "unit": info.unit,
        "range": [basis.low, basis.high],
        "splits": list(basis.splits),
        "map": basis.map if isinstance(basis.map, str) else "rectified",
        "default_method": DEFAULT_METHOD,
        "verdicts": notes,
        "features": {o: [asdict(f) for f in result.curve(o, name).features] for o in having},
    }
    return variables, attributes


def _surface_or_ratio(result: Result, name: str) -> tuple[Variables, dict[str, Any]]:
    ratio, orders = result.ratios.get(name), list(result.orders)
    info = result.observables[ratio.numerator if ratio else name]
    axes = dict(zip("xy", info.axes or (info,), strict=False))
    count = SURFACE_POINTS if info.axes else POINTS
    grid = [_points(axis.shown, count) for axis in axes.values()]
    methods, points = SURFACE_METHODS if info.axes else METHODS, np.ix_(*grid)
    tables = np.full((4, len(orders), len(methods), *map(len, grid)), np.nan)
    notes: dict[str, dict[str, list[str]]] = {order: {} for order in orders}
    for row, column in np.ndindex(len(orders), len(methods)):
        try:
            shape = result.curve(orders[row], name, methods[column])
        except DataError as declined:
            notes[orders[row]][methods[column]] = [str(declined)]
            continue
        notes[orders[row]][methods[column]] = [str(f) for f in shape.verdict.findings]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", MomdistWarning)
            found = shape(*points), shape.error(*points), *(shape.envelope(*points) or ())
        notes[orders[row]][methods[column]] += {str(each.message): 0 for each in caught}
        tables[: len(found), row, column] = found
    titles = ["ratio" if ratio else "density", "error", "envelope_low", "envelope_high"]
    kept = zip(titles, tables[: 4 if np.isfinite(tables[2]).any() else 2], strict=False)
    variables: Variables = {title: (("order", _METHOD, *axes), table) for title, table in kept}
    variables |= {key: ((key,), values) for key, values in zip(axes, grid, strict=True)}
    variables[_METHOD] = (_METHOD,), list(methods)
    attributes: dict[str, Any] = {"name": name, "default_method": DEFAULT_METHOD, "verdicts": notes}
    described = [
        {"value": a.value, "label": a.label, "unit": a.unit, "range": [a.basis.low, a.basis.high]}
        for a in axes.values()
    ]
    attributes |= {key: [d[key] for d in described] for key in described[0]}
    if ratio:
        attributes |= {"numerator": ratio.numerator, "denominator": ratio.denominator}
    else:
        variables |= _surface_sums(result, name)
        attributes["map"] = [axis.basis.map for axis in info.axes]
    return variables, attributes


def _surface_sums(result: Result, name: str) -> Variables:
    x, y = result.observables[name].basis.axes
    having = {order: result.estimate(order, name) for order in result.orders_of(name)}

    def by_order(value: Callable[[Estimate], Any], *shape: int) -> Any:
        return [
            np.reshape(value(having[order]), shape) if order in having else np.full(shape, np.nan)
            for order in result.orders
        ]

    variables: Variables = {
        "integral": (("order",), by_order(lambda e: e.integral)),
        "integral_error": (("order",), by_order(lambda e: e.integral_error)),
        "moments": (("order", "i", "j"), by_order(lambda e: e.moments, x.size, y.size)),
        "moment_errors": (("order", "i", "j"), by_order(lambda e: e.moment_errors, x.size, y.size)),
    }
    if x.bins:
        areas, on_bins = np.outer(np.diff(x.bins), np.diff(y.bins)), ("order", "x_bin", "y_bin")
        variables.update(
            x_edge=(("x_edge",), x.bins),
            y_edge=(("y_edge",), y.bins),
            histogram=(on_bins, by_order(lambda e: e.bin_integrals, *areas.shape) / areas),
            histogram_error=(
                on_bins,
                by_order(lambda e: e.bin_variances**0.5, *areas.shape) / areas,
            ),
        )
    return variables


def _points(basis: Basis, count: int) -> Floats:
    return (np.geomspace if basis.map == "log" else np.linspace)(basis.low, basis.high, count)


def _drawn(curve: Curve, x: Floats) -> tuple[Floats, Floats, tuple[Floats, Floats] | None]:
    return curve(x), curve.error(x), curve.envelope(x)


def _map(result: Result, order: str, name: str) -> RectifiedMap | None:
    def flattening() -> RectifiedMap | None:
        with contextlib.suppress(DataError):
            return rectifying_map(curve)
        return None

    curve = result.curve(order, name, "posterior")
    return result._reused(SERIES, order, name, "map", flattening)


def _maps(by_order: list[RectifiedMap | None]) -> Variables:
    """The map that would make each order flat, for analyses that take it as their reference."""
    maps = {row: found for row, found in enumerate(by_order) if found is not None}
    if not maps:
        return {}
    knots = next(iter(maps.values())).knots
    densities = np.full((len(by_order), len(knots)), np.nan)
    for row, found in maps.items():
        if found.knots == knots:
            densities[row] = found.density
    return {"map_knot": (("map_knot",), knots), "map_density": (("order", "map_knot"), densities)}


def _add_arrays(group: zarr.Group, variables: Variables) -> None:
    for name, (dimensions, values) in variables.items():
        is_text = isinstance(values[0], str)
        data: NDArray[Any] = np.array(values, np.dtypes.StringDType() if is_text else np.float64)
        group.create_array(
            name,
            data=data,
            chunks=data.shape,
            dimension_names=dimensions,
            fill_value="" if is_text else math.nan,  # so that a lost chunk cannot read as zeros
            compressors=Crc32cCodec(),
            chunk_key_encoding={"name": "default", "separator": "."},
            config={"write_empty_chunks": True},
        )
