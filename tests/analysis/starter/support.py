"""Writing small tables, and loading what `init` makes of them."""

import csv
import glob

import numpy as np

from momdist.analysis.evaluation import Evaluator
from momdist.analysis.starter.drafting import starter_analysis
from momdist.sources.opening import open_source
from tests.analysis.support import load


def started(folder, files):
    return load(folder, starter_analysis(list(map(str, files)), folder).text)


def files_of(analysis, part):
    folder = glob.escape(str(analysis.folder))
    patterns = [p if p.startswith("/") else f"{folder}/{p}" for p in analysis.parts[part].files]
    return sorted(match for pattern in patterns for match in glob.glob(pattern))


def first_batch(analysis, part="events"):
    with open_source(files_of(analysis, part)[0]) as source:
        evaluator = Evaluator(analysis, part, source.contents, [])
        batch = next(iter(source.batches(evaluator.columns, evaluator.needs_particles)))
        return evaluator.evaluate(batch, 0)


def write(path, **columns):
    path.parent.mkdir(exist_ok=True, parents=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])
    return path


def uniform(count=400):
    return np.random.default_rng(1).random(count).tolist()
