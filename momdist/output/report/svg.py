"""Panels as SVG that needs no script.

The data stretch to fit any box, while ticks are placed in per cent and so keep their size. That
makes one drawing right for a phone and a wide screen, and takes a millisecond.
"""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from momdist.arrays import Floats
from momdist.output.panels import Line, Panel, Points, Span

_SIZE = 2000
_LOWEST, _HIGHEST = -2, 3  # in boxes
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class _Scale:
    span: Span
    log: bool
    downward: bool = False

    def fraction(self, values: Floats | float) -> Floats:
        """How far across the box. What lies far outside is pulled in, to keep numbers short."""
        points, (low, high) = np.asarray(values, float), self.span
        if self.log:
            points = np.log(np.maximum(points, np.finfo(float).tiny))
            low, high = math.log(low), math.log(high)
        fraction = np.clip((points - low) / (high - low), _LOWEST, _HIGHEST)
        return np.asarray(1 - fraction if self.downward else fraction)

    def units(self, values: Floats) -> Floats:
        return np.round(self.fraction(values) * _SIZE)

    def ticks(self, most: int) -> list[tuple[str, str]]:
        """The place and the text of each."""
        low, high = self.span
        if self.log and high > 20 * low:
            first, last = math.ceil(math.log10(low) - 1e-9), math.floor(math.log10(high) + 1e-9)
            step = math.ceil((last - first + 1) / (most + 1))
            ticks = {10.0**n: _power(n) for n in range(first, last + 1) if n % step == 0}
        else:
            ticks = _linear_ticks(low, high, most)
        places = self.fraction(np.array(list(ticks))).tolist()
        return [(f"{place:.2%}", text) for place, text in zip(places, ticks.values(), strict=True)]


def panel_svg(panel: Panel, *, x_ticks: bool = True, y_ticks: int = 5) -> Markup:
    """It holds numbers and our own colours only, never a user's text."""
    across = _Scale(panel.x_range, panel.x_log)
    down = _Scale(panel.y_range, panel.y_log, downward=True)
    parts = ['<svg class="panel" aria-hidden="true">']
    for low, high in panel.shaded:
        start, end = across.fraction(low), across.fraction(high)
        parts.append(
            f'<rect class="shade" x="{start:.2%}" width="{end - start:.2%}" height="100%"/>'
        )
    for place, text in across.ticks(6):
        parts.append(f'<line x1="{place}" x2="{place}" y2="100%"/>')
        if x_ticks:
            parts.append(f'<text class="x" x="{place}" y="100%" dy="1.25em">{text}</text>')
    for place, text in down.ticks(y_ticks):
        parts.append(f'<line y1="{place}" y2="{place}" x2="100%"/>')
        parts.append(f'<text class="y" x="-5" y="{place}" dy=".34em">{text}</text>')
    if panel.level is not None and panel.y_range[0] < panel.level < panel.y_range[1]:
        place = f"{down.fraction(panel.level):.2%}"
        parts.append(f'<line class="level" y1="{place}" y2="{place}" x2="100%"/>')
    parts.append(f'<svg viewBox="0 0 {_SIZE} {_SIZE}" preserveAspectRatio="none">')
    lines = list(zip(panel.lines, panel.patterns, strict=True))
    parts += [path for line, pattern in lines for path in _bands(line, pattern, across, down)]
    parts += [path for points in panel.points for path in _points(points, across, down)]
    for line, pattern in lines:
        runs = _runs(across.units(line.x), down.units(line.y))
        style = "curve dashed" if line.dashed else f"curve p{pattern}"
        parts.append(_path(style, line.colour, "".join(f"M{_pairs(*run)}" for run in runs)))
    parts.append('</svg><rect class="frame" width="100%" height="100%"/></svg>')
    return Markup("".join(parts))


def _bands(line: Line, pattern: int, across: _Scale, down: _Scale) -> Iterator[str]:
    band = None if line.errors is None else (line.y - line.errors, line.y + line.errors)
    for style, sides in ((f"envelope p{pattern}", line.envelope), ("band", band)):
        if sides is not None:
            runs = _runs(across.units(line.x), down.units(sides[0]), down.units(sides[1]))
            outlines = (
                f"M{_pairs(x, low)} {_pairs(x[::-1], high[::-1])}Z" for x, low, high in runs
            )
            yield _path(style, line.colour, "".join(outlines))


def _points(points: Points, across: _Scale, down: _Scale) -> Iterator[str]:
    x = across.units(points.x)
    if points.errors is not None:
        ends = (down.units(points.y + sign * points.errors) for sign in (-1, 1))
        bars = (f"M{a} {b}V{c}" for a, b, c in _whole_rows(x, *ends))
        yield _path("bars", points.colour, "".join(bars))
    dots = (f"M{a} {b}h.1" for a, b in _whole_rows(x, down.units(points.y)))
    yield _path("dots", points.colour, "".join(dots))


def _whole_rows(*columns: Floats) -> list[list[int]]:
    table = np.column_stack(columns)
    rows: list[list[int]] = table[np.isfinite(table).all(axis=1)].astype(int).tolist()
    return rows


def _runs(*columns: Floats) -> Iterator[tuple[Floats, ...]]:
    """The stretches in which no column has a gap."""
    whole = np.r_[False, np.isfinite(columns).all(axis=0), False]
    for start, end in np.flatnonzero(np.diff(whole)).reshape(-1, 2):
        yield tuple(column[start:end] for column in columns)


def _pairs(x: Floats, y: Floats) -> str:
    return " ".join(_numerals()[np.column_stack([x, y]).astype(int).ravel()].tolist())


@functools.cache
def _numerals() -> NDArray[np.object_]:
    """For each unit that a scale can give. The negative ones are found from the end."""
    units = [*range(_HIGHEST * _SIZE + 1), *range(_LOWEST * _SIZE, 0)]
    return np.array(list(map(str, units)), object)


def _path(style: str, colour: str, commands: str) -> str:
    return f'<path class="{style}" color="{colour}" d="{commands}"/>' if commands else ""


def _linear_ticks(low: float, high: float, most: int) -> dict[float, str]:
    power = math.floor(math.log10((high - low) / most))
    step = next(n * 10.0**power for n in (1, 2, 5, 10, 20) if n * 10.0**power * most >= high - low)
    decimals = -math.floor(math.log10(step) + 1e-9)
    numbers = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    size = max(abs(low), abs(high))

    def text(value: float) -> str:
        if 1e-3 <= size < 1e6:
            return f"{value:z.{max(decimals, 0)}f}"
        return np.format_float_scientific(value, 5, trim="-", exp_digits=1) if value else "0"

    return {n * step: text(n * step).replace("-", "\N{MINUS SIGN}") for n in numbers}


def _power(exponent: int) -> str:
    if -1 <= exponent <= 3:
        return f"{10.0**exponent:g}"
    return "10" + str(exponent).translate(_SUPERSCRIPTS)
