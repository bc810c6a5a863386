"""One batch job's partial store: a run of some files, with no cluster and no final step."""

import os

from momdist.analysis.model import Analysis
from momdist.errors import UsageError
from momdist.runs.analysis_schema import adopt_analysis, schema_for, with_stored_parts
from momdist.runs.drift import report_unreadable
from momdist.runs.file_bins import with_file_bins
from momdist.runs.writer import Writer
from momdist.shards.planning import plan_shards
from momdist.store.entries import Failure
from momdist.store.locations import FileState, expand


def accumulate_files(writer: Writer, analysis: Analysis, part: str, names: list[str]) -> None:
    """Read some files of one part in this process. A store is created only for a whole shard."""
    store, states, unmatched = writer.store, {}, []
    for name in names:
        found = [FileState(name, 0, "")] if _is_pipe(name) else expand(name)
        found = [state for state in found if not state.is_folder]
        states.update({state.location: state for state in found})
        if not found:
            unmatched.append(Failure(part, name, "no file matches this"))
    if unmatched and not writer.settings.skip_bad:
        raise UsageError(f"no file matches {unmatched[0].location!r}")
    analysis = with_stored_parts(analysis, store.ledger)
    files = {part: list(states.values())}
    analysis = with_file_bins(
        analysis, store.ledger, files if analysis.parts[part].histograms else None
    )
    schema = schema_for(analysis, store)
    if store.ledger.number:
        schema = adopt_analysis(writer, analysis, schema)
    plan = plan_shards(analysis, schema, store.ledger, files, {}, batch_job=store.location)
    plan.outcome.failures += unmatched
    writer.execute(plan, here=True)
    report_unreadable(writer)


def _is_pipe(name: str) -> bool:
    return name == "-" or (
        os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name))
    )
