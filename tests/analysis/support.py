"""Small analyses and batches."""

from pathlib import Path

import numpy as np

from momdist.analysis.evaluation import Evaluator
from momdist.analysis.loading import load_analysis
from momdist.analysis.model import Analysis, Observable, Part
from momdist.analysis.variations import choose_variations
from momdist.sources.batch import Batch, Contents, Particles


def load(folder, text):
    path = folder / "analysis.toml"
    path.write_text(text, encoding="utf-8")
    return load_analysis(path)


def analysis_of(value="0", *, own_cut=None, definitions=None, folder=Path("/absent"), **part):
    """One observable "o" and one part "p", with unit weights unless told otherwise."""
    observables = {"o": Observable(value=value, range=(0, 1), where=own_cut)}
    parts = {"p": Part(**{"weight": 1, **part})}
    return Analysis(folder / "a.toml", "", observables, parts, {}, None, definitions or {}, {})


def canonical(expression, **definitions):
    return analysis_of(definitions=definitions).canonical(expression)


def table(**columns):
    arrays = {name: np.asarray(values) for name, values in columns.items()}
    arrays = {name: a.astype(object) if a.dtype.kind == "U" else a for name, a in arrays.items()}
    return Batch(len(next(iter(arrays.values()))), arrays)


def particle(pdg, pt, y=0.0, phi=0.0, mass=0.0, final=True):
    mt = np.hypot(pt, mass)
    return pdg, final, pt * np.cos(phi), pt * np.sin(phi), mt * np.sinh(y), mt * np.cosh(y)


def events(*rows, **columns):
    flat = np.array([entry for row in rows for entry in row], float).reshape(-1, 6).T.copy()
    offsets = np.cumsum([0, *map(len, rows)])
    listed = Particles(offsets, flat[0].astype(np.int64), flat[1].astype(bool), *flat[2:])
    return Batch(len(rows), table(**columns).columns if columns else {}, listed)


def evaluate(batch, value="0", *, contents=None, first_row=0, **keys):
    analysis = analysis_of(value, **keys)
    has_particles = batch.particles is not None
    contents = contents or Contents("table", tuple(batch.columns), has_particles, is_table=True)
    names, _ = choose_variations(analysis.parts["p"], contents)
    return Evaluator(analysis, "p", contents, names).evaluate(batch, first_row)


def values(batch, value, **keys):
    return evaluate(batch, value, **keys).values["o"].tolist()


def kept(batch, where, **keys):
    return evaluate(batch, where=where, **keys).keep.tolist()
