"""The commands that put shards into a store."""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from momdist.cli import options
from momdist.cli.terminal import StopRequest, complain, progress_display, say
from momdist.errors import DataError, UsageError

if TYPE_CHECKING:
    from momdist.cluster.runner import Writer
    from momdist.cluster.startup import ClusterOptions

_LISTED_FAILURES = 50


def run(
    analysis: options.AnalysisFile,
    output: options.Output,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster_file: options.ClusterFile = None,
    tls_ca: options.TlsCa = None,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
    fan_in: options.FanIn = 8,
    skip_bad: options.SkipBad = False,
    replace: options.Replace = False,
    target_error: Annotated[
        str | None,
        Option(metavar="ERROR", help="Add seeds until this relative error, such as 0.5%, is met."),
    ] = None,
    target_order: options.TargetOrder = None,
    cpu_budget: Annotated[
        str | None, Option(metavar="TIME", help="Add no seeds beyond this CPU time, such as 200h.")
    ] = None,
) -> None:
    """Accumulate, merge and finalize an analysis.

    Run it again to resume, or to take in new files and seeds.
    """
    from momdist.analysis.loading import load_analysis
    from momdist.cluster.runner import run_analysis
    from momdist.cluster.startup import ClusterOptions
    from momdist.cluster.targeting import Target, run_to_target

    loaded = load_analysis(analysis)
    cluster = ClusterOptions(workers, scheduler, cluster_file, tls_ca, tls_cert, tls_key)
    work = functools.partial(run_analysis, analysis=loaded)
    if target_error is not None:
        budget = math.inf if cpu_budget is None else options.seconds(cpu_budget)
        target = Target(options.relative_error(target_error), target_order, budget)
        work = functools.partial(run_to_target, analysis=loaded, target=target, report=say)
    elif target_order or cpu_budget:
        raise UsageError("--target-order and --cpu-budget go with --target-error")
    conclude(work_on_store("run", output, work, cluster, fan_in, skip_bad, replace))


def accumulate(
    analysis: options.AnalysisFile,
    files: Annotated[
        list[str], Argument(metavar="FILE...", help="Event files; - is standard input.")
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
    from momdist.analysis.wording import listing, suggestion
    from momdist.cluster.runner import accumulate_files
    from momdist.cluster.startup import ClusterOptions
    from momdist.store.result import Result

    loaded = load_analysis(analysis)
    name = next(iter(loaded.parts)) if part is None and len(loaded.parts) == 1 else part
    if name not in loaded.parts or name is None:
        wrong = "say which with --part" if part is None else f"not {part!r}"
        hint = suggestion(part or "", loaded.parts)
        raise UsageError(f"{analysis} has the parts {listing(loaded.parts)}: {wrong}{hint}")
    writer = work_on_store(
        "accumulate",
        output,
        lambda writer: accumulate_files(writer, loaded, name, files),
        ClusterOptions(),
        skip_bad=skip_bad,
        replace=replace,
    )
    if writer.store.ledger.shards and (info := Result(writer.store).parts.get(name)):
        for rule in info.rules:
            say(f"part {name}: {rule}")
        for warning in info.warnings:
            complain("warning", warning)
    _report(writer)


def merge(
    stores: Annotated[
        list[str], Argument(metavar="STORE...", help="Stores, globs, folders of stores, or @lists.")
    ],
    output: options.Output,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    cluster_file: options.ClusterFile = None,
    tls_ca: options.TlsCa = None,
    tls_cert: options.TlsCert = None,
    tls_key: options.TlsKey = None,
    fan_in: options.FanIn = 8,
    skip_bad: options.SkipBad = False,
    replace: options.Replace = False,
) -> None:
    """Merge stores into their union, and finalize.

    A shard counts once, however many stores hold it. Run it again to resume.
    """
    from momdist.cluster.runner import merge_stores
    from momdist.cluster.startup import ClusterOptions

    cluster = ClusterOptions(workers, scheduler, cluster_file, tls_ca, tls_cert, tls_key)
    writer = work_on_store(
        "merge", output, lambda s: merge_stores(s, stores), cluster, fan_in, skip_bad, replace
    )
    conclude(writer)


def finalize(store: options.StoreName) -> None:
    """Write a store's curves into it, for xarray."""
    from momdist.output.summary import print_summary
    from momdist.store import finalizing
    from momdist.store.store import Store

    print_summary(finalizing.finalize(Store.open(store)))


def work_on_store(
    action: str,
    output: str,
    work: Callable[["Writer"], None],
    cluster: "ClusterOptions",
    fan_in: int = 8,
    skip_bad: bool = False,
    replace: bool = False,
) -> "Writer":
    from momdist.cluster.engine import Control, Stopped
    from momdist.cluster.runner import Settings, Writer

    cluster.check()
    stop = StopRequest(at_once=action == "accumulate" or cluster.workers == 0)
    try:
        with progress_display() as progress:
            settings = Settings(cluster, fan_in, skip_bad, replace, Control(stop.event, progress))
            with Writer(output, action, settings) as writer:
                work(writer)
    except (Stopped, KeyboardInterrupt):
        say(
            f"Stopped. What was committed is safe in {output}; run the same command again to go on."
        )
        raise Exit(stop.exit_code) from None
    finally:
        stop.release()
    return writer


def conclude(writer: "Writer") -> None:
    from momdist.output.summary import print_summary
    from momdist.store import finalizing

    if writer.store.ledger.shards:
        print_summary(finalizing.finalize(writer.store))
    _report(writer)


def _report(writer: "Writer") -> None:
    """Last, so that failures are not scrolled away."""
    outcome, failures = writer.outcome, sorted(writer.outcome.failures)
    for warning in outcome.warnings[:_LISTED_FAILURES]:
        complain("warning", warning)
    for failure in failures[:_LISTED_FAILURES]:
        complain("warning" if writer.settings.skip_bad else "error", f"left out {failure}")
    if failures[_LISTED_FAILURES:]:
        say(f"and {len(failures) - _LISTED_FAILURES} more, which `momdist status` lists")
    say(f"Shards: {outcome}.")
    if writer.has_failed:
        raise Exit(1) if failures else DataError("there was no shard to read")


COMMANDS = (run, accumulate, merge, finalize)
