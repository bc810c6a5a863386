"""Which of a shard's alternative weights a part asks for, and how they follow its weight."""

from fnmatch import fnmatchcase

import numpy as np

from momdist.analysis.model import Part
from momdist.analysis.wording import listing, suggestion
from momdist.arrays import Floats
from momdist.errors import DataError
from momdist.sources.batch import Contents

# The central and the nominal weight may be printed with few digits, or computed twice.
_SAME_IN_ONE_EVENT = 1e-2


def choose_variations(part: Part, contents: Contents) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The sorted names of the part's variations, and of those that form the scale envelope."""
    scales = {variation.name for variation in contents.variations if variation.in_envelope}
    if isinstance(part.variations, str):
        names = scales if part.variations == "scales" else {v.name for v in contents.variations}
        if not names:
            kind = "scale" if part.variations == "scales" else "weight"
            raise DataError(
                f'variations = "{part.variations}", but no {kind} variations are declared; '
                + _on_offer(contents)
            )
    else:
        matches = {entry: _matching(entry, contents) for entry in part.variations}
        names = {_resolve(entry, contents) for entry, found in matches.items() if not found}
        if contents.is_table:
            scales |= names
        names = names.union(*matches.values())
    return tuple(sorted(names)), tuple(sorted(names & scales))


def rescaled(varied: Floats, central: Floats, nominal: Floats) -> Floats:
    """The variation as a change of the nominal weight, in rows whose central weight is another."""
    apart = np.abs(central - nominal) > _SAME_IN_ONE_EVENT * np.abs(nominal)
    return np.where(apart, nominal * np.where(central != 0, varied / central, 1.0), varied)


def _matching(pattern: str, contents: Contents) -> list[str]:
    """The weights that a name with * or ? stands for, unless one has just that name."""
    known = contents.columns if contents.is_table else [v.name for v in contents.variations]
    if pattern in known or not {"*", "?"} & {*pattern}:
        return []
    return [name for name in known if fnmatchcase(name, pattern) and name != contents.weight]


def _resolve(name: str, contents: Contents) -> str:
    if any(name == variation.name for variation in contents.variations):
        return name
    matches = [variation.name for variation in contents.variations if name in variation.aliases]
    if len(matches) > 1:
        raise DataError(f"the variation {name!r} could be any of {listing(matches)}: name one")
    if matches:
        return matches[0]
    columns = contents.columns if contents.is_table else ()
    if name in columns or contents.is_blank:
        return name
    known = [known for v in contents.variations for known in (v.name, *v.aliases)]
    raise DataError(
        f"no weight variation {name!r}{suggestion(name, [*known, *columns])}; "
        + _on_offer(contents)
    )


def _on_offer(contents: Contents) -> str:
    if contents.is_table:
        return f"the columns that can be listed as variations are {listing(contents.columns)}"
    return f"the variations here are {listing(v.name for v in contents.variations)}"
