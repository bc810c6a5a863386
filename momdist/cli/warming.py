"""Compiling ahead of the first job."""

import io
import os
import pickle
import subprocess
import sys
from typing import Annotated

from typer import Option

from momdist.cli.terminal import say
from momdist.errors import MomdistError, UsageError

_LES_HOUCHES = b"""<LesHouchesEvents version="1.0">
<init>
2212 2212 6500 6500 0 0 0 0 -4 1
1 0.1 1 1
</init>
<event>
1 1 1 125 0.0078 0.118
25 1 0 0 0 0 0 0 0 125 125 0 9
</event>
</LesHouchesEvents>
"""
_HEPMC = b"""HepMC::Version 3.02.00
HepMC::Asciiv3-START_EVENT_LISTING
E 0 0 1
U GEV MM
W 1
P 1 0 25 0 0 0 125 125 1
HepMC::Asciiv3-END_EVENT_LISTING
"""
# Numba compiles for one CPU in each process. This one must find the same momdist as its parent.
_COMPILE = """
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
from momdist.jit import compile_ahead
print(compile_ahead(pickle.load(sys.stdin.buffer)) or "")
"""


def warm(
    cpu: Annotated[
        list[str] | None,
        Option(
            metavar="KIND",
            help="Only for this kind of CPU: x86-64-v2, x86-64-v3 (AVX2) or x86-64-v4 (AVX-512), "
            "and on other processors generic. May be repeated.",
        ),
    ] = None,
) -> None:
    """Compile all kernels now, for every kind of CPU, so that no job has to.

    Run it once, as the owner of an installation or while building an image.
    """
    from momdist.jit import CPU_KINDS, KERNELS

    for kind in cpu or ():
        if kind not in CPU_KINDS:
            raise UsageError(f"--cpu must be one of {', '.join(CPU_KINDS)}, not {kind!r}")
    _call_every_kernel()
    calls = [
        (kernel.py_func.__module__, kernel.py_func.__name__, signature)
        for kernel in KERNELS
        for signature in kernel.signatures
    ]
    for kind in dict.fromkeys(cpu or CPU_KINDS):
        done = subprocess.run(
            [sys.executable, "-P", "-c", _COMPILE],
            input=pickle.dumps(sys.path) + pickle.dumps(calls),
            stdout=subprocess.PIPE,
            env=os.environ | {"NUMBA_CPU_NAME": kind, "NUMBA_CPU_FEATURES": ""},
        )
        if done.returncode:
            raise MomdistError(f"compiling for {kind} failed with exit code {done.returncode}")
        if not (folder := os.fsdecode(done.stdout.strip())):
            raise MomdistError(
                f"the kernels for {kind} could not be saved; "
                "set NUMBA_CACHE_DIR to a writable folder with free space"
            )
        say(f"{kind}: {folder}")


def _call_every_kernel() -> None:
    """On a few rows, which shows the types of argument that jobs will give them."""
    import numpy as np

    from momdist.sources.batch import ReadOptions
    from momdist.sources.opening import read_source
    from momdist.sums.accumulator import accumulate
    from momdist.sums.accumulator_2d import JointAccumulator
    from momdist.sums.basis import Basis
    from momdist.sums.basis_2d import Basis2D
    from momdist.sums.blocks import read_only
    from momdist.sums.compiled.kernels import group_totals

    for text in (_LES_HOUCHES, _HEPMC):
        with read_source(io.BytesIO(text), ReadOptions()) as source:
            list(source.batches(frozenset(), True))
    x, starts = read_only(np.array([0.1, 0.2, 0.3])), np.array([0, 1, 3])
    axis, group = Basis(0, 1, 4, bins=2), [0, 1, 1]
    accumulate(axis, x, x, group, variations={"up": x})
    accumulate(Basis2D(axis, axis), (x, x), x, group, variations={"up": x})
    JointAccumulator(axis, axis).add([[x], [x]], [x, x], starts)
    group_totals(x, starts)


COMMANDS = (warm,)
