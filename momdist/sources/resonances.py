"""Which entries of a generator's event record an analysis sees."""

import numpy as np

from momdist.arrays import Bools, Floats, Ints
from momdist.jit import kernel, kernel_step
from momdist.sources.batch import Particles

PDG, FINAL, PRODUCTION, DECAY = range(4)
"""The columns of a record. The last two number vertices within the event."""
_MIXER = 0x5851F42D4C957F2D


def outgoing_particles(offsets: Ints, record: Ints, momenta: Floats) -> Particles:
    """Keep the final state, and each resonance that does not turn into a copy of itself.

    `record` holds final particles and resonances; `momenta` has the columns px, py, pz, E.
    """
    count = len(record)
    kept_offsets, pdg = np.zeros(len(offsets), np.int64), np.empty(count, np.int64)
    final, components = np.empty(count, bool), np.empty((4, count))
    table = np.zeros(4 * int(np.diff(offsets).max()), np.int64)
    kept = _keep(offsets, record, momenta, table, kept_offsets, pdg, final, components)
    return Particles(kept_offsets, pdg[:kept], final[:kept], *components[:, :kept])


@kernel_step
def _find(table: Ints, size: int, first: int, record: Ints, pdg: int, vertex: int) -> int:
    """The slot of the event's particle of this kind from this vertex, or else a free slot.

    A slot holds an index into the record, plus one. Those of earlier events count as free.
    """
    mixed = (np.uint64(pdg) * np.uint64(_MIXER) + np.uint64(vertex)) * np.uint64(_MIXER)
    slot = int(np.int64((mixed >> np.uint64(32)) * np.uint64(size) >> np.uint64(32)))
    while table[slot] > first:
        if record[table[slot] - 1, PDG] == pdg and record[table[slot] - 1, PRODUCTION] == vertex:
            break
        slot = slot + 1 if slot + 1 < size else 0
    return slot


@kernel
def _keep(
    offsets: Ints,
    record: Ints,
    momenta: Floats,
    table: Ints,
    kept_offsets: Ints,
    pdg: Ints,
    final: Bools,
    components: Floats,
) -> int:
    kept = 0
    for row in range(len(offsets) - 1):
        first, end = offsets[row], offsets[row + 1]
        size, tabled = 4 * (end - first), False
        for index in range(first, end):
            if not record[index, FINAL]:
                if not tabled:
                    for other in range(first, end):
                        kind, vertex = record[other, PDG], record[other, PRODUCTION]
                        table[_find(table, size, first, record, kind, vertex)] = other + 1
                    tabled = True
                kind, vertex = record[index, PDG], record[index, DECAY]
                if table[_find(table, size, first, record, kind, vertex)] > first:
                    continue
            pdg[kept], final[kept] = record[index, PDG], record[index, FINAL]
            for component in range(4):
                components[component, kept] = momenta[index, component]
            kept += 1
        kept_offsets[row + 1] = kept
    return kept
