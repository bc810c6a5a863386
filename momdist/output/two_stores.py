"""Two stores side by side: what `compare` prints and draws."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from momdist.analysis.wording import listing
from momdist.curves.curve import narrowed
from momdist.errors import UsageError
from momdist.output.cross_sections import integration_error
from momdist.output.tables import BinChoice, Grid, Table, View, bins_of, tabulate, weight_unit
from momdist.output.terminal.console import Cell, Printer
from momdist.output.wording import counted, rounded, strict_json
from momdist.results.measured import Chi2
from momdist.results.result import Result
from momdist.results.two_stores import Difference, moments_chi2, shared_shards

_BINS = 20
_UNLIKELY, _LARGE_PULL = 1e-3, 3.3
_ONLY_CURVES = "compare takes only curves; export a surface from each store in the same bins"
Pair = tuple[str, str]


@dataclass(frozen=True, eq=False)
class Distributions:
    tables: tuple[Table, Table]
    chi2: Chi2 | None

    @property
    def name(self) -> str:
        return pair_name((self.tables[0].order, self.tables[1].order))

    @property
    def bins(self) -> Difference:
        a, b = self.tables
        return Difference(a.values, a.total_errors, b.values, b.total_errors)


@dataclass(frozen=True, eq=False)
class SideBySide:
    results: tuple[Result, Result]
    cross_sections: dict[Pair, Difference]
    distributions: list[Distributions]
    warnings: list[str]


def pair_name(pair: Pair) -> str:
    return " = ".join(dict.fromkeys(pair))


def side_by_side(
    a: Result,
    b: Result,
    orders: Sequence[str],
    observables: Sequence[str],
    view: View,
    bins: BinChoice,
) -> SideBySide:
    """An order or observable is one name, or `X=Y` where the stores call it differently."""
    pairs = _pairs("order", orders, list(a.orders), list(b.orders))
    for text in observables:
        if {text, *text.split("=")} & {*a.surface_names, *b.surface_names}:
            raise UsageError(f"--observable {text}: {_ONLY_CURVES}")
    names = _pairs("observable", observables, a.curve_names, b.curve_names)
    totals, distributions = {}, []
    notes = list(_doubts(a, b, pairs, names))
    if not observables and (surfaces := [n for n in a.surface_names if n in b.surface_names]):
        notes.append(f"this leaves out {listing(surfaces)}: {_ONLY_CURVES}")
    for pair in pairs:
        sides = [
            (r.cross_section(o), integration_error(r, o) or 0)
            for r, o in zip((a, b), pair, strict=True)
        ]
        numbers = [x for total, hidden in sides for x in (total, math.hypot(total.error, hidden))]
        totals[pair] = Difference(*np.array(numbers, dtype=float)[:, None])
    for name in names:
        one, other = a.observables[name[0]].shown, b.observables[name[1]].shown
        span = max(one.low, other.low), min(one.high, other.high)
        if span[0] >= span[1]:
            notes.append(f"{pair_name(name)} is left out: its two ranges do not overlap")
            continue
        common = narrowed(one, *span)
        grid = Grid.of_bins(common, bins_of(bins, name[0]) or common.bins or _BINS)
        ends = grid.x[0], grid.x[-1]
        # Shapes are normalised over the same stretch.
        left, right = (
            r.adjusted(n, restrict=ends) if view.normalized and ends != (own.low, own.high) else r
            for r, n, own in zip((a, b), name, (one, other), strict=True)
        )
        for pair in pairs:
            if pair[0] in a.orders_of(name[0]) and pair[1] in b.orders_of(name[1]):
                tables = (
                    tabulate(left, pair[0], name[0], view, grid),
                    tabulate(right, pair[1], name[1], view, grid),
                )
                distributions.append(Distributions(tables, _chi2(a, b, tables)))
    return SideBySide((a, b), totals, distributions, notes)


def _chi2(a: Result, b: Result, tables: tuple[Table, Table]) -> Chi2 | None:
    sides = list(zip((a, b), tables, strict=True))
    if any(table.info.restrict for table in tables):
        return None
    hidden = [
        (integration_error(r, t.order) or 0) / (float(r.cross_section(t.order)) or 1)
        for r, t in sides
    ]
    one, other = (r.estimate(t.order, t.observable) for r, t in sides)
    if tables[0].view.normalized:
        return moments_chi2(one, other, shape_only=True)
    return moments_chi2(one, other, math.hypot(*hidden))


def _pairs(kind: str, asked: Sequence[str], ours: list[str], theirs: list[str]) -> list[Pair]:
    choice = f"A has {listing(ours)}, and B has {listing(theirs)}"
    pairs = [(name, name) for name in ours if name in theirs and not asked]
    for text in asked:
        one, _, other = (text, "", text) if text in ours or "=" not in text else text.partition("=")
        if one not in ours or other not in theirs:
            raise UsageError(f"--{kind} {text}: {choice}")
        pairs.append((one, other))
    if not pairs and len(ours) == len(theirs) == 1 and kind == "order":
        return [(ours[0], theirs[0])]
    if not pairs and kind == "order":
        raise UsageError(f"no order is in both stores: {choice}. Pair them with --order X=Y")
    return list(dict.fromkeys(pairs))


def _doubts(a: Result, b: Result, orders: list[Pair], names: list[Pair]) -> Iterator[str]:
    if not names and not {*a.surface_names} & {*b.surface_names}:
        yield "no observable is in both stores; pair them with --observable X=Y"
    if shared := [(pair, count) for pair in orders if (count := shared_shards(a, b, pair))]:
        counts = ", ".join(f"{pair_name(pair)}: {counted(n, 'shard')}" for pair, n in shared)
        yield (
            f"the stores share events ({counts}). They are taken as independent, so the errors "
            "of the ratios are too large, and the pulls too small"
        )
    if len(units := {weight_unit(a), weight_unit(b)} - {""}) > 1:
        yield f"the weights are in {listing(sorted(units))}, and nothing is converted"
    for name in names:
        one, other = a.observables[name[0]], b.observables[name[1]]
        if one.unit and other.unit and one.unit != other.unit:
            yield f"{pair_name(name)} is in {one.unit} in A and in {other.unit} in B"


def comparison_json(found: SideBySide) -> str:
    def numbers(difference: Difference, index: Any = slice(None)) -> dict[str, Any]:
        keys = {"a": "a", "a_error": "a_errors", "b": "b", "b_error": "b_errors"}
        keys |= {"ratio": "ratios", "ratio_error": "ratio_errors", "pull": "pulls"}
        return {key: getattr(difference, name)[index] for key, name in keys.items()}

    return strict_json(
        {
            "digests": [result.digest for result in found.results],
            "cross_sections": {
                pair_name(p): numbers(d, 0) for p, d in found.cross_sections.items()
            },
            "distributions": [
                {
                    "observable": each.tables[0].observable,
                    "order": each.name,
                    "edges": each.tables[0].grid.x,
                    **numbers(each.bins),
                    "chi2": each.chi2 and each.chi2.value,
                    "dof": each.chi2 and each.chi2.dof,
                    "probability": each.chi2 and each.chi2.probability,
                }
                for each in found.distributions
            ],
            "warnings": found.warnings,
        }
    )


def print_comparison(found: SideBySide) -> None:
    out = Printer()
    for letter, result in zip("AB", found.results, strict=True):
        out.line(f"{letter}: {result.location}")
    out.heading("Cross sections")
    rows: list[tuple[Cell, ...]] = []
    for pair, d in found.cross_sections.items():
        sides = (d.a, d.a_errors), (d.b, d.b_errors), (d.ratios, d.ratio_errors)
        pull = _marked(f"{d.pulls[0]:+z.1f}".replace("+nan", ""), abs(d.pulls[0]) > _LARGE_PULL)
        rows.append((pair_name(pair), *(rounded(v[0], e[0]) for v, e in sides), *pull))
    out.table(("order", "A", "B", "B/A", "pull", ""), rows, "<±±±><")
    if not found.distributions:
        return
    out.heading("Distributions")
    rows = []
    for each in found.distributions:
        pulls, edges, chi2 = np.nan_to_num(each.bins.pulls), each.tables[0].grid.x, each.chi2
        worst = int(np.argmax(np.abs(pulls)))
        test = (f"{chi2.value:.1f}/{chi2.dof}", f"{chi2.probability:.2g}") if chi2 else ("", "")
        differs = chi2.probability < _UNLIKELY if chi2 else abs(pulls[worst]) > _LARGE_PULL + 0.7
        place = f"{edges[worst]:.4g} to {edges[worst + 1]:.4g}"
        cells = (*test, f"{pulls[worst]:+z.1f}", *_marked(place, differs))
        rows.append((each.tables[0].observable, each.name, *cells))
    header = "observable", "order", "chi2/dof", "probability", "largest pull", "in the bin", ""
    out.table(header, rows, "<<>>><<")
    out.paragraph(
        "A pull is B less A, in the error of that difference. The chi-squared is that of the "
        "lowest unfiltered moments, and needs the same range, map and splits in both stores.",
        style="dim",
    )


def _marked(text: str, differs: bool) -> tuple[Cell, Cell]:
    return text, ("differ" * bool(differs), "yellow")
