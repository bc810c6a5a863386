"""Arguments and options that several commands share."""

import functools
import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from momdist.cluster.options import FAN_IN, ClusterOptions
from momdist.errors import UsageError

AnalysisFile = Annotated[Path, Argument(metavar="ANALYSIS", help="The analysis file (TOML).")]
StoreName = Annotated[str, Argument(metavar="STORE", help="A folder, a .zarr.zip file or a URL.")]
Output = Annotated[
    str, Option("-o", "--output", metavar="STORE", help="The store to create or extend.")
]
Workers = Annotated[
    int | None,
    Option(min=0, metavar="N", help="Local workers (default: one a core; 0: no cluster at all)."),
]
SkipBad = Annotated[
    bool, Option("--skip-bad", help="Exit with 0 although some inputs were left out.")
]
Replace = Annotated[
    bool, Option("--replace", help="In a conflict, retract the stored shard and take the new one.")
]
OwnAnalysis = Annotated[
    Path | None,
    Option("--analysis", metavar="FILE", help="Make this the store's analysis; no event is read."),
]
TargetOn = Annotated[
    str | None,
    Option(metavar="WHAT", help="integral (the default), or curve: its band, over its bulk."),
]
TargetOrder = Annotated[
    str | None, Option(metavar="NAME", help="The order that the target is for (default: the last).")
]
Combine = Annotated[
    str, Option(metavar="RULE", help="mean (unbiased), or robust to limit wild shards.")
]
Errors = Annotated[
    str, Option(metavar="FROM", help="trials, or the shards' scatter for stratified sampling.")
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]


def _cluster(
    workers: Workers = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Use a running Dask scheduler.")
    ] = None,
    cluster_file: Annotated[
        Path | None,
        Option("--cluster", metavar="FILE", help="Start workers on Slurm, HTCondor or PBS."),
    ] = None,
    tls_ca: Annotated[
        Path | None, Option(metavar="FILE", help="For --scheduler: the CA's certificate.")
    ] = None,
    tls_cert: Annotated[
        Path | None, Option(metavar="FILE", help="For --scheduler: your certificate.")
    ] = None,
    tls_key: Annotated[
        Path | None, Option(metavar="FILE", help="For --scheduler: its private key.")
    ] = None,
    fan_in: Annotated[
        int, Option(min=2, metavar="K", help="Sums that each node of the tree merges.")
    ] = FAN_IN,
) -> ClusterOptions:
    return ClusterOptions(workers, scheduler, cluster_file, tls_ca, tls_cert, tls_key, None, fan_in)


def option_group(
    name: str, build: Callable[..., object]
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the options of `build` in place of its parameter `name`, which then gets
    what `build` makes of them."""
    group = inspect.signature(build).parameters

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def with_group(**given: Any) -> None:
            built = build(**{option: given.pop(option) for option in group})
            command(**given, **{name: built})

        parameters = [
            parameter.replace(kind=parameter.KEYWORD_ONLY)
            for own in inspect.signature(command).parameters.values()
            for parameter in (group.values() if own.name == name else [own])
        ]
        with_group.__dict__["__signature__"] = inspect.Signature(parameters)
        with_group.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_group

    return decorate


with_cluster = option_group("cluster", _cluster)


def relative_error(text: str) -> float:
    """0.5% or 0.005."""
    value = _quantity(text, {"%": 0.01, "": 1.0}, "a relative error, such as 0.5% or 0.005")
    if not 0 < value < 1:
        raise UsageError(f"a relative error lies between 0 and 100%, unlike {text!r}")
    return value


def seconds(text: str) -> float:
    units = {"": 1.0, "s": 1.0, "m": 60.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
    return _quantity(text, units, "a time, such as 90s, 30min, 200h or 7d")


def _quantity(text: str, units: dict[str, float], kind: str) -> float:
    match = re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)\s*", text)
    if match is None or match[2] not in units:
        raise UsageError(f"{text!r} is not {kind}")
    return float(match[1]) * units[match[2]]
