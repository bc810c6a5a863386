"""A merge: the union of stores."""

import contextlib
from collections.abc import Iterable, Sequence

from momdist.errors import MomdistError, UsageError
from momdist.results.result import Result
from momdist.runs.analysis_schema import give_analysis
from momdist.runs.founding import settle_schema
from momdist.runs.writer import Writer
from momdist.shards.planning import Plan, find_stores, plan_merge
from momdist.store.locations import FileState, Location, is_url
from momdist.store.schema import Schema
from momdist.store.store import Store

_SMALL_MERGE_BYTES = 2 << 30  # less is merged before a local cluster would have started and won


def merge_stores(
    writer: Writer, sources: Iterable[Location], analysis: Location | None = None
) -> Result | None:
    states, unmatched = find_stores(sources)
    if unmatched and not writer.settings.skip_bad:
        raise UsageError(f"no store matches {unmatched[0].location!r}")
    if analysis is not None:
        give_analysis(writer, analysis, first_schema(states))
    writer.forget_vanished_stores()
    plan = plan_stores(writer, states)
    plan.outcome.failures += unmatched
    size = sum(job.size or 0 for job in plan.jobs)
    remote = any(is_url(job.location) for job in plan.jobs[:: len(plan.jobs) // 8 + 1])
    small = size < _SMALL_MERGE_BYTES and not (remote and len(plan.jobs) > 100)
    writer.execute(plan, here=small and writer.settings.cluster.is_default)
    return writer.finish()


def first_schema(states: Sequence[FileState]) -> Schema | None:
    """That of the first whole store. It knows the bins of histogram files that are not at hand."""
    for state in states:
        with contextlib.suppress(MomdistError):  # the merge will name the cause
            if (store := Store.open(state.location)).ledger.shards:
                return store.schema
    return None


def plan_stores(writer: Writer, states: Sequence[FileState]) -> Plan:
    plan = plan_merge(writer.store, states)
    settle_schema(writer, list(dict.fromkeys(job.location for job in plan.jobs)))
    return plan
