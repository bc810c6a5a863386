"""Which entries of a generator's event record an analysis sees."""

import numpy as np

from momdist.core.arrays import Bools, Floats, Ints
from momdist.sources.batch import Particles

PDG, FINAL, PRODUCTION, DECAY = range(4)
"""The columns of a record. The last two number vertices within the event."""


def outgoing_particles(offsets: Ints, record: Ints, momenta: Floats) -> Particles:
    """Keep the final state, and each resonance that does not turn into a copy of itself.

    `record` holds final particles and resonances; `momenta` has the columns px, py, pz, E.
    """
    final = record[:, FINAL] != 0
    if not final.all():
        keep = final | ~_has_copy(offsets, record, final)
        if not keep.all():
            offsets = np.concatenate([[0], np.cumsum(keep)])[offsets]
            record, momenta, final = record[keep], momenta[keep], final[keep]
    px, py, pz, e = momenta.T.copy()
    return Particles(offsets, record[:, PDG].copy(), final, px, py, pz, e)


def _has_copy(offsets: Ints, record: Ints, final: Bools) -> Bools:
    kinds = np.unique(record[~final, PDG])
    kind = np.minimum(np.searchsorted(kinds, record[:, PDG]), len(kinds) - 1)
    related = np.flatnonzero(kinds[kind] == record[:, PDG])
    row = np.searchsorted(offsets, related, side="right")
    family = np.unique(row * len(kinds) + kind[related], return_inverse=True)[1] << 32
    production, decay = (
        family + (record[related, end] & 0xFFFFFFFF) for end in (PRODUCTION, DECAY)
    )
    has_copy = np.zeros(len(record), bool)
    has_copy[related] = np.isin(decay, production)
    return has_copy
