"""What a run points out when its store and its analysis file have drifted apart."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from momdist.arrays import Bools
from momdist.errors import MomdistError
from momdist.runs.writer import Writer
from momdist.shards.jobs import lacking_in
from momdist.shards.planning import generator_text
from momdist.store.admitting.twins import TwinIndex
from momdist.store.entries import Failure
from momdist.store.index.roster import Roster
from momdist.store.ledger import Ledger
from momdist.store.locations import absolute
from momdist.store.store import Store

if TYPE_CHECKING:
    from momdist.analysis.model import Analysis


def report_unreadable(writer: Writer) -> None:
    """Older files may lack the column of a new observable. If all do, it is taken for a slip."""
    outcome, ledger = writer.outcome, writer.store.ledger
    files = defaultdict(list)
    for cause, location in outcome.unreadable:
        files[cause].append(location)
    outcome.unreadable = []
    if not files:
        return
    schema = writer.store.schema
    blocks = {(part, block) for part, layout in ledger.stacks for block in layout.places}
    nowhere = [
        o
        for o in schema.observables
        if all((p, schema.block(p, o)) not in blocks for p in schema.parts)
    ]
    for cause, locations in files.items():
        who = min(locations) + (f" and {len(locations) - 1} more" if locations[1:] else "")
        if any(f"{name!r} needs" in cause for name in nowhere):
            outcome.failures.append(Failure("", f"a new observable of {who}", cause))
        else:
            outcome.warnings.append(f"a new observable does not count {who}: {cause}")


def drift_warnings(
    analysis: "Analysis", ledger: Ledger, is_input: Callable[[Roster], Bools]
) -> Iterator[str]:
    assert ledger.schema is not None
    everything = Roster.of(ledger)
    unseen = everything[~is_input(everything)]
    for name, part in analysis.parts.items():
        kinds = everything.of_part(name).kinds
        # Inputs are often deleted once they are merged, so these count; but they may be outdated.
        absent = unseen.of_part(name)
        if absent and (part.inputs or part.seeds is not None):
            yield (
                f"part {name}: shards that are not among the inputs still count ({len(absent)}, "
                f"such as {absent.first_by_name().name}); `momdist retract` takes shards out"
            )
        current = ("", generator_text(analysis, name))
        if outdated := sum(n for kind, n in kinds.items() if kind.generator not in current):
            yield (
                f"part {name}: shards from another version of the generator still count "
                f"({outdated}); if its physics has changed, give the part a new name"
            )
        seeds = [
            (n, {b for own in k.layouts for b in own.places})
            for k, n in kinds.items()
            if k.generator
        ]
        if old := sum(n for n, blocks in seeds if lacking_in(ledger.schema, name, blocks)):
            yield (
                f"part {name}: seeds that were run before an observable was added lack it ({old}). "
                "Further seeds will have it, and --rerun-seeds runs these again"
            )
    for store in {o.reference.store for o in analysis.observables.values() if o.reference}:
        with contextlib.suppress(MomdistError):  # the map is frozen, so its store may be gone
            pilot = TwinIndex().following(Store.open(absolute(store, analysis.folder)).ledger)
            if parts := sorted({s.part for s in ledger.active() if any(pilot.twins(s))}):
                yield (
                    f"the rectified map was made from the events of {parts}, in {store}. It has "
                    "absorbed their noise, so their band is too narrow: make it from other seeds"
                )
