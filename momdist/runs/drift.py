"""What a run points out when its store and its analysis file have drifted apart."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from momdist.errors import MomdistError
from momdist.shards.planning import generator_text
from momdist.store.ledger import Ledger, Shard
from momdist.store.locations import absolute
from momdist.store.store import Store
from momdist.store.twins import TwinIndex

if TYPE_CHECKING:
    from momdist.analysis.model import Analysis


def drift_warnings(
    analysis: "Analysis", ledger: Ledger, is_input: Callable[[Shard], bool]
) -> Iterator[str]:
    if others := [part for part in ledger.filled_parts if part not in analysis.parts]:
        yield f"the store keeps the parts {others}, which this analysis lacks; see [orders]"
    for name, part in analysis.parts.items():
        shards = list(ledger.active(name))
        # Inputs are often deleted once they are merged, so these count; but they may be outdated.
        absent = [shard.name for shard in shards if not is_input(shard)]
        if absent and (part.files or part.seeds is not None):
            yield (
                f"part {name}: shards that are not among the inputs still count ({len(absent)}, "
                f"such as {min(absent)}); `momdist retract` takes shards out"
            )
        current = ("", generator_text(analysis, name))
        if outdated := [shard for shard in shards if shard.generator not in current]:
            yield (
                f"part {name}: shards from another version of the generator still count "
                f"({len(outdated)}); if its physics has changed, write to a new store"
            )
    for store in {o.reference.store for o in analysis.observables.values() if o.reference}:
        with contextlib.suppress(MomdistError):  # the map is frozen, so its store may be gone
            pilot = TwinIndex().following(Store.open(absolute(store, analysis.folder)).ledger)
            if parts := sorted({s.part for s in ledger.active() if any(pilot.twins(s))}):
                yield (
                    f"the rectified map was made from the events of {parts}, in {store}. It has "
                    "absorbed their noise, so their band is too narrow: make it from other seeds"
                )
