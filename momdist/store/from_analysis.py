"""The schema that an analysis file asks for."""

from momdist.analysis.model import Analysis, Observable, Part
from momdist.analysis.tree import column_expression
from momdist.core.rectified_map import RectifiedMap
from momdist.errors import MomdistError, UsageError
from momdist.store.finalizing import reference_map
from momdist.store.locations import absolute
from momdist.store.schema import Mismatch, ObservableSpec, PartSpec, Schema
from momdist.store.schema_merging import spans_of, updated
from momdist.store.store import Draft, Store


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


def adopt(draft: Draft, schema: Schema, analysis: Analysis, location: str) -> None:
    """Make the analysis the store's own, or say in what it differs."""
    ledger = draft.ledger
    try:
        ledger.schema = updated(ledger.schema, ledger.filled_parts, schema)
    except Mismatch as error:
        raise UsageError(
            f"{analysis.path} does not fit {location}: {error}. Sums made with other settings "
            "cannot be pooled; write to a new store"
        ) from None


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
