"""Score the ways to merge per-seed histograms, and print the tables of docs/histograms.md."""

import argparse
import importlib
from pathlib import Path

SUITES = ("disent", "powheg", "toys", "events", "speed")

parser = argparse.ArgumentParser(prog="python -m benchmarks.histograms", description=__doc__)
parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"some of: {', '.join(SUITES)}")
parser.add_argument(
    "--shared", type=Path, default=Path("../shared"), metavar="DIR", help="the real files"
)
arguments = parser.parse_args()
if unknown := set(arguments.suites) - set(SUITES):
    parser.error(f"no such suite: {', '.join(unknown)}")

for suite in arguments.suites or SUITES:
    for line in importlib.import_module(f"benchmarks.histograms.{suite}").measure(arguments.shared):
        print(line, flush=True)
    print()
