"""Measure speed and memory against peers, and print the table of docs/benchmarks.md."""

import argparse
import importlib
import tempfile
from pathlib import Path

SUITES = ("kernels", "readers", "runs", "merging", "scale", "overheads", "campaign")

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"some of: {', '.join(SUITES)}")
parser.add_argument("--keep", type=Path, metavar="DIR", help="work here, and leave the inputs")
arguments = parser.parse_args()
if unknown := set(arguments.suites) - set(SUITES):
    parser.error(f"no such suite: {', '.join(unknown)}")

print("| Work | Peer | momdist | Peer | Ratio |\n|---|---|---|---|---|")
for suite in arguments.suites or SUITES:
    with tempfile.TemporaryDirectory(prefix="momdist-benchmark-") as scratch:
        folder = (arguments.keep or Path(scratch)).absolute() / suite
        folder.mkdir(parents=True, exist_ok=True)
        for row in importlib.import_module(f"benchmarks.{suite}").measure(folder):
            print(row, flush=True)
