"""What a histogram file's path says: its seed, and which piece of that it holds."""

import re
from typing import NamedTuple

from momdist.sources.histograms.mcfm import SCALE_VARIATION

SUFFIXES = (".top", ".dat", ".yoda", ".hwu", ".txt", ".root")
_COMPRESSED = re.compile(r"\.(gz|zst|xz|bz2)$")
_NNLOJET = re.compile(r"(?:((?:[^.]+\.){3}|.*\.)?(.+)\.)?s(\d+)\.dat")
_NNLOJET_MERGED = re.compile(r"(.+)\.([A-Za-z][^.]*)\.dat")
_SEED_WORD = re.compile(r"(s|seed|run|job)[-_]?\d+", re.IGNORECASE)
_WEIGHT = re.compile(r"-W(\d+)(?=\.top$)")
_CHANNEL = re.compile(r"(.*?)((?:[^/]*/)?[A-Za-z]+_G\d+(?:\.\d+)?)(?:_(\d+))?/")
_LABELLED_NUMBER = re.compile(r"seed[-_]?(\d+)", re.IGNORECASE)


class Piece(NamedTuple):
    folder: str
    """With its closing slash, or empty."""
    stem: str
    """The name that all files of the seed share."""
    observable: str = ""
    variation: int | None = None
    """The number of POWHEG's weight or of MCFM's scale."""
    number: int | None = None
    channel: str = ""

    @property
    def seed(self) -> str:
        return self.folder + self.stem


def split(location: str) -> tuple[str, str]:
    """The folder, and the name without the suffix of a compression."""
    cut = location.rfind("/") + 1
    return location[:cut], _COMPRESSED.sub("", location[cut:])


def piece_of(location: str) -> Piece:
    """The files of an MCFM job differ in their titles too, which `without_title` takes off."""
    folder, name = split(location)
    if found := _NNLOJET.fullmatch(name):
        stem = f"{found[1] or ''}*.s{found[3]}.dat" if found[2] else name
        return Piece(folder, stem, found[2] or "", number=int(found[3]))
    if (found := _NNLOJET_MERGED.fullmatch(name)) and not _SEED_WORD.fullmatch(found[2]):
        return Piece(folder, f"{found[1]}.*.dat", found[2], number=_in_folder(folder))
    if name.lower().endswith(".hwu") and (found := _CHANNEL.fullmatch(folder)):
        return Piece(folder, name, number=int(found[3] or 0) or None, channel=found[2])
    variation = None
    if found := _WEIGHT.search(name) or SCALE_VARIATION.search(name):
        name, variation = name[: found.start()] + name[found.end() :], int(found[1])
    return Piece(folder, name, variation=variation, number=_number(folder, name))


def without_title(piece: Piece, title: str) -> Piece:
    """MCFM's `<run>_<title>.txt`, whose name may lack the title's punctuation."""
    letters = r"[\W_]*".join(re.findall(r"[^\W_]", title))
    found = re.fullmatch(rf"(.*?)[\W_]*{letters}[\W_]*\.txt", piece.stem, re.IGNORECASE)
    run = found[1] if found else piece.stem.rpartition("_")[0]
    number = int(seed[1]) if (seed := _LABELLED_NUMBER.search(run)) else _in_folder(piece.folder)
    return piece._replace(stem=f"{run}*.txt", observable=title, number=number)


def _number(folder: str, name: str) -> int | None:
    stem = name.rpartition(".")[0] or name
    if found := _LABELLED_NUMBER.search(stem):
        return int(found[1])
    # Digits that end a word, as in PYTHIA8, are a seed only if they end the name too.
    numbers = re.findall(r"(?<![A-Za-z\d])\d+(?![A-Za-z\d])|\d+$", stem)
    return int(max(reversed(numbers), key=lambda n: len(n) > 3)) if numbers else _in_folder(folder)


def _in_folder(folder: str) -> int | None:
    last = folder.rstrip("/").rpartition("/")[2]
    found = re.fullmatch(r"(?:s|seed|run|job)?[-_]?(\d+)", last, re.IGNORECASE)
    return int(found[1]) if found else None
