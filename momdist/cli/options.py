"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

AnalysisFile = Annotated[Path, Argument(metavar="ANALYSIS", help="The analysis file (TOML).")]
StoreName = Annotated[str, Argument(metavar="STORE", help="A folder, a .zarr.zip file or a URL.")]
Output = Annotated[
    str, Option("-o", "--output", metavar="STORE", help="The store to create or extend.")
]
Workers = Annotated[
    int | None,
    Option(min=0, metavar="N", help="Local workers (default: one a core; 0: no cluster at all)."),
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use a running Dask scheduler.")]
ClusterFile = Annotated[
    Path | None,
    Option("--cluster", metavar="FILE", help="Start workers on Slurm, HTCondor or PBS."),
]
TlsCa = Annotated[
    Path | None, Option(metavar="FILE", help="For --scheduler: the CA's certificate.")
]
TlsCert = Annotated[Path | None, Option(metavar="FILE", help="For --scheduler: your certificate.")]
TlsKey = Annotated[Path | None, Option(metavar="FILE", help="For --scheduler: its private key.")]
FanIn = Annotated[int, Option(min=2, metavar="K", help="Sums that each node of the tree merges.")]
SkipBad = Annotated[
    bool, Option("--skip-bad", help="Exit with 0 although some inputs were left out.")
]
Replace = Annotated[
    bool, Option("--replace", help="In a conflict, retract the stored shard and take the new one.")
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
