"""Telling which inputs have finished arriving, and which were tried as they now stand."""

import contextlib
import glob
import os
import stat
import time
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from momdist.store.entries import Key
from momdist.store.locations import FileState, file_state, is_url
from momdist.store.nodes import METADATA

_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload")
_TEXT_TABLES = (".csv", ".tsv", ".txt", ".dat")
_MID_LINE_PATIENCE = 40  # times the time to settle


@dataclass
class _Arrival:
    stamp: str
    since: float
    tried: bool = False


class Inbox:
    """Holds only the inputs that the store lacks, so it does not grow with time."""

    def __init__(self, settle_seconds: float) -> None:
        self._settle = settle_seconds
        self._arrivals: dict[Key, _Arrival] = {}

    @property
    def waiting(self) -> int:
        return sum(not arrival.tried for arrival in self._arrivals.values())

    def ready(self, pending: Mapping[Key, str], whole: Collection[Key] = ()) -> set[Key]:
        """Of the pending inputs and their stamps, those to read now. `whole` ones need no wait.

        Ages are measured on our own clock: a file server's may be off by any amount.
        """
        now, earlier = time.monotonic(), self._arrivals
        self._arrivals = {
            key: earlier[key]
            if key in earlier and earlier[key].stamp == stamp
            else _Arrival(stamp, now)
            for key, stamp in pending.items()
        }
        settled = {
            key
            for key, arrival in self._arrivals.items()
            if not arrival.tried
            and (key in whole or self._has_settled(key[1], now - arrival.since))
            and not key[1].endswith(_UNFINISHED)
        }
        written = _open_for_writing() if settled else set()
        return {key for key in settled if os.path.realpath(key[1]) not in written}

    def _has_settled(self, location: str, age: float) -> bool:
        """A writer that pauses between buffers stops in mid-line; so do a few finished tables."""
        if age >= _MID_LINE_PATIENCE * self._settle:
            return True
        return age >= self._settle and not _ends_mid_line(location)

    def mark(self, keys: Iterable[Key], *, tried: bool) -> None:
        for key in self._arrivals.keys() & keys:
            self._arrivals[key].tried = tried

    def clear(self) -> None:
        self._arrivals = {}


def store_stamp(state: FileState) -> str:
    """A folder's own stamp misses what is still being copied into the folders below it."""
    if not state.is_folder:
        return state.stamp
    if is_url(state.location):
        paths = [f"{state.location}/{METADATA}"]
    else:
        paths = sorted(glob.glob(f"{glob.escape(state.location)}/**", recursive=True))
    stamps = []
    for path in paths:
        with contextlib.suppress(OSError):
            stamps.append(file_state(path).stamp)
    return str(hash(tuple(stamps)))


def _ends_mid_line(location: str) -> bool:
    if location.lower().endswith(_TEXT_TABLES):
        with contextlib.suppress(OSError), open(location, "rb") as file:
            file.seek(-1, os.SEEK_END)
            return file.read() not in (b"\n", b"\r")
    return False


def _open_for_writing() -> set[str]:
    """As far as Linux shows: by this machine's processes, of this user."""
    paths = set()
    for link in glob.iglob("/proc/[0-9]*/fd/*"):
        with contextlib.suppress(OSError):
            if os.lstat(link).st_mode & stat.S_IWUSR:
                paths.add(os.readlink(link))
    return paths
