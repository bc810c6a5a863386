"""A script that kills a child's processes when its standard input closes.

The worker holds the other end, so this also happens when the worker itself is killed. It is
run without the package or site-packages, to start in a few milliseconds.
"""

import contextlib
import os
import sys

_KILL = 9
_MAX_SWEEPS = 20


def family(leader: int) -> set[int]:
    """The living processes of the leader's session, and their descendants. Empty off Linux."""
    parents, members = {}, set()
    for entry in os.listdir("/proc") if os.path.isdir("/proc") else []:
        with contextlib.suppress(OSError, ValueError):
            with open(f"/proc/{int(entry)}/stat", "rb") as file:
                state, parent, _, session = file.read().rpartition(b")")[2].split()[:4]
            if state != b"Z":
                parents[int(entry)] = int(parent)
                if int(session) == leader:
                    members.add(int(entry))
    while children := {pid for pid, parent in parents.items() if parent in members} - members:
        members |= children
    return members


def kill_family(leader: int) -> None:
    for _ in range(_MAX_SWEEPS):  # A process may fork while it is being looked for.
        members = family(leader)
        with contextlib.suppress(OSError):
            os.killpg(leader, _KILL)
        for pid in members:
            with contextlib.suppress(OSError):
                os.kill(pid, _KILL)
        if not members:
            return


if __name__ == "__main__" and (child := sys.stdin.buffer.read()):
    kill_family(int(child))
