"""The schema that an analysis file asks for."""

from momdist.analysis.expressions.tree import column_expression
from momdist.analysis.model import Analysis, Observable, Part
from momdist.errors import MomdistError, UsageError
from momdist.results.finalizing import reference_map
from momdist.runs.writer import Writer
from momdist.store.locations import absolute
from momdist.store.schema import Mismatch, ObservableSpec, PartSpec, Schema
from momdist.store.schema_merging import spans_of, updated
from momdist.store.store import Draft, Store
from momdist.sums.rectified_map import RectifiedMap


def schema_for(analysis: Analysis, store: Store) -> Schema:
    """A map that the store has frozen stays, even if its reference has grown since."""
    stored = store.schema.observables if store.ledger.shards else {}
    return Schema(
        observables={
            name: _observable(analysis, name, observable, stored.get(name))
            for name, observable in analysis.observables.items()
        },
        parts={name: _part(analysis, part) for name, part in analysis.parts.items()},
        orders=analysis.orders,
        reference=analysis.reference,
        text=analysis.text,
    )


def adopt_analysis(writer: Writer, analysis: Analysis, schema: Schema) -> Schema:
    """Make the analysis the store's own, and return the schema that then holds."""

    def decide(draft: Draft) -> None:
        draft.ledger.schema = updated(draft.ledger.schema, draft.ledger.filled_parts, schema)

    try:
        writer.store.change(writer.action, decide)
    except Mismatch as error:
        raise UsageError(
            f"{analysis.path} does not fit {writer.store.location}: {error}. Sums made with other "
            "settings cannot be pooled; write to a new store"
        ) from None
    return writer.store.schema


def _observable(
    analysis: Analysis, name: str, observable: Observable, stored: ObservableSpec | None
) -> ObservableSpec:
    frozen, origin = None, None
    if reference := observable.reference:
        origin = f"{reference.order} of {reference.store}"
        if stored and stored.map_origin == origin and isinstance(stored.basis.map, RectifiedMap):
            frozen = stored.basis.map
        else:
            try:
                location = absolute(reference.store, analysis.folder)
                frozen = reference_map(location, reference.order, name)
                observable.basis(frozen)
            except MomdistError as error:
                message = f"{analysis.path}: the reference of observable {name!r}: {error}"
                raise UsageError(message) from None
        if (frozen.knots[0], frozen.knots[-1]) != observable.range:
            raise UsageError(f"{analysis.path}: observable {name!r}: range is not the store's")
    return ObservableSpec(
        value=analysis.canonical(observable.value),
        where=_canonical(analysis, observable.where),
        basis=observable.basis(frozen),
        label=observable.label,
        unit=observable.unit,
        map_origin=origin,
        breaks=observable.breaks,
        symmetric=observable.symmetric,
        restrict=observable.restrict,
    )


def _part(analysis: Analysis, part: Part) -> PartSpec:
    asked = part.variations
    return PartSpec(
        weight=_canonical(analysis, part.weight) or column_expression("weight"),
        group="group" if part.group is None else part.group or None,
        where=_canonical(analysis, part.where),
        requested_variations=repr(asked if isinstance(asked, str) else sorted(asked))
        if asked
        else "",
        seeds=spans_of(part.seed_list),
    )


def _canonical(analysis: Analysis, expression: str | None) -> str | None:
    return None if expression is None else analysis.canonical(expression)
