"""A run, from top to bottom: analysis, schema, plan, execute, commit, finalize."""

from momdist.analysis.loading import load_analysis
from momdist.analysis.model import Analysis
from momdist.errors import UsageError
from momdist.results.result import Result
from momdist.runs.analysis_schema import adopt_analysis, schema_for
from momdist.runs.drift import drift_warnings
from momdist.runs.target_error import Target, add_seeds_until, with_recorded_seeds
from momdist.runs.writer import Writer
from momdist.shards.planning import find_files, plan_shards, refuse_shared_files
from momdist.store.ledger import Failure
from momdist.store.locations import FileState, Location


def run_analysis(writer: Writer, path: Location, target: Target | None = None) -> Result | None:
    """Read whatever the analysis names and the store lacks. None if the store stays empty."""
    store = writer.store

    # 1. The analysis: what the user asks for, and the files that it names.
    analysis = load_analysis(path)
    if target:
        target.check(analysis)
    files, unmatched = _inputs(analysis, writer.settings.skip_bad)

    # 2. The schema: what the sums will mean. It must agree with what the store holds.
    schema = schema_for(analysis, store)
    refuse_shared_files(analysis, schema, files)
    if target:
        schema = with_recorded_seeds(schema, analysis, store.ledger)
    schema = adopt_analysis(writer, analysis, schema)

    # 3. The plan: a job for each file and seed that the ledger does not know.
    generated = [name for name, part in analysis.parts.items() if part.seeds is not None]
    seeds = {name: schema.parts[name].seed_list for name in generated}
    plan = plan_shards(analysis, schema, store.ledger, files, seeds)
    writer.forget_failures(analysis.parts, plan)
    plan.outcome.failures += unmatched

    # 4. and 5. Execute the jobs, and commit their sums in waves as they finish.
    writer.execute(plan)
    writer.outcome.warnings += drift_warnings(analysis, store.ledger, writer.has_seen)
    if target:
        add_seeds_until(target, writer, analysis)

    # 6. Finalize: from the merged sums to curves.
    return writer.finish()


def _inputs(analysis: Analysis, skip_bad: bool) -> tuple[dict[str, list[FileState]], list[Failure]]:
    if not any(part.files or part.seed_list for part in analysis.parts.values()):
        raise UsageError(f"{analysis.path}: no part has files, a generator or a command to run")
    files, unmatched = find_files(analysis)
    if unmatched and not skip_bad:
        raise UsageError(f"{analysis.path}: part {unmatched[0].part!r}: {unmatched[0].cause}")
    return files, unmatched
