"""A run, from top to bottom: analysis, schema, plan, execute, commit, finalize."""

import fnmatch
from collections.abc import Collection

from momdist.analysis.loading import load_analysis
from momdist.analysis.model import Analysis
from momdist.errors import UsageError
from momdist.results.result import Result
from momdist.runs.analysis_schema import adopt_analysis, schema_for, with_stored_parts
from momdist.runs.drift import drift_warnings, report_unreadable
from momdist.runs.file_bins import with_file_bins
from momdist.runs.target_error import Target, add_seeds_until, with_recorded_seeds
from momdist.runs.writer import Writer
from momdist.shards.planning import find_files, plan_shards, refuse_shared_files
from momdist.store.entries import Failure
from momdist.store.ledger import Ledger
from momdist.store.locations import FileState, Location, absolute


def run_analysis(writer: Writer, path: Location, target: Target | None = None) -> Result | None:
    """Read whatever the analysis names and the store lacks. None if the store stays empty."""
    store = writer.store

    # 1. The analysis: what the user asks for, and the files that it names.
    written = load_analysis(path)
    analysis = with_stored_parts(written, store.ledger)
    if target:
        target.check(analysis)
    files, unmatched = _inputs(writer, analysis, written.parts)
    analysis = with_file_bins(analysis, store.ledger, files)

    # 2. The schema: what the sums will mean. It must agree with what the store holds.
    schema = schema_for(analysis, store)
    refuse_shared_files(analysis, schema, files)
    if target:
        schema = with_recorded_seeds(schema, analysis, store.ledger)
    schema = adopt_analysis(writer, analysis, schema)

    # 3. The plan: a job for each file and seed that the ledger does not know.
    generated = [name for name, part in analysis.parts.items() if part.seeds is not None]
    seeds = {name: schema.parts[name].seed_list for name in generated}
    plan = plan_shards(
        analysis, schema, store.ledger, files, seeds, rerun_seeds=writer.settings.rerun_seeds
    )
    writer.forget_vanished_stores()
    writer.forget_failures(analysis.parts, plan)
    plan.outcome.failures += unmatched

    # 4. and 5. Execute the jobs, and commit their sums in waves as they finish.
    del files  # a million take much room, and so does their plan
    writer.execute(plan)
    del plan
    report_unreadable(writer)
    writer.outcome.warnings += drift_warnings(analysis, store.ledger, writer.has_seen)
    if target:
        add_seeds_until(target, writer, analysis)

    # 6. Finalize: from the merged sums to curves.
    return writer.finish()


def _inputs(
    writer: Writer, analysis: Analysis, in_file: Collection[str]
) -> tuple[dict[str, list[FileState]], list[Failure]]:
    """Files are often deleted once they are read, so a pattern may rightly match none."""
    if not any(part.inputs or part.seed_list for part in analysis.parts.values()):
        raise UsageError(
            f"{analysis.path}: no part has files, a generator or a command to run. To give a "
            "store this analysis, use `momdist finalize STORE --analysis FILE`"
        )
    files, empty = find_files(analysis)
    unmatched = []
    for failure in empty:
        gone = _read_before(writer.store.ledger, analysis, failure)
        writer.outcome.unchanged += gone
        if not gone and failure.part in in_file:
            unmatched.append(failure)
    # A channel whose jobs have not written their histograms yet must not hold up the others.
    fatal = [f for f in unmatched if analysis.parts[f.part].files or not any(files.values())]
    if fatal and not writer.settings.skip_bad:
        raise UsageError(f"{analysis.path}: part {fatal[0].part!r}: {fatal[0].cause}")
    return files, unmatched


def _read_before(ledger: Ledger, analysis: Analysis, empty: Failure) -> int:
    """How many of a part's stored shards were files that the pattern matched."""
    pattern = absolute(empty.location, analysis.folder).replace("**/", "*")
    parts = (empty.part, analysis.parts[empty.part].renamed_from or empty.part)
    names = (shard.name for part in set(parts) for shard in ledger.active(part))
    return sum(name == pattern or fnmatch.fnmatchcase(name, pattern) for name in names)
