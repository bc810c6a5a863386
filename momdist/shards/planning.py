"""Finding the inputs of a run or a merge, and leaving out what the store has already read."""

import contextlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from momdist.analysis.expressions.user_code import source_hash
from momdist.errors import MomdistError, UsageError
from momdist.shards.histograms import HistogramJob, histogram_jobs
from momdist.shards.jobs import (
    CopyJob,
    FileJob,
    Job,
    PartFiles,
    PartialJob,
    SeedJob,
    lacking_observables,
)
from momdist.store.admitting.presence import Presence
from momdist.store.admitting.twins import correlation_message
from momdist.store.backends.opening import open_backend
from momdist.store.commits import COMMITS
from momdist.store.delivery import Offer
from momdist.store.entries import Failure, Key, Shard
from momdist.store.ledger import Ledger
from momdist.store.locations import FileState, Location, absolute, expand, is_url
from momdist.store.nodes import METADATA, checksum
from momdist.store.outcome import Outcome
from momdist.store.packs import PACK_BYTES, Row, by_pack
from momdist.store.schema import Schema
from momdist.store.schema_merging import part_names
from momdist.store.store import Store

if TYPE_CHECKING:
    from momdist.analysis.model import Analysis

_WHOLE_STORE_BYTES = 1 << 20  # a folder this small is one job's partial, and is tracked as one
_SHARDS_COPIED_AT_ONCE = 4096
_NOT_IN_RECIPE = {
    *("files", "histograms", "seeds", "time_limit", "renamed_from", "skip"),
    *("allow_inconsistent", "allow_shared_seeds"),
    *("weight", "group", "where", "variations", "total"),
}


@dataclass
class Plan:
    jobs: list[Job] = field(default_factory=list)
    offers: list[Offer] = field(default_factory=list)
    """The schemas and retractions of large stores, which go in before any of their shards."""
    present: Presence = field(default_factory=Presence)
    """Stored shards that are still among the inputs, and where."""
    grown: set[Key] = field(default_factory=set)
    """Files that may take the place of what was read of them while they were being written."""
    outcome: Outcome = field(default_factory=Outcome)

    def add(self, ledger: Ledger, job: Job, stamp: str | None) -> list[Shard]:
        """Queue a job, unless the store has read this very input: then give its active shards."""
        known = ledger.inputs.get((job.part, job.location))
        if known is None or known.stamp != stamp or (job.part, job.location) in ledger.failures:
            self.jobs.append(job)
            return []
        keys = [(part, identity) for part, identity in known.shards]
        for key in keys:
            self.keep(ledger, key, job.location)
        return [ledger.shards[key] for key in keys if ledger.is_active(key)]

    def keep(self, ledger: Ledger, key: Key, location: str) -> None:
        if ledger.is_active(key):
            self.present.note(key, location)
            self.outcome.unchanged += 1
        else:
            self.outcome.retracted += 1


def find_files(analysis: "Analysis") -> tuple[dict[str, list[FileState]], list[Failure]]:
    """Each part's files, and the patterns that match none."""
    files: dict[str, list[FileState]] = {}
    unmatched = []
    for name, part in analysis.parts.items():
        found = {}
        for pattern in part.inputs:
            states = [state for state in expand(pattern, analysis.folder) if not state.is_folder]
            found.update({state.location: state for state in states})
            if not states:
                cause = f"no file matches {pattern!r} in {analysis.folder}"
                unmatched.append(Failure(name, pattern, cause))
        files[name] = list(found.values())
    return files, unmatched


def refuse_shared_files(
    analysis: "Analysis", schema: Schema, files: Mapping[str, Sequence[FileState]]
) -> None:
    for order, parts in schema.all_orders.items():
        readers: dict[str, str] = {}
        for part in parts:
            for state in files.get(part, ()):
                if (other := readers.setdefault(state.location, part)) != part:
                    message = correlation_message(order, other, part, state.location)
                    raise UsageError(f"{analysis.path}: {message}")


def plan_shards(
    analysis: "Analysis",
    schema: Schema,
    ledger: Ledger,
    files: Mapping[str, Sequence[FileState]],
    seeds: Mapping[str, Iterable[int]],
    *,
    batch_job: str | None = None,
    rerun_seeds: bool = False,
) -> Plan:
    """`batch_job` is the partial store of a job, whose scratch path other jobs may share.

    Stored files are read again for new observables. Seeds cost far more, so only if asked.
    """
    plan = Plan()
    for part, states in files.items():
        for job in _file_jobs(analysis, schema, part, states, batch_job):
            for stored in plan.add(ledger, job, job.stamp):
                if lacking_observables(schema, stored):
                    plan.jobs.append(replace(job, stored=stored))
    for part, numbers in seeds.items():
        recipe, generator = _recipe(analysis, part), generator_text(analysis, part)
        for seed in numbers:
            run = SeedJob(analysis, schema, part, seed, recipe, generator)
            for stored in plan.add(ledger, run, recipe):
                if rerun_seeds and lacking_observables(schema, stored):
                    plan.outcome.unchanged -= 1  # its job will count it
                    plan.jobs.append(run)
    return plan


def _file_jobs(
    analysis: "Analysis",
    schema: Schema,
    part: str,
    states: Sequence[FileState],
    batch_job: str | None,
) -> Iterator[FileJob | HistogramJob]:
    settings, recipe, exclusive = analysis.parts[part], _recipe(analysis, part), batch_job is None
    if settings.histograms:
        yield from histogram_jobs(settings, schema, part, states, recipe, exclusive)
        return
    shared = PartFiles(analysis, schema, part, recipe, batch_job)
    yield from (FileJob(shared, location, size, stamp) for location, size, stamp, _ in states)


def generator_text(analysis: "Analysis", part: str) -> str:
    """The function with its options, or the command; with a hash of the code, where it is found."""

    settings, code = analysis.parts[part], ""
    with contextlib.suppress(OSError, UsageError):
        if settings.generator:
            code = source_hash(analysis.folder, settings.generator)
        elif settings.command and os.sep in settings.command[0]:
            code = checksum((analysis.folder / settings.command[0]).read_bytes())
    call = settings.command or [
        f"{settings.generator}",
        json.dumps(settings.options, sort_keys=True),
    ]
    return " ".join([*call, f"#{code[:8]}"]).removesuffix(" #")


def _recipe(analysis: "Analysis", part: str) -> str:
    """The settings that change what an input gives, though not what its sums mean."""
    settings = analysis.parts[part].model_dump(exclude=_NOT_IN_RECIPE, exclude_defaults=True)
    return checksum(ascii(sorted(settings.items())).encode())[:8]


def find_stores(sources: Iterable[Location]) -> tuple[list[FileState], list[Failure]]:
    """The stores that paths, globs, folders and @lists name, and the names that give none."""
    found: dict[str, FileState] = {}
    unmatched = []
    for pattern in _listed(sources):
        states = [store for state in expand(pattern) for store in _stores_in(state)]
        found.update({state.location: state for state in states})
        if not states:
            unmatched.append(Failure("", pattern, "no store matches this"))
    return list(found.values()), unmatched


def _listed(sources: Iterable[Location]) -> Iterator[str]:
    for source in (os.fspath(source) for source in sources):
        if not source.startswith("@") or os.path.exists(source):
            yield source
            continue
        try:
            with open(source[1:], "rb") as file:
                data = file.read()
            text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        except (OSError, UnicodeError) as error:
            raise UsageError(f"cannot read the list {source[1:]}: {error}") from None
        for line in (line.strip().strip('"') for line in text.splitlines()):
            if line and not line.startswith("#"):
                # Lists are made both by `ls` in the working folder and by hand beside the stores.
                beside = absolute(line, os.path.dirname(source[1:]))
                yield line if is_url(line) or expand(line) or not expand(beside) else beside


def _stores_in(state: FileState) -> Iterator[FileState]:
    try:
        names = open_backend(state.location).children("") if state.is_folder else [METADATA]
    except OSError:
        names = [METADATA]  # opening it as a store will name the cause
    if METADATA in names or COMMITS in names:
        yield state
        return
    pattern = (f"{state.location}/*",) if is_url(state.location) else ("*", state.location)
    for child in expand(*pattern):
        if child.is_folder or child.location.endswith(".zip"):
            yield from _stores_in(child)


def plan_merge(store: Store, sources: Iterable[FileState]) -> Plan:
    plan, ledger = Plan(), store.ledger
    itself = os.path.realpath(store.location)
    for state in sources:
        name = os.path.basename(state.location)
        if name == os.path.basename(itself) and os.path.realpath(state.location) == itself:
            plan.outcome.unchanged += ledger.active_count
        elif state.is_folder or state.size > PACK_BYTES:
            try:
                _plan_copy(plan, ledger, Store.open(state.location))
            except MomdistError as error:
                plan.outcome.failures.append(Failure.of("", state.location, error))
        else:
            plan.add(ledger, PartialJob(state), state.stamp)
    return plan


def _plan_copy(plan: Plan, ledger: Ledger, source: Store) -> None:
    theirs, schema = source.ledger, source.schema
    if theirs.failures:
        first = next(iter(theirs.failures.values()))
        plan.outcome.warnings.append(
            f"{source.location} has left out {len(theirs.failures)} of its inputs, such as {first}"
        )
    size = sum(8 * rows * width for rows, width in theirs.packs.values())
    if size <= _WHOLE_STORE_BYTES:
        state = FileState(source.location, size, theirs.history[-1]["id"])
        plan.add(ledger, PartialJob(state), state.stamp)
        return
    names, listed, missing = part_names(ledger.schema, schema), {}, list[Row]()
    jobs: list[Job] = []  # the plan gets them only if the whole ledger can be read
    for shard in theirs.shards.values():
        listed[shard.part] = shard
        known = ledger.shards.get((names.get(shard.part, shard.part), shard.identity))
        if known and shard.blocks <= known.blocks:
            plan.keep(ledger, known.key, source.location)
        else:
            missing.append((shard, shard.pieces[0]))
        if len(missing) == _SHARDS_COPIED_AT_ONCE:
            jobs += _copy_jobs(source, missing)
            missing = []
    # Shards that both hold are not copied, but their parts must still agree.
    named = {(r.part, i) for r in theirs.all_retractions for i in (r.identity, r.successor)}
    entries = [*listed.values(), *filter(None, map(theirs.shards.get, named))]
    plan.offers.append(
        Offer("", source.location, None, schema, [], theirs.all_retractions, entries)
    )
    plan.jobs += [*jobs, *_copy_jobs(source, missing)]


def _copy_jobs(source: Store, rows: list[Row]) -> Iterator[CopyJob]:
    for own in by_pack(rows).values():
        yield CopyJob.of(source.location, source.schema, [shard for shard, _ in own])
