"""The three ways in which shards reach a store: a run, one batch job's partial, and a merge."""

import contextlib
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from types import TracebackType
from typing import TYPE_CHECKING, Self

from momdist.cluster.cautions import cautions
from momdist.cluster.engine import FAN_IN, Control, Engine
from momdist.cluster.jobs import Job
from momdist.cluster.planning import (
    Plan,
    find_files,
    find_stores,
    plan_merge,
    plan_shards,
    refuse_shared_files,
)
from momdist.cluster.reduction import run_on
from momdist.cluster.startup import ClusterOptions, Connection, connect
from momdist.errors import MomdistError, UsageError
from momdist.store.admission import Admission
from momdist.store.harvest import Harvest, Offer
from momdist.store.ledger import Failure, Shard
from momdist.store.locations import FileState, Location, expand, is_url
from momdist.store.outcome import Outcome
from momdist.store.schema import Schema
from momdist.store.schema_merging import with_seeds
from momdist.store.store import Draft, Store

if TYPE_CHECKING:
    from momdist.analysis.model import Analysis

_SMALL_MERGE_BYTES = 2 << 30  # less is merged before a local cluster would have started and won


@dataclass(frozen=True)
class Settings:
    cluster: ClusterOptions = field(default_factory=ClusterOptions)
    fan_in: int = FAN_IN
    skip_bad: bool = False
    replace: bool = False
    control: Control = field(default_factory=Control)

    def __post_init__(self) -> None:
        if self.fan_in < 2:
            raise UsageError(f"the fan-in must be at least 2, not {self.fan_in}")


class Writer:
    """Adds shards to one store. The cluster starts with the first job, and ends with this."""

    def __init__(self, location: Location, action: str, settings: Settings) -> None:
        self.store, self.settings = Store.open_or_new(location), settings
        self._action = action
        self._admission = Admission(self.store, action, settings.replace)
        self._engine = Engine(self._admission, settings.control, settings.fan_in)
        self._stack = contextlib.ExitStack()
        self._connection: Connection | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self.disconnect()

    @property
    def outcome(self) -> Outcome:
        return self._engine.outcome

    @property
    def has_failed(self) -> bool:
        """Whether inputs were left out unexcused, or nothing at all could be read."""
        outcome = self.outcome
        read = outcome.added + outcome.unchanged + outcome.duplicates + outcome.retracted
        return not read or bool(outcome.failures and not self.settings.skip_bad)

    def has_seen(self, shard: Shard) -> bool:
        """Whether a stored shard was among this writer's inputs."""
        return shard.key in self._admission.present

    def disconnect(self) -> None:
        self._connection = None
        self._stack.close()

    def adopt(self, analysis: "Analysis", schema: Schema) -> Schema:
        """Make the analysis the store's own, and return the schema that then holds."""
        from momdist.store.from_analysis import adopt

        self.store.change(self._action, lambda d: adopt(d, schema, analysis, self.store.location))
        return self.store.schema

    def forget_failures(self, parts: Iterable[str], plan: Plan) -> None:
        """Inputs that failed once, and are no longer among these parts' inputs, do not matter."""
        pending, chosen = {(job.part, job.location) for job in plan.jobs}, set(parts)

        def decide(draft: Draft) -> None:
            for key in [k for k in draft.ledger.failures if k[0] in chosen and k not in pending]:
                draft.clear_failure(key)

        if self.store.ledger.failures:
            self.store.change(self._action, decide)

    def execute(self, plan: Plan, *, here: bool = False) -> None:
        engine = self._engine
        failures, plan.outcome.failures = plan.outcome.failures, []
        engine.outcome += plan.outcome
        for key, location in plan.present:
            self._admission.present[key].add(location)
        self._admission.grown |= plan.grown
        jobs = plan.jobs
        if plan.offers or failures:
            engine.commit(Harvest(offers=plan.offers, failures=failures))
            refused = {f.location for f in engine.outcome.failures} & {
                o.location for o in plan.offers
            }
            jobs = [job for job in jobs if job.location not in refused]
        if not jobs:
            return
        if here or self.settings.cluster.workers == 0:
            engine.run_here(jobs)
        else:
            run_on(self._connect(jobs), engine, jobs)

    def _connect(self, jobs: Sequence[Job]) -> Connection:
        if self._connection is None:
            self._connection = self._stack.enter_context(connect(self.settings.cluster, jobs))
        return self._connection


def run_analysis(
    writer: Writer, analysis: "Analysis", *, with_recorded_seeds: bool = False
) -> None:
    """Read whatever the analysis names and the store lacks, and if asked its planned seeds."""
    from momdist.store.from_analysis import schema_for

    if not any(part.files or part.seed_list for part in analysis.parts.values()):
        raise UsageError(f"{analysis.path}: no part has files, a generator or a command to run")
    files, unmatched = find_files(analysis)
    if unmatched and not writer.settings.skip_bad:
        raise UsageError(f"{analysis.path}: part {unmatched[0].part!r}: {unmatched[0].cause}")
    schema = schema_for(analysis, writer.store)
    refuse_shared_files(analysis, schema, files)
    generated = [name for name, part in analysis.parts.items() if part.seeds is not None]
    if with_recorded_seeds and (recorded := writer.store.ledger.schema):
        for name in recorded.parts.keys() & generated:
            spec = with_seeds(schema.parts[name], recorded.parts[name].seeds)
            schema = schema.with_part(name, spec)
    schema = writer.adopt(analysis, schema)
    seeds = {name: schema.parts[name].seed_list for name in generated}
    plan = plan_shards(analysis, schema, writer.store.ledger, files, seeds)
    writer.forget_failures(analysis.parts, plan)
    plan.outcome.failures += unmatched
    writer.execute(plan)
    writer.outcome.warnings += cautions(analysis, writer.store.ledger, writer.has_seen)


def accumulate_files(writer: Writer, analysis: "Analysis", part: str, names: list[str]) -> None:
    """Read some files of one part in this process. A store is created only for a whole shard."""
    from momdist.store.from_analysis import schema_for

    store, states, unmatched = writer.store, {}, []
    for name in names:
        found = [FileState(name, 0, "")] if _is_pipe(name) else expand(name)
        found = [state for state in found if not state.is_folder]
        states.update({state.location: state for state in found})
        if not found:
            unmatched.append(Failure(part, name, "no file matches this"))
    if unmatched and not writer.settings.skip_bad:
        raise UsageError(f"no file matches {unmatched[0].location!r}")
    schema = schema_for(analysis, store)
    if store.ledger.number:
        schema = writer.adopt(analysis, schema)
    files = {part: list(states.values())}
    plan = plan_shards(analysis, schema, store.ledger, files, {}, batch_job=store.location)
    plan.outcome.failures += unmatched
    writer.execute(plan, here=True)


def merge_stores(writer: Writer, sources: Iterable[Location]) -> None:
    states, unmatched = find_stores(sources)
    if unmatched and not writer.settings.skip_bad:
        raise UsageError(f"no store matches {unmatched[0].location!r}")
    plan = plan_stores(writer, states)
    plan.outcome.failures += unmatched
    size = sum(job.size or 0 for job in plan.jobs)
    remote = any(is_url(job.location) for job in plan.jobs[:: len(plan.jobs) // 8 + 1])
    small = size < _SMALL_MERGE_BYTES and not (remote and len(plan.jobs) > 100)
    writer.execute(plan, here=small and writer.settings.cluster.is_default)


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


def _is_pipe(name: str) -> bool:
    return name == "-" or (
        os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name))
    )
