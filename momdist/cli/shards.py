"""The commands that look after a store's shards."""

from typing import Annotated

from typer import Argument, Exit, Option

from momdist.cli import options
from momdist.cli.terminal import complain, say
from momdist.errors import UsageError


def status(
    store: options.StoreName,
    as_json: options.Json = False,
    shards: Annotated[bool, Option("--shards", help="List every shard.")] = False,
    target_error: Annotated[
        str | None,
        Option(metavar="ERROR", help="Advise for this relative error (default: half of today's)."),
    ] = None,
    target_order: options.TargetOrder = None,
    target_on: options.TargetOn = None,
    combine: options.Combine = "mean",
) -> None:
    """Show what is missing, failed, repeated or out of line."""
    from momdist.output.terminal.status import print_status, status_json
    from momdist.results.precision import advise
    from momdist.results.result import open_lazily

    result = open_lazily(store, combine=combine)
    target = None if target_error is None else options.relative_error(target_error)
    advice = advise(result, target_order, target, target_on or "integral")
    if as_json:
        print(status_json(result, shards, advice))
    else:
        print_status(result, shards, advice)


def retract(
    store: options.StoreName,
    shards: Annotated[
        list[str],
        Argument(metavar="SHARD...", help="Paths, globs, seeds, identities or partial stores."),
    ],
    reason: Annotated[str | None, Option(metavar="TEXT", help="Why; it is recorded.")] = None,
    part: Annotated[str | None, Option(metavar="NAME", help="Only in this part.")] = None,
    undo: Annotated[bool, Option("--undo", help="Put retracted shards back.")] = False,
) -> None:
    """Take shards out exactly, or put them back.

    They stay out of later runs and merges. Their sums are kept, so that this can be undone.
    """
    from momdist.results.finalizing import finalize
    from momdist.store import retraction
    from momdist.store.store import Store

    if not undo and not (reason or "").strip():
        raise UsageError("say why with --reason: it is recorded beside the result")
    opened = Store.open(store)
    if undo:
        changed = retraction.restore(opened, shards, part)
    else:
        changed = retraction.retract(opened, shards, reason or "", part)
    for shard in changed:
        say(f"{'restored' if undo else 'retracted'} {shard.name} (part {shard.part})")
    if not changed:
        say(f"Nothing changed: those shards are {'not' if undo else 'already'} retracted.")
    print(f"digest {finalize(opened).digest}")


def verify(
    store: options.StoreName,
    repair: Annotated[
        bool, Option("--repair", help="Rebuild what is derived, and drop damaged shards.")
    ] = False,
) -> None:
    """Check every checksum, and the totals against the shards."""
    from momdist.results.finalizing import finalize
    from momdist.store import verification
    from momdist.store.store import Store

    found = verification.verify(store, repair=repair)
    if repair and found.problems:
        finalize(Store.open(store))
    for problem in found.problems:
        complain("found" if repair else "error", problem)
    if not found.problems:
        print(f"whole: {found.shards:,} shards, and the totals are their sum")
    elif repair:
        print(f"repaired: {found.shards:,} shards are whole; run or merge again to redo any lost")
    else:
        say(f"{store} is damaged. `momdist verify --repair` keeps what is whole.")
        raise Exit(1)


COMMANDS = (status, retract, verify)
