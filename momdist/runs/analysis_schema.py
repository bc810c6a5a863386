"""The schema that an analysis file asks for."""

from dataclasses import replace

from momdist.analysis.expressions.tree import column_expression
from momdist.analysis.loading import load_analysis
from momdist.analysis.many_parts import with_parts
from momdist.analysis.model import Analysis, FileBins, Observable, PairObservable, Part, SeedKind
from momdist.errors import MomdistError, UsageError
from momdist.results.finalizing import reference_map
from momdist.runs.file_bins import with_file_bins
from momdist.runs.writer import Writer
from momdist.store.admitting.normalizations import departs, rule_text, rules_by_part
from momdist.store.ledger import Ledger
from momdist.store.locations import Location, absolute
from momdist.store.schema import Mismatch, ObservableSpec, PartSpec, RatioSpec, Schema
from momdist.store.schema_merging import spans_of, updated, with_seeds
from momdist.store.store import Draft, Store
from momdist.sums.rectified_map import RectifiedMap


def with_stored_parts(analysis: Analysis, ledger: Ledger) -> Analysis:
    """A pattern gives the parts that the store holds too, though their folders be gone."""
    if not analysis.patterns:
        return analysis
    try:
        return with_parts(analysis, ledger.filled_parts)
    except UsageError as error:
        raise UsageError(f"{analysis.path}: {error}") from None


def schema_for(analysis: Analysis, store: Store) -> Schema:
    """A map that the store has frozen stays, even if its reference has grown since."""
    stored = store.schema.observables if store.ledger.shards else {}
    return Schema(
        observables={
            name: _observable(
                analysis, name, own, stored.get(name, stored.get(own.renamed_from or ""))
            )
            for name, own in analysis.observables.items()
        },
        parts={name: _part(analysis, name, part) for name, part in analysis.parts.items()},
        orders=analysis.orders,
        reference=analysis.reference,
        text=analysis.text,
        order_rules=analysis.order_rules,
        patterns={name: _part(analysis, name, part) for name, part in analysis.patterns.items()},
        is_own=True,
        ratios=tuple(RatioSpec(name, **dict(ratio)) for name, ratio in analysis.ratios.items()),
    )


def adopt_analysis(writer: Writer, analysis: Analysis, schema: Schema) -> Schema:
    """Make the analysis the store's own, and return the schema that then holds."""
    former = {name: o.renamed_from for name, o in analysis.observables.items() if o.renamed_from}

    def decide(draft: Draft) -> None:
        adopted, names = updated(draft.ledger, schema, former)
        if names:
            draft.rename_parts(names)
        draft.ledger.schema = adopted
        for key in list(draft.ledger.failures):
            if key[0] and key[0] not in analysis.parts:
                draft.clear_failure(key)

    try:
        writer.store.change(writer.action, decide)
    except Mismatch as error:
        raise UsageError(f"{analysis.path} does not fit {writer.store.location}: {error}") from None
    return writer.store.schema


def give_analysis(writer: Writer, path: Location, elsewhere: Schema | None = None) -> None:
    """The same for `--analysis`, which reads no event and so can redo none."""
    ledger = writer.store.ledger
    analysis = with_stored_parts(load_analysis(path), ledger)
    analysis = with_file_bins(analysis, ledger, elsewhere=elsewhere)
    schema, rules = schema_for(analysis, writer.store), rules_by_part(ledger)
    for name, spec in schema.parts.items():
        for stored in (name, *spec.former_names):
            odd = [rule for rule, own in rules[stored] if departs(spec.normalization, rule, own)]
            if odd and not writer.settings.replace:
                asked = repr(spec.normalization) if spec.normalization else "not set"
                raise UsageError(
                    f"{analysis.path} does not fit {writer.store.location}: part {name!r}: "
                    f"normalization is {asked}"
                    f", but its stored shards were made with {min(odd)!r}. Set it back, or redo "
                    "them and run or merge with --replace"
                )
            if ledger.schema and stored in ledger.schema.parts and spec.seeds:
                # Those that a run to a precision has added.
                schema = schema.with_part(name, with_seeds(spec, ledger.schema.parts[stored].seeds))
    adopt_analysis(writer, analysis, schema)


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
                frozen = reference_map(location, reference.order, name, observable.renamed_from)
                observable.basis(frozen)
            except MomdistError as error:
                message = f"{analysis.path}: the reference of observable {name!r}: {error}"
                raise UsageError(message) from None
        if (frozen.knots[0], frozen.knots[-1]) != observable.range:
            raise UsageError(f"{analysis.path}: observable {name!r}: range is not the store's")
    spec = ObservableSpec(
        value=analysis.canonical(observable.value),
        where=_canonical(analysis, observable.where),
        basis=observable.basis(frozen),
        label=observable.label,
        unit=observable.unit,
        map_origin=origin,
        breaks=observable.breaks,
        symmetric=observable.symmetric,
        restrict=observable.restrict,
        **analysis.file_bins.get(name, FileBins())._asdict(),
        factor=_canonical(analysis, observable.factor),
        jointly_with=observable.jointly_with,
    )
    if not isinstance(observable, PairObservable):
        return spec
    y = observable.y
    return replace(
        spec,
        basis=observable.plane(),
        label=spec.label or observable.value,
        y_value=analysis.canonical(y.value),
        y_label=y.label or y.value,
        y_unit=y.unit,
    )


def _part(analysis: Analysis, name: str, part: Part) -> PartSpec:
    asked = part.variations
    return PartSpec(
        weight=_canonical(analysis, part.weight) or column_expression("weight"),
        group="group" if part.group is None else part.group or None,
        where=_canonical(analysis, part.where),
        requested_variations=repr(asked if isinstance(asked, str) else sorted(asked))
        if asked
        else "",
        seeds=spans_of(part.seed_list),
        normalization=rule_text(part.normalization),
        allow_inconsistent=part.allow_inconsistent,
        allow_shared_seeds=part.allow_shared_seeds,
        former_names=(part.renamed_from,) if part.renamed_from else (),
        skip=part.skip,
        binned=bool(part.histograms),
        unit=part.unit,
        divided=part.divided,
        variation_names=part.variation_names,
        **analysis.seed_kinds.get(name, SeedKind())._asdict(),
    )


def _canonical(analysis: Analysis, expression: str | None) -> str | None:
    return None if expression is None else analysis.canonical(expression)
