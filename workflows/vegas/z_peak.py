"""A toy Z peak with a forward-backward asymmetry, sampled with a map that vegas has adapted."""

import numpy as np
import vegas

MASS, WIDTH = 91.1876, 2.4952
LIMITS = [[80.0, 100.0], [-1.0, 1.0]]
BATCH = 50_000


@vegas.lbatchintegrand
def integrand(points):
    mass, cos_theta = points.T
    line_shape = WIDTH / (2 * np.pi) / ((mass - MASS) ** 2 + WIDTH**2 / 4)
    return line_shape * (3 / 8 * (1 + cos_theta**2) + 0.1 * cos_theta)


def events(seed, trials):
    rng = np.random.default_rng(seed)
    integrator = vegas.Integrator(LIMITS, maxinc_axis=100, beta=0, ran_array_generator=rng.random)
    integrator(integrand, nitn=15, neval=5_000)  # Only to adapt the map: these points are dropped.

    # vegas's own points are stratified, and momdist's errors assume independent trials.
    for start in range(0, trials, BATCH):
        uniform = rng.random((min(BATCH, trials - start), len(LIMITS)))
        points, jacobian = np.empty_like(uniform), np.empty(len(uniform))
        integrator.map.map(uniform, points, jacobian)
        yield {
            "mass": points[:, 0],
            "cos_theta": points[:, 1],
            "weight": jacobian * integrand(points),
            "trials": len(points),
        }
