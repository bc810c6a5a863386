"""Print the tables of docs/two-dimensions.md and docs/derived-quantities.md."""

import argparse
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.surfaces import derived, orders, real, speed, toys
from benchmarks.surfaces.cases import CASES, HARD_CASES, SIGNED_CASES
from benchmarks.surfaces.held_out import HELD_OUT

TOYS = {"toys": CASES, "hard": HARD_CASES, "signed": SIGNED_CASES, "held-out": HELD_OUT}
parser = argparse.ArgumentParser(prog="python -m benchmarks.surfaces", description=__doc__)
parser.add_argument("suite", choices=[*TOYS, "orders", "real", "speed", "derived"])
parser.add_argument("--runs", type=int, help="samples of each case (default: 10; derived: 120)")
parser.add_argument("--method", default="posterior", help="for toys")
parser.add_argument("--only", default="", help="the toys whose names hold this text")
parser.add_argument("--data", type=Path, default=Path("../shared"), help="the real events")
given = parser.parse_args()
cases = [case for case in TOYS.get(given.suite, ()) if given.only in case.name]
TABLES = {
    **dict.fromkeys(TOYS, lambda: toys.table(cases, given.runs or 10, given.method)),
    "orders": lambda: orders.table(given.runs or 10),
    "real": lambda: real.table(given.data),
    "speed": speed.table,
    "derived": lambda: derived.table(given.runs or 120),
}
with threadpool_limits(1):
    for line in TABLES[given.suite]():
        print(line, flush=True)
