"""The service's loop: find what has landed, read it, finalize."""

import logging
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from momdist.analysis.loading import load_analysis
from momdist.analysis.model import Analysis, Observable
from momdist.cluster.sharing import Workers
from momdist.cluster.startup import check_files
from momdist.cluster.waves import Stopped
from momdist.errors import MomdistError, StoreError, UsageError
from momdist.results.finalizing import finalize
from momdist.results.result import doubts
from momdist.runs.analysis_schema import adopt_analysis, schema_for, with_stored_parts
from momdist.runs.drift import report_unreadable
from momdist.runs.file_bins import NoSeedsYet, with_file_bins
from momdist.runs.merge import first_schema, plan_stores
from momdist.runs.writer import Settings, Writer
from momdist.service.inbox import Inbox, store_stamp
from momdist.shards.histograms import HistogramJob
from momdist.shards.jobs import FileJob, PartialJob, SeedJob
from momdist.shards.planning import Plan, find_files, find_stores, plan_shards, refuse_shared_files
from momdist.store.entries import Key
from momdist.store.ledger import Ledger
from momdist.store.locations import FileState, absolute
from momdist.store.outcome import Outcome
from momdist.store.schema import Schema
from momdist.store.store import Store

_ACTION = "serve"
_LONGEST_BACKOFF = 300.0

log = logging.getLogger("momdist")


@dataclass
class Activity:
    """What the loop is doing, for the status page. Counts are since the service started."""

    working: bool = False
    waiting: int = 0
    """Inputs that were seen and are not read yet."""
    grown: int = 0
    """Files that are longer than what the store counts of them."""
    added: int = 0
    errors: int = 0
    last_look: float | None = None
    """When inputs were last looked for, in seconds since 1970."""
    problem: str | None = None
    """Why the last round failed."""
    store_at_fault: bool = False


@dataclass(frozen=True)
class _Adopted:
    """The analysis as the store has adopted it."""

    written: Analysis
    analysis: Analysis
    """With the stored parts that its patterns give."""
    schema: Schema
    store: Store


class Service:
    def __init__(
        self,
        analysis: Path,
        store: str,
        partials: Sequence[str],
        settings: Settings,
        settle_seconds: float,
    ) -> None:
        """Raises for a bad call. Whatever goes wrong later is logged, and tried again."""
        self.location, self.activity = absolute(store), Activity()
        self._path, self._partials, self._settings = analysis, partials, settings
        self._inbox = Inbox(settle_seconds)
        self._adopted: _Adopted | None = None
        self._finalized = self._retracted = 0
        self._refused: set[Key] = set()
        check_files(settings.cluster)
        loaded = load_analysis(analysis)
        if not (partials or any(part.inputs or part.seed_list for part in loaded.parts.values())):
            raise UsageError(f"{analysis}: no part has files to watch, and there is no --partials")
        self._adopt()

    def run(self, interval: float) -> None:
        """Until the settings' stop event is set."""
        stop, activity, backoff = self._settings.control.stop, self.activity, interval
        while not stop.is_set():
            try:
                # Listing a large folder must not keep a shared file system busy.
                pause, backoff = max(interval, 5 * self.step()), interval
                if activity.problem:
                    log.info("working again")
                activity.problem, activity.store_at_fault = None, False
            except Stopped:
                break
            except Exception as error:
                self._note(error)
                pause = backoff = min(2 * backoff, max(_LONGEST_BACKOFF, interval))
            sleep_unless(stop, pause)
        if self._adopted:
            self._finalize(self._adopted.store)

    def step(self) -> float:
        """One round. Returns the seconds that it took to look for inputs."""
        start, adopted = time.monotonic(), self._adopt()
        if _awaits_seeds(adopted) and not adopted.analysis.file_bins:
            self.activity.last_look = time.time()
            return time.monotonic() - start
        plan, partials = self._pending(adopted)
        stamps = {("", state.location): store_stamp(state) for state in partials}
        readers = [job for job in plan.jobs if isinstance(job, FileJob | HistogramJob | SeedJob)]
        stamps |= {(job.part, job.location): job.stamp or "" for job in readers}
        seeds = {(job.part, job.location) for job in readers if isinstance(job, SeedJob)}
        self._retry_refused(ledger := adopted.store.ledger)
        ready = self._inbox.ready(stamps, whole=seeds)
        self.activity.grown = len(plan.grown)
        self.activity.waiting, self.activity.last_look = self._inbox.waiting, time.time()
        looked = time.monotonic() - start
        parts = {*adopted.analysis.parts, *([""] if self._partials else [])}
        vanished = any(key[0] in parts and key not in stamps for key in ledger.failures)
        if ready or vanished:
            with Writer(self.location, _ACTION, self._settings) as writer:
                writer.forget_failures(parts, Plan([*plan.jobs, *map(PartialJob, partials)]))
                plan.jobs = [job for job in readers if (job.part, job.location) in ready]
                self._read(writer, plan, [s for s in partials if ("", s.location) in ready])
                self._inbox.mark(ready, tried=True)
                self._refused = (self._refused - ready) | set(writer.outcome.refused)
                self._retry_refused(writer.store.ledger)
                failed = writer.store.ledger.failures.keys()
                self.activity.grown = len(plan.grown - (ready - failed))
                self.activity.waiting = self._inbox.waiting
                self._finalize(adopted.store, writer.workers)
        self._finalize(adopted.store)
        return looked

    def _retry_refused(self, ledger: Ledger) -> None:
        """A shard that was replaced or retracted, by whomever, is no longer in their way."""
        retracted = sum(not entry.undone for entry in ledger.all_retractions)
        if retracted != self._retracted:
            self._inbox.mark(self._refused, tried=False)
            self._retracted, self._refused = retracted, set()

    def _adopt(self) -> _Adopted:
        """The analysis is read in every round, so that a new part needs no restart."""
        written = load_analysis(self._path)
        before = self._adopted
        if before is None or before.written != written or _awaits_seeds(before):
            with Writer(self.location, _ACTION, self._settings) as writer:
                analysis = self._completed(written, writer.store.ledger)
                if before is None or (before.written, before.analysis) != (written, analysis):
                    schema = adopt_analysis(writer, analysis, schema_for(analysis, writer.store))
                    self._adopted = _Adopted(written, analysis, schema, writer.store)
                    self._inbox.clear()
        assert self._adopted is not None
        self._adopted.store.refresh()
        return self._adopted

    def _completed(self, written: Analysis, ledger: Ledger) -> Analysis:
        """Until a first seed gives the bins, the store gets mere names, and nothing is read."""
        analysis = with_stored_parts(written, ledger)
        if not any(part.histograms for part in analysis.parts.values()):
            return analysis
        partial = None if ledger.shards else first_schema(find_stores(self._partials)[0])
        try:
            return with_file_bins(analysis, ledger, elsewhere=partial)
        except NoSeedsYet:
            if ledger.shards:
                raise
        blank = Observable(value="0", range=(0.0, 1.0))
        return replace(analysis, observables=dict.fromkeys(analysis.observables, blank))

    def _pending(self, adopted: _Adopted) -> tuple[Plan, list[FileState]]:
        """The jobs and the partial stores that the store lacks. A glob may match nothing yet."""
        analysis, ledger = adopted.analysis, adopted.store.ledger
        files, _ = find_files(analysis)
        refuse_shared_files(analysis, adopted.schema, files)
        seeds = {name: part.seed_list for name, part in analysis.parts.items()}
        plan = plan_shards(analysis, adopted.schema, ledger, files, seeds)
        plan.outcome = Outcome()
        for job in plan.jobs:
            known = ledger.inputs.get((job.part, job.location))
            counts = known and any(ledger.is_active((p, i)) for p, i in known.shards)
            if known and counts and job.size and job.size > int(known.stamp.partition(":")[0]):
                plan.grown.add((job.part, job.location))

        def is_new(state: FileState) -> bool:
            known = ledger.inputs.get(key := ("", state.location))
            return not known or known.stamp != state.stamp or key in ledger.failures

        stores, _ = find_stores(self._partials)
        return plan, [
            state for state in stores if state.location != self.location and is_new(state)
        ]

    def _read(self, writer: Writer, plan: Plan, partials: list[FileState]) -> None:
        self.activity.working = True
        try:
            writer.execute(plan)
            report_unreadable(writer)
            writer.execute(plan_stores(writer, partials), here=writer.settings.cluster.is_default)
        finally:
            self.activity.working = False
            self.activity.added += writer.outcome.added
            _log_outcome(writer, plan.grown)

    def _finalize(self, store: Store, workers: Workers | None = None) -> None:
        store.refresh()
        if store.ledger.shards and store.ledger.number != self._finalized:
            digest = (result := finalize(store, self._settings.combine, spread=workers)).digest
            for part, doubt in doubts(result).items():
                log.error("do not use the numbers of part %s: %s", part, doubt)
            self._finalized = store.ledger.number
            log.info("finalized: %d shards, digest %s", store.ledger.active_count, digest)

    def _note(self, error: Exception) -> None:
        activity = self.activity
        problem = str(error) if isinstance(error, MomdistError | OSError) else repr(error)
        if problem != activity.problem:
            log.error("%s (will try again)", problem)
        activity.errors += 1
        activity.problem, activity.store_at_fault = problem, isinstance(error, StoreError)
        if activity.store_at_fault:  # it may be repaired or replaced by then
            self._adopted, self._finalized = None, 0


def _awaits_seeds(adopted: _Adopted) -> bool:
    """What a part's histograms are is settled only with its first shard."""
    counts = adopted.store.ledger.counts
    return any(part.histograms and not counts[n] for n, part in adopted.analysis.parts.items())


def _log_outcome(writer: Writer, grown: set[Key]) -> None:
    outcome = writer.outcome
    for warning in dict.fromkeys(outcome.warnings):
        log.warning("%s", warning)
    for failure in sorted(outcome.failures):
        fragment = (failure.part, failure.location) in grown
        note = ". What was read of it earlier is still in the store" if fragment else ""
        log.warning("left out %s%s", failure, note)
    if outcome.replaced and grown:
        log.warning("some files grew after they were read; a longer --settle would wait for them")
    if outcome != Outcome():
        log.info("shards: %s", outcome)


def sleep_unless(stop: threading.Event, seconds: float) -> None:
    """`stop.wait` holds a lock at times, on which a signal handler that sets `stop` would hang."""
    end = time.monotonic() + seconds
    while not stop.is_set() and (left := end - time.monotonic()) > 0:
        time.sleep(min(left, 0.2))
