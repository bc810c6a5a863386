"""Executing plans, here or on a cluster, and committing what they deliver to one store."""

import contextlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from types import TracebackType
from typing import Self

from momdist.arrays import Bools
from momdist.cluster.options import ClusterOptions
from momdist.cluster.reduction import run_on
from momdist.cluster.sharing import Workers
from momdist.cluster.startup import Connection, connect
from momdist.cluster.waves import Control, WaveCommitter
from momdist.errors import MomdistError
from momdist.results.finalizing import finalize
from momdist.results.parts.combining import MEAN, checked
from momdist.results.result import Result
from momdist.runs.false_seeds import retract_false_seeds
from momdist.shards.jobs import Job
from momdist.shards.planning import Plan
from momdist.store.admitting.admission import Admission
from momdist.store.delivery import Delivery
from momdist.store.index.roster import Roster
from momdist.store.locations import Location, expand
from momdist.store.outcome import Outcome
from momdist.store.store import Draft, Store


@dataclass(frozen=True)
class Settings:
    cluster: ClusterOptions = field(default_factory=ClusterOptions)
    skip_bad: bool = False
    replace: bool = False
    control: Control = field(default_factory=Control)
    rerun_seeds: bool = False
    combine: str = MEAN

    def __post_init__(self) -> None:
        checked(self.combine)


def _forget_vanished_stores(draft: Draft) -> None:
    for part, location in list(draft.ledger.failures):
        with contextlib.suppress(MomdistError):  # a place that cannot be listed may still hold it
            if not part and not expand(location):
                draft.clear_failure((part, location))


class Writer:
    """Adds shards to one store. The cluster starts with the first job, and ends with this."""

    def __init__(
        self,
        location: Location,
        action: str,
        settings: Settings,
        *,
        must_exist: bool = False,
        lazy: bool = False,
    ) -> None:
        """A `lazy` result is only printed, and so need not hold the store's sums."""
        self._lazy = lazy
        self.store = Store.open(location) if must_exist else Store.open_or_new(location)
        self.settings, self.action = settings, action
        self._admission = Admission(self.store, action, settings.replace)
        self._committer = WaveCommitter(self._admission, settings.control, settings.cluster.fan_in)
        self._stack = contextlib.ExitStack()
        self._connection: Connection | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._disconnect()

    @property
    def outcome(self) -> Outcome:
        return self._committer.outcome

    @property
    def has_failed(self) -> bool:
        """Whether inputs were left out unexcused, or nothing at all could be read."""
        outcome = self.outcome
        read = outcome.added + outcome.unchanged + outcome.duplicates + outcome.retracted
        return not read or bool(outcome.failures and not self.settings.skip_bad)

    def has_seen(self, shards: Roster) -> Bools:
        """Whether each stored shard was among this writer's inputs."""
        return self._admission.present.has(shards.column("key"))

    def forget_failures(self, parts: Iterable[str], plan: Plan) -> None:
        """Inputs that failed once, and are no longer among these parts' inputs, do not matter."""
        failed, chosen = self.store.ledger.failures, set(parts)
        places = ((job.part, job.location) for job in plan.jobs)
        pending = set(places) if failed else set()

        def decide(draft: Draft) -> None:
            for key in [k for k in draft.ledger.failures if k[0] in chosen and k not in pending]:
                draft.clear_failure(key)

        if failed:
            self.store.change(self.action, decide)

    def forget_vanished_stores(self) -> None:
        """A partial that failed and was then deleted is no input any more."""
        if self.store.ledger.failures:
            self.store.change(self.action, _forget_vanished_stores)

    def execute(self, plan: Plan, *, here: bool = False) -> None:
        """This uses up the plan's jobs."""
        committer = self._committer
        failures, plan.outcome.failures = plan.outcome.failures, []
        committer.outcome += plan.outcome
        self._admission.present.update(plan.present)
        self._admission.grown |= plan.grown
        jobs = plan.jobs
        if plan.offers or failures:
            committer.commit(Delivery(offers=plan.offers, failures=failures))
            refused = {f.location for f in committer.outcome.failures} & {
                o.location for o in plan.offers
            }
            jobs[:] = [job for job in jobs if job.location not in refused]
        if jobs:
            self._run(jobs, here)
        self.store.write_index()

    def _run(self, jobs: list[Job], here: bool) -> None:
        committer = self._committer
        if here or self.settings.cluster.workers == 0:
            committer.run_here(jobs)
        else:
            run_on(self._connect(jobs), committer, jobs)
        if self.store.ledger.shards:
            retract_false_seeds(self.store, self.action, self.outcome)

    def finish(self) -> Result | None:
        """Do the final step if the store has any shard."""
        self.settings.control.finished()
        if not self.store.ledger.shards:
            return None
        return finalize(self.store, self.settings.combine, lazy=self._lazy, spread=self.workers)

    @property
    def workers(self) -> Workers | None:
        """For the final step: the cluster if there is one, or if workers were asked for."""
        has_workers = self._connection is not None or self.settings.cluster.workers
        return Workers(lambda: self._connect([]).client) if has_workers else None

    def _disconnect(self) -> None:
        self._connection = None
        self._stack.close()

    def _connect(self, jobs: Sequence[Job]) -> Connection:
        if self._connection is None:
            self._connection = self._stack.enter_context(connect(self.settings.cluster, jobs))
        return self._connection
