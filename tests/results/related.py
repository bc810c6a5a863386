"""A campaign with a surface, a factor and a named ratio, whose events the tests also hold."""

import numpy as np

ANALYSIS = """
[observables.x]
range = [0, 1]
moments = 12
bins = 4
unit = "GeV"
[observables.y]
range = [0, 2]
moments = 8
[observables.xy]
value = ["x", "y"]
range = [[0, 1], [0, 2]]
moments = [8, 6]
bins = [4, [0, 0.5, 2]]
unit = ["GeV", ""]
label = ["$p_T$", "y"]
[observables.h]
value = "x"
range = [0, 1]
moments = 12
bins = 4
factor = "h"
[ratios.profile]
numerator = "h"
denominator = "x"
[defaults]
variations = ["up"]
group = "id"
where = "y < 1.9"
[parts.lo]
files = "lo/*.npz"
[parts.real]
files = "real/*.npz"
[orders]
LO = ["lo"]
NLO = ["lo", "real"]
"""
ROWS = 1000


def write_campaign(folder, shards, analysis=ANALYSIS):
    """Returns the rows of the part lo, with the weight after the cut. A trial has two rows."""
    kept = []
    for size, part in ((1.0, "lo"), (0.2, "real")):
        (folder / part).mkdir(exist_ok=True)
        for seed in range(shards):
            rng = np.random.default_rng([seed, len(part)])
            x = rng.random(ROWS)
            y, h = x + rng.random(ROWS), 2 + 3 * x + rng.normal(0, 0.1, ROWS)
            weight = size * np.exp(-2 * x) * rng.uniform(0.5, 1.5, ROWS)
            rows = {"x": x, "y": y, "h": h, "weight": weight, "up": weight * (1.1 + 0.1 * x)}
            np.savez(folder / part / f"{seed}.npz", id=np.arange(ROWS) // 2, **rows)
            kept += [{**rows, "weight": weight * (y < 1.9)}] if part == "lo" else []
    (folder / "analysis.toml").write_text(analysis)
    return {key: np.concatenate([rows[key] for rows in kept]) for key in kept[0]}
