"""Timing, and the rows of the table."""

import subprocess
import sys
import time
from typing import NamedTuple

import psutil

MOMDIST = [sys.executable, "-m", "momdist"]


class Row(NamedTuple):
    work: str
    peer: str
    ours: str
    theirs: str
    ratio: str

    def __str__(self):
        return "| " + " | ".join(self) + " |"


def faster(work, peer, ours, theirs, unit="s"):
    """Both figures are times."""
    ratio = theirs / ours
    said = f"{ratio:.3g}x faster" if ratio >= 1 else f"{1 / ratio:.3g}x slower"
    return Row(work, peer, f"{ours:.3g} {unit}", f"{theirs:.3g} {unit}", said)


def within(work, peer, ours, theirs, unit="s"):
    figures = f"{ours:.3g} {unit}", f"{theirs:.3g} {unit}"
    return Row(work, peer, *figures, f"{ours / theirs:.3g}x the cost")


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def best_of(repeats, *functions):
    """The least time of each. They take turns, so that a slow spell hits all alike."""
    rounds = [[seconds(function) for function in functions] for _ in range(repeats)]
    return [min(times) for times in zip(*rounds, strict=True)]


def command(*words):
    return subprocess.run(list(map(str, words)), check=True, capture_output=True, text=True).stdout


def watched(*words):
    """A command's time, its own peak memory in MB, and the largest of its children's."""
    start, peaks = time.perf_counter(), {}
    process = psutil.Popen(
        list(map(str, words)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while process.poll() is None:
        try:
            for member in (process, *process.children(recursive=True)):
                with open(f"/proc/{member.pid}/status") as status:
                    for line in status:
                        if line.startswith("VmHWM"):
                            peaks[member.pid] = int(line.split()[1]) / 1000
        except (OSError, psutil.Error):
            pass
        time.sleep(0.1)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, words)
    return time.perf_counter() - start, peaks.pop(process.pid), max(peaks.values(), default=0)


def analysis_text(observables, files, extra=""):
    """`observables` maps names to expressions with values in [0, 1)."""
    tables = [f'[observables.{n}]\nvalue = "{v}"\nrange = [0, 1]\n' for n, v in observables.items()]
    return "".join(tables) + f'[parts.LO]\nfiles = "{files}"\n{extra}'
