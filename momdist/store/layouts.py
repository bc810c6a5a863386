"""What the numbers in a row of sums are, whatever names an analysis gives them."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

from momdist.store.nodes import checksum, to_json

CROSS_SECTION = ""
"""The key of the block with sum W and sum W^2 after the part's cut."""
CROSS_SECTION_SUMS = 2


def joint_key(one: str, other: str) -> str:
    """That of the block with the products of two blocks' moments, the lower key's first."""
    return checksum(to_json(["joint", *sorted([one, other])]))[:16]


@dataclass(frozen=True)
class Layout:
    """A row is a run of blocks. Blocks with one key, in one part, can be added.

    A key is a hash of a definition. The store knows no more of a block than that and its width.
    """

    name: str
    blocks: tuple[tuple[str, int], ...] = field(compare=False)

    @staticmethod
    def of(blocks: Iterable[tuple[str, int]]) -> "Layout":
        return _layout(tuple((key, width) for key, width in blocks))

    @cached_property
    def width(self) -> int:
        return sum(width for _, width in self.blocks)

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each block lies. Two observables may have one definition, and so one key."""
        start, places = 0, dict[str, slice]()
        for key, width in self.blocks:
            places.setdefault(key, slice(start, start + width))
            start += width
        return places

    @cached_property
    def lines(self) -> dict[str, int]:
        """The number of each block."""
        return {key: line for line, (key, _) in reversed(list(enumerate(self.blocks)))}


@functools.lru_cache(maxsize=1024)
def _layout(blocks: tuple[tuple[str, int], ...]) -> Layout:
    return Layout(checksum(to_json(blocks))[:16], blocks)
