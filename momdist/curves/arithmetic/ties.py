"""Which sources of error stand behind the data and the stages of one fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from momdist.arrays import Floats
from momdist.curves.arithmetic.correlations import Source, Terms, combined
from momdist.curves.linalg import square_root
from momdist.sums.origin import Origin, digest


@dataclass(frozen=True, eq=False)
class Ties:
    stages: tuple[tuple[Source, ...], ...]
    """The parts whose sum is each block of the fit's data."""
    recipe: str
    """Fits with one recipe smooth the same away from the same first stages."""
    change: Floats | None = None
    """From the parts' own data to the fit's, where those differ."""

    @staticmethod
    def of(stages: Sequence[Sequence[Source]], recipe: str, change: Floats | None = None) -> "Ties":
        keys = frozenset(source.key for stage in stages for source in stage)
        declared = (tuple(replace(s, siblings=keys) for s in stage) for stage in stages)
        return Ties(tuple(declared), recipe, change)

    def roots(self) -> list[Floats]:
        """A factor of the covariance of each block of data."""
        blocks = (
            [s.covariance for s in stage if s.covariance is not None] for stage in self.stages
        )
        return [square_root(np.sum(block, axis=0)) for block in blocks]

    def terms(self, sensitivity: Floats, bias: Sequence[Floats]) -> Terms:
        """From how some numbers follow the fit's data, and each stage's factor of their bias."""
        if self.change is not None:
            sensitivity = sensitivity @ self.change
        terms, start, history = list[Terms](), 0, self.recipe
        for index, stage in enumerate(self.stages):
            assert stage[0].covariance is not None
            own = sensitivity[:, start : (start := start + len(stage[0].covariance))]
            terms += [{source: own} for source in stage]
            history += "|" + ",".join(sorted(source.key for source in stage))
            if index < len(bias):
                terms.append({Source(f"{history}:{bias[index].shape[1]}"): bias[index]})
        return combined(*((1.0, each) for each in terms))


def source_of(values: Floats, covariance: Floats, origin: Origin) -> Source:
    return Source(digest(values, covariance.diagonal()), covariance, origin)
