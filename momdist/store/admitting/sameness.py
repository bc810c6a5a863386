"""Telling a stored shard when it comes again, read by another analysis or on another CPU.

An identity is a hash of the columns that the analysis reads, so a further observable may change
it. The two are then compared by all that they have in common.
"""

from collections.abc import Callable

import numpy as np

from momdist.arrays import Floats
from momdist.store.admitting.twins import SURE_OPENING, plain_seed
from momdist.store.entries import Piece, Shard
from momdist.store.schema import Schema

_ROUNDING = 1e-8  # far above that of float64 sums, even where counter-events cancel


def is_same_sample(stored: Shard, other: Shard) -> bool:
    """As far as their ledger entries show."""
    facts = [(s.openings, s.rows, s.groups, s.trials, s.empty) for s in (stored, other)]
    seeds = {plain_seed(s.seed) for s in (stored, other) if s.seed is not None}
    if facts[0] != facts[1] or len(seeds) > 1:
        return False
    if len(other.openings) < SURE_OPENING and None in (stored.seed, other.seed):
        # So few events may agree by chance.
        same_name = stored.name == other.name
        same_file = same_name and (stored.exclusive or other.exclusive)
        rereading = stored.pieces[0].layout != other.pieces[0].layout and not other.empty
        if not (same_file or (rereading and (same_name or other.openings))):
            return False
    lines = _summary(stored), _summary(other)
    for block in lines[0].keys() & lines[1].keys():
        mine, theirs = lines[0][block], lines[1][block]
        sums, squares = mine[[0, 2]], mine[[1, 3]]
        size = np.abs(sums).max() + np.sqrt(np.abs(squares).max())
        scales = np.array([size, size**2, size, size**2, size])
        if (np.abs(mine - theirs) > _ROUNDING * scales).any():
            return False
    return True


def has_same_variations(
    schema: Schema, stored: Shard, other: Shard, sums: Callable[[Shard, Piece], Floats]
) -> bool:
    """The ledger knows nothing of them, so this reads a row of each."""
    count = len(schema.parts[stored.part].variations)
    for block in sorted(stored.blocks & other.blocks & schema.definitions.keys()) if count else ():
        tails = []
        for shard in (stored, other):
            piece = shard.piece_with(block)
            assert piece is not None
            own = sums(shard, piece)[piece.layout.places[block]]
            spec = schema.definitions[block]
            size = spec.basis.size if block == spec.key else len(spec.edges) - 1
            tails.append(own[-count * size :])
        if np.abs(tails[0] - tails[1]).max() > _ROUNDING * np.abs(tails[0]).max():
            return False
    return True


def _summary(shard: Shard) -> dict[str, Floats]:
    return {b: p.summary_lines[n] for p in shard.pieces for b, n in p.layout.lines.items()}
