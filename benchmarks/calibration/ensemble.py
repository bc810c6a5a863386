"""Real NLO events as a calibration case: 300 seeds of DISENT, 20,000 trials each."""

from pathlib import Path

import numpy as np
from numpy.polynomial.legendre import legvander

from benchmarks.calibration.cases import Case
from momdist.curves.legendre import normalized_legendre, quadrature
from momdist.sums.estimate import Estimate

LOW, HIGH, BINS, MOMENTS = 10, 100, 45, 64


class Ensemble:
    def __init__(self, folder: Path):
        self.folder = folder
        with np.load(folder / "ensemble.npz") as arrays:
            self._arrays = dict(arrays)
        self.seeds = len(self._arrays["sums"])
        self.trials_per_seed = int(self._arrays["trials"][0])
        self.case = Case("real NLO", self._fit_truth(), LOW, HIGH, sampler=None, bins=BINS)

    def _pool(self, seeds):
        trials = self._arrays["trials"][seeds].sum()
        mean = self._arrays["sums"][seeds].sum(axis=0) / trials
        products = np.empty((MOMENTS, MOMENTS))
        rows, columns = np.triu_indices(MOMENTS)
        upper = self._arrays["products_upper"][seeds].sum(axis=0)
        products[rows, columns] = products[columns, rows] = upper
        return int(trials), mean, (products / trials - np.outer(mean, mean)) / (trials - 1)

    def _fit_truth(self):
        """exp(a quintic in log x), fitted to all seeds: nothing of the posterior enters it."""
        _, moments, covariance = self._pool(slice(None))
        whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        u, weights = quadrature(400)
        half = (HIGH - LOW) / 2
        project = whiten @ (normalized_legendre(u, MOMENTS).T * weights * half)

        def shapes(x):
            return legvander(2 * np.log(x / LOW) / np.log(HIGH / LOW) - 1, 5)

        nodes = shapes(LOW + half * (u + 1))
        parameters = np.array([1.0, -3, 0, 0, 0, 0])
        for _ in range(30):
            density = np.exp(nodes @ parameters)
            residual = whiten @ moments - project @ density
            step = np.linalg.lstsq(project @ (density[:, None] * nodes), residual)[0]
            parameters += np.clip(step, -0.5, 0.5)
        return lambda x: np.exp(shapes(x) @ parameters)

    def replicas(self, seeds_each, count):
        """Disjoint sets of seeds while they last; then the same seeds, dealt out anew."""
        rng = np.random.default_rng(seeds_each)
        deals = np.concatenate([rng.permutation(self.seeds) for _ in range(count)])
        for seeds in deals[: count * seeds_each].reshape(count, seeds_each):
            trials, moments, covariance = self._pool(seeds)
            # The file has no weight norms and no bin variances: those checks stay silent.
            estimate = Estimate(self.case.basis, moments, covariance, trials, trials, 0.0)
            yield estimate, self._arrays["bin_sums"][seeds].sum(axis=0) / trials, None

    def rows(self):
        """x, weights, groups and trials of the few seeds that were kept event by event."""
        import pyarrow.parquet

        for path in sorted(self.folder.glob("disent_nlo_s*.parquet")):
            table = pyarrow.parquet.read_table(path, columns=["sum_pt", "weight", "id"])
            trials = int(pyarrow.parquet.read_schema(path).metadata[b"n_trials"])
            yield *(column.to_numpy() for column in table.columns), trials
