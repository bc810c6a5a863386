"""Real subtracted events: how independent samples scatter, as surfaces and in plain bins."""

import numpy as np
import pyarrow.parquet

import momdist

BINS = 12


def _sums(basis, path, names):
    table = pyarrow.parquet.read_table(path)
    rows = {name: table[name].to_numpy() for name in (*names, "weight", "id")}
    trials = int(table.schema.metadata[b"n_trials"])
    return momdist.accumulate(
        basis, [rows[name] for name in names], rows["weight"], rows["id"], trials
    )


def _basis(*axes):
    return momdist.Basis2D(*(momdist.Basis(a, b, 18, map=m, bins=BINS) for a, b, m in axes))


def _binned(parts):
    """The integral in each bin: of the surface with its error, and of the plain histogram."""
    surface = momdist.reconstruct(parts)
    x, y = (np.array(axis.bins) for axis in surface.basis.axes)
    bins, areas = surface.histogram(x, y), np.outer(np.diff(x), np.diff(y))
    plain = surface.estimate.bin_integrals.reshape(areas.shape)
    return np.array([bins.values * areas, bins.errors * areas, plain]), surface


def disent(shared):
    """Five seeds, each an NLO prediction with all its parts in one integral."""
    files = sorted(shared.glob("data/nlo-dis/disent_nlo_s?.parquet"))
    basis = _basis((10, 100, "linear"), (150, 15_000, "log"))
    tables, surfaces = zip(
        *(_binned([_sums(basis, path, ("sum_pt", "Q2"))]) for path in files), strict=True
    )
    values, errors, plain = np.array(tables).transpose(1, 0, 2, 3)
    live = np.all(plain != 0, axis=0)
    spread, plain_spread = (np.std(each, axis=0, ddof=1)[live] for each in (values, plain))
    others = (values.sum(axis=0) - values) / (len(files) - 1)
    their_errors = np.sqrt(np.sum(errors**2, axis=0) - errors**2) / (len(files) - 1)
    pulls = (values - others)[:, live] / np.hypot(errors, their_errors)[:, live]
    yield "`sum_pt` x `Q2`, NLO", spread, plain_spread, pulls
    # No method that keeps the plain integral can do better than one that knows the shape.
    totals = values.sum(axis=(1, 2))
    best = values.mean(axis=0)[live] * totals.std(ddof=1) / totals.mean()
    yield "The same, if only the integral had to be measured", best, plain_spread, None
    yield "Its projection, against the ensemble", np.nan, np.nan, disent_truth(shared, surfaces)


def disent_truth(shared, surfaces):
    """The projections on `sum_pt` against 300 further seeds. Unlike a comparison of seeds with each
    other, this also shows what smoothing takes from all of them alike."""
    ensemble = np.load(shared / "data/nlo-dis/ensemble.npz")
    edges = ensemble["edges"][::3]
    seeds = ensemble["bin_sums"].reshape(-1, edges.size - 1, 3).sum(axis=2)
    seeds = seeds / ensemble["trials"][:, None] / np.diff(edges)
    truth, doubt = seeds.mean(axis=0), seeds.std(axis=0) / np.sqrt(len(seeds))
    found = [surface.projection("x").histogram(edges) for surface in surfaces]
    return np.array([(bins.values - truth) / np.hypot(bins.errors, doubt) for bins in found])


def vbf(shared):
    """NLO from two halves of each part's seeds; and NNLO, for which NLO stands in as the truth."""
    basis = _basis((25, 300, "linear"), (-3, 3, "linear"))
    seeds = {
        part: [
            _sums(basis, p, ("pt_j1", "y_h"))
            for p in sorted(shared.glob(f"nnlo-vbf/{part}/*.parquet"))
        ]
        for part in ("lo", "nlo_incl", "nlo_excl", "nnlo_incl", "nnlo_excl")
    }
    lower = ("lo", "nlo_incl", "nlo_excl")
    one, other = (_binned([sum(seeds[part][n::2]) for part in lower])[0] for n in (0, 1))
    nlo = _binned([sum(seeds[part]) for part in lower])[0]
    nnlo = _binned([sum(own) for part, own in seeds.items() if part != "nlo_excl"])[0]
    live = (one[2] != 0) & (other[2] != 0)
    *short, long = (
        _binned([seed])[0][:, live] for seed in sorted(seeds["lo"], key=lambda s: s.trials)
    )
    gaps = np.array(short) - long
    spreads = np.sqrt(np.mean(gaps**2, axis=0))
    pulls = gaps[:, 0] / np.hypot(np.array(short)[:, 1], long[1])
    yield "`pt_j1` x `y_h`, LO: short seeds against the long one", spreads[0], spreads[2], pulls
    for name, a, b in (("NLO", one, other), ("NNLO against NLO", nnlo, nlo)):
        gaps = (a - b)[:, live]
        yield f"`pt_j1` x `y_h`, {name}", gaps[0], gaps[2], gaps[0] / np.hypot(a[1], b[1])[live]


def table(shared):
    yield "| Sample | Within 1 sigma | Precision over the histogram, RMS | In the median bin |"
    yield "|---|--:|--:|--:|"
    for name, ours, theirs, pulls in (*disent(shared), *vbf(shared)):
        gains = np.linalg.norm(theirs) / np.linalg.norm(ours), np.median(np.abs(theirs / ours))
        covered = "" if pulls is None else f"{np.mean(np.abs(pulls) < 1):.0%}"
        yield f"| {name} | {covered} | {gains[0]:.1f} | {gains[1]:.1f} |".replace("nan", "")
