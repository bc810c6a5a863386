"""The commands that put shards into a store."""

import contextlib
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from momdist.cli import options
from momdist.cli.terminal import StopRequest, complain, progress_display, say
from momdist.cli.viewing import fail_if_doubtful
from momdist.cluster.options import ClusterOptions
from momdist.errors import DataError, UsageError

if TYPE_CHECKING:
    from momdist.results.result import Result
    from momdist.runs.writer import Writer

_LISTED_FAILURES = 50


@options.with_cluster
def run(
    analysis: options.AnalysisFile,
    output: options.Output,
    cluster: ClusterOptions,
    skip_bad: options.SkipBad = False,
    replace: options.Replace = False,
    target_error: Annotated[
        str | None,
        Option(metavar="ERROR", help="Add seeds until this relative error, such as 0.5%, is met."),
    ] = None,
    target_order: options.TargetOrder = None,
    target_on: options.TargetOn = None,
    cpu_budget: Annotated[
        str | None, Option(metavar="TIME", help="Add no seeds beyond this CPU time, such as 200h.")
    ] = None,
    rerun_seeds: Annotated[
        bool, Option("--rerun-seeds", help="Run stored seeds again for a new observable.")
    ] = False,
    combine: options.Combine = "mean",
) -> None:
    """Accumulate, merge and finalize an analysis.

    Run it again to resume, or to take in new files, seeds and observables.
    """
    from momdist.runs.run import run_analysis
    from momdist.runs.target_error import Target

    target = None
    if target_error is not None:
        budget = math.inf if cpu_budget is None else options.seconds(cpu_budget)
        target = Target(
            options.relative_error(target_error), target_order, budget, say, target_on or "integral"
        )
    elif target_order or target_on or cpu_budget:
        raise UsageError("--target-on, --target-order and --cpu-budget go with --target-error")
    with writing_to(output, "run", cluster, skip_bad, replace, rerun_seeds, combine) as writer:
        result = run_analysis(writer, analysis, target)
    conclude(writer, result)


def accumulate(
    analysis: options.AnalysisFile,
    files: Annotated[
        list[str],
        Argument(metavar="FILE...", help="Event or histogram files; - is standard input."),
    ],
    output: options.Output,
    part: Annotated[
        str | None, Option(metavar="NAME", help="The files' part, if the analysis has several.")
    ] = None,
    skip_bad: options.SkipBad = False,
    replace: options.Replace = False,
) -> None:
    """Make one batch job's partial store, with no cluster."""
    from momdist.analysis.loading import load_analysis
    from momdist.analysis.many_parts import with_parts
    from momdist.analysis.wording import listing, suggestion
    from momdist.results.result import Result, doubts
    from momdist.runs.accumulate import accumulate_files

    loaded = with_parts(load_analysis(analysis), [part] if part else [])
    name = next(iter(loaded.parts)) if part is None and len(loaded.parts) == 1 else part
    if name not in loaded.parts or name is None or name in loaded.patterns:
        wrong = "say which with --part" if part is None else f"not {part!r}"
        hint = suggestion(part or "", loaded.parts)
        raise UsageError(f"{analysis} has the parts {listing(loaded.parts)}: {wrong}{hint}")
    with writing_to(output, "accumulate", ClusterOptions(), skip_bad, replace) as writer:
        accumulate_files(writer, loaded, name, files)
    if writer.store.ledger.shards and (info := (result := Result(writer.store)).parts.get(name)):
        for rule in info.rules:
            say(f"part {name}: {rule}")
        for warning in info.warnings:
            complain("warning", warning)
        if doubt := doubts(result).get(name):  # no number is shown yet: the merge will fail
            complain("warning", f"part {name}: {doubt}")
    _report(writer)


@options.with_cluster
def merge(
    stores: Annotated[
        list[str], Argument(metavar="STORE...", help="Stores, globs, folders of stores, or @lists.")
    ],
    output: options.Output,
    cluster: ClusterOptions,
    skip_bad: options.SkipBad = False,
    replace: options.Replace = False,
    analysis: options.OwnAnalysis = None,
    combine: options.Combine = "mean",
) -> None:
    """Merge stores into their union, and finalize.

    A shard counts once, however many stores hold it. Run it again to resume.
    """
    from momdist.runs.merge import merge_stores

    with writing_to(output, "merge", cluster, skip_bad, replace, combine=combine) as writer:
        result = merge_stores(writer, stores, analysis)
    conclude(writer, result)


def finalize(
    store: options.StoreName,
    analysis: options.OwnAnalysis = None,
    combine: options.Combine = "mean",
    workers: Annotated[
        int, Option(min=0, metavar="N", help="Local workers that share the observables.")
    ] = 0,
) -> None:
    """Write a store's curves into it, for xarray.

    With --analysis, first correct its names, labels, units, orders and breaks.
    """
    from momdist.output.terminal.overview import print_overview
    from momdist.results.result import Result
    from momdist.runs.analysis_schema import give_analysis
    from momdist.runs.writer import Settings, Writer

    settings = Settings(ClusterOptions(workers), combine=combine)
    with Writer(store, "finalize", settings, must_exist=True) as writer:
        if analysis is not None:
            give_analysis(writer, analysis)
        writer.forget_vanished_stores()
        result = writer.finish() or Result(writer.store)  # which says that the store is empty
    print_overview(result)
    fail_if_doubtful(result)


@contextlib.contextmanager
def writing_to(
    output: str,
    action: str,
    cluster: ClusterOptions,
    skip_bad: bool,
    replace: bool,
    rerun_seeds: bool = False,
    combine: str = "mean",
) -> Iterator["Writer"]:
    """A writer that shows its progress, and stops in good order when a signal asks it to."""
    from momdist.cluster.startup import check_files
    from momdist.cluster.waves import Control, Stopped
    from momdist.runs.writer import Settings, Writer

    check_files(cluster)
    stop = StopRequest(at_once=action == "accumulate" or cluster.workers == 0)
    try:
        with contextlib.ExitStack() as reading:
            reading.callback(stop.release)
            control = Control(stop.event, reading.enter_context(progress_display()), reading.close)
            settings = Settings(cluster, skip_bad, replace, control, rerun_seeds, combine)
            with Writer(output, action, settings, lazy=True) as writer:
                yield writer
    except (Stopped, KeyboardInterrupt):
        say(
            f"Stopped. What was committed is safe in {output}; run the same command again to go on."
        )
        raise Exit(stop.exit_code) from None


def conclude(writer: "Writer", result: "Result | None") -> None:
    from momdist.output.terminal.overview import print_overview

    if result is not None:
        print_overview(result, {(f.part, f.location) for f in writer.outcome.failures})
    try:
        _report(writer)
    finally:
        if result is not None:
            fail_if_doubtful(result)


def _report(writer: "Writer") -> None:
    """Last, so that failures are not scrolled away."""
    outcome, failures = writer.outcome, sorted(set(writer.outcome.failures))
    for warning in list(dict.fromkeys(outcome.warnings))[:_LISTED_FAILURES]:
        complain("warning", warning)
    for failure in failures[:_LISTED_FAILURES]:
        complain("warning" if writer.settings.skip_bad else "error", f"left out {failure}")
    if failures[_LISTED_FAILURES:]:
        say(f"and {len(failures) - _LISTED_FAILURES} more, which `momdist status` lists")
    say(f"Shards: {outcome}.")
    if writer.has_failed:
        raise Exit(1) if failures else DataError("there was no shard to read")


COMMANDS = (run, accumulate, merge, finalize)
