"""`momdist.run` and `momdist.merge`."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

from momdist.cluster.options import FAN_IN, ClusterOptions
from momdist.errors import DataError, MomdistWarning
from momdist.results.parts.combining import MEAN
from momdist.results.result import Result, doubts
from momdist.runs.merge import merge_stores
from momdist.runs.run import run_analysis
from momdist.runs.target_error import Target
from momdist.runs.writer import Settings, Writer
from momdist.store.locations import Location

if TYPE_CHECKING:
    from distributed import Client

_LISTED = 20


def run(
    analysis: Location,
    store: Location,
    client: Client | None = None,
    *,
    workers: int | None = None,
    fan_in: int = FAN_IN,
    skip_bad: bool = False,
    replace: bool = False,
    target_error: float | None = None,
    target_order: str | None = None,
    target_on: str = "integral",
    cpu_budget: float = math.inf,
    rerun_seeds: bool = False,
    combine: str = MEAN,
) -> Result:
    """Accumulate every shard of an analysis file that `store` lacks, and finalize.

    Without a `client`, a local cluster of `workers` processes is started; 0 works in this one.
    Bad shards never stop the good ones: once those are committed, `DataError` lists the bad,
    or with `skip_bad` a `MomdistWarning` does. `replace` settles conflicts for the new shard.
    With a relative `target_error`, generators get new seeds until `target_order` (by default
    the last) meets it, or they have used `cpu_budget` seconds. `target_on` is "integral", or
    "curve" for the band over the bulk of each distribution. Files are read again for a new
    observable; the stored seeds of generators are run again only with `rerun_seeds`.
    `combine` is that of `momdist.open`.
    """
    cluster = ClusterOptions(workers, client=client, fan_in=fan_in)
    settings = Settings(cluster, skip_bad, replace, rerun_seeds=rerun_seeds, combine=combine)
    target = (
        None
        if target_error is None
        else Target(target_error, target_order, cpu_budget, on=target_on)
    )
    with Writer(store, "run", settings) as writer:
        return _conclude(writer, run_analysis(writer, analysis, target))


def merge(
    sources: Location | Iterable[Location],
    store: Location,
    client: Client | None = None,
    *,
    workers: int | None = None,
    fan_in: int = FAN_IN,
    skip_bad: bool = False,
    replace: bool = False,
    analysis: Location | None = None,
    combine: str = MEAN,
) -> Result:
    """Make `store` the union of itself and other stores: paths, globs, folders or @lists.

    An `analysis` file becomes the store's own, and decides its observables, orders and labels.
    The other arguments are those of `run`.
    """
    settings = Settings(
        ClusterOptions(workers, client=client, fan_in=fan_in), skip_bad, replace, combine=combine
    )
    names = [sources] if isinstance(sources, str | os.PathLike) else sources
    with Writer(store, "merge", settings) as writer:
        return _conclude(writer, merge_stores(writer, names, analysis))


def _conclude(writer: Writer, result: Result | None) -> Result:
    failures = sorted(set(writer.outcome.failures))
    rest = [f"and {len(failures) - _LISTED} more"] if failures[_LISTED:] else []
    left_out = "\n".join(["these inputs were left out:", *map(str, failures[:_LISTED]), *rest])
    if result is None or writer.has_failed:
        raise DataError(left_out if failures else "there was no shard to read")
    notes = [
        f"part {name}: {text}" for name, part in result.parts.items() for text in part.warnings
    ]
    notes += [f"part {name}: {text}" for name, text in doubts(result).items()]
    for message in [
        *notes,
        *dict.fromkeys(writer.outcome.warnings),
        *([left_out] if failures else []),
    ]:
        warnings.warn(message, MomdistWarning, stacklevel=3)
    return result
