"""A merge: the union of stores."""

import contextlib
from collections.abc import Iterable, Sequence

from momdist.errors import MomdistError, UsageError
from momdist.results.result import Result
from momdist.runs.writer import Writer
from momdist.shards.planning import Plan, find_stores, plan_merge
from momdist.store.delivery import Offer
from momdist.store.locations import FileState, Location, is_url
from momdist.store.store import Store

_SMALL_MERGE_BYTES = 2 << 30  # less is merged before a local cluster would have started and won


def merge_stores(writer: Writer, sources: Iterable[Location]) -> Result | None:
    states, unmatched = find_stores(sources)
    if unmatched and not writer.settings.skip_bad:
        raise UsageError(f"no store matches {unmatched[0].location!r}")
    plan = plan_stores(writer, states)
    plan.outcome.failures += unmatched
    size = sum(job.size or 0 for job in plan.jobs)
    remote = any(is_url(job.location) for job in plan.jobs[:: len(plan.jobs) // 8 + 1])
    small = size < _SMALL_MERGE_BYTES and not (remote and len(plan.jobs) > 100)
    writer.execute(plan, here=small and writer.settings.cluster.is_default)
    return writer.finish()


def plan_stores(writer: Writer, states: Sequence[FileState]) -> Plan:
    """A new store takes its meaning from the first whole source, not from the fastest worker."""
    plan = plan_merge(writer.store, states)
    for state in () if writer.store.ledger.number else states:
        with contextlib.suppress(MomdistError):
            first = Store.open(state.location)
            if first.ledger.shards:
                writer.execute(Plan(offers=[Offer("", first.location, None, first.schema, [])]))
                break
    return plan
