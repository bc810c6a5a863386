"""Measure how often the error bands hold: python -m benchmarks.calibration --help"""

import argparse
import json
import sys
import zlib
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.calibration.cases import CASES, FURTHER
from benchmarks.calibration.collider import COLLIDER
from benchmarks.calibration.ensemble import Ensemble
from benchmarks.calibration.held_out import HELD_OUT_FEATURES
from benchmarks.calibration.orders import real_nnlo
from benchmarks.calibration.scores import replica, score
from benchmarks.calibration.tables import k_factors, random_shapes, tables

_SHARED = Path(__file__).resolve().parents[3] / "shared"
_ENSEMBLE, _NNLO = _SHARED / "data" / "nlo-dis", _SHARED / "nnlo-vbf"


def toy_replicas(case, trials, count):
    for index in range(count):
        rng = np.random.default_rng([zlib.crc32(case.name.encode()), trials, index])
        yield replica(case, *case.sample(rng, trials), trials)


def jobs(options):
    """Each row of the table: its name, its case, its trials and its replicas, not yet drawn."""
    if (options.ensemble / "ensemble.npz").exists():
        real = Ensemble(options.ensemble)
        for seeds, count in ((1, min(real.seeds, 2 * options.replicas)), (10, options.replicas)):
            trials = seeds * real.trials_per_seed
            yield real.case.name, real.case, trials, real.replicas(seeds, count)
        replicas = (replica(real.case, *rows) for rows in real.rows())
        yield "real NLO, event files", real.case, next(real.rows())[-1], replicas
    else:
        print(f"No ensemble.npz in {options.ensemble}: the real case is skipped.", file=sys.stderr)
    toys = [(case, trials) for case in CASES for trials in options.trials]
    toys += [
        (case, trials) for case in FURTHER for trials in options.trials if 3 < np.log10(trials) < 6
    ]
    for case, trials in toys + COLLIDER + HELD_OUT_FEATURES:
        yield case.name, case, trials, toy_replicas(case, trials, options.replicas)


def print_orders(options):
    print(f"\n## K-factors\n\n{k_factors(options.replicas)}")
    if options.nnlo.exists():
        distances, pulls = real_nnlo(options.nnlo)
        print(f"\nReal NNLO lies {np.sqrt(np.mean(distances**2)):.3f} of LO from NLO,", end=" ")
        print(f"and within two sigma in {np.mean(np.abs(pulls) < 2):.0%} of the bins.")


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("--replicas", type=int, default=50)
    parser.add_argument("--trials", type=int, nargs="+", default=[10**3, 10**4, 10**5, 10**6])
    parser.add_argument("--only", default="", help="only cases whose name holds this text")
    parser.add_argument("--ensemble", type=Path, default=_ENSEMBLE, help="the real events' folder")
    parser.add_argument("--nnlo", type=Path, default=_NNLO, help="the real NNLO events' folder")
    parser.add_argument("--rows", type=Path, help="keep finished rows here, and resume from them")
    options = parser.parse_args()
    kept = options.rows.read_text().splitlines() if options.rows and options.rows.exists() else []
    rows = [json.loads(line) for line in kept]
    done = {(row["case"], row["trials"]) for row in rows}
    for name, case, trials, replicas in jobs(options):
        if options.only in name and (name, trials) not in done:
            print(f"{name}, {trials:,} trials", file=sys.stderr)
            held_out = any(case is other for other, _ in HELD_OUT_FEATURES)
            rows.append(score(case, trials, replicas) | {"case": name, "held_out": held_out})
            if options.rows:
                with options.rows.open("a") as file:
                    print(json.dumps(rows[-1]), file=file)
    print(tables(rows))
    if options.only in "random":
        print(f"\n## Random shapes\n\n{random_shapes(3 * options.replicas)}")
    if options.only in "orders":
        print_orders(options)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
