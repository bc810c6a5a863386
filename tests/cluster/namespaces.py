"""Test hosts in namespaces of their own, which no packet leaves."""

import contextlib
import functools
import shutil
import subprocess

import pytest

from tests.cluster.support import DEADLINE, Process

_UNSHARE = ["unshare", "--net", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]
# The shell is the host's first process: when its input closes, all the others end with it.
_INIT = 'hostname node && mount --bind "$0" /etc/hosts && ip link set lo up && echo up && read -r'
HUB = "192.0.2.1"


@functools.cache
def _can_unshare():
    if not all(map(shutil.which, ("unshare", "nsenter", "ip", "ss"))):
        return False
    return subprocess.run([*_UNSHARE, "true"], capture_output=True).returncode == 0


def require_namespaces():
    if not _can_unshare():
        pytest.skip("needs root, unshare and iproute2, to make namespaces")


class Host:
    def __init__(self, folder, address):
        require_namespaces()
        folder.mkdir()
        self.folder, self.address, self.env = folder, address, {"TMPDIR": folder}
        (folder / "hosts").write_text(f"127.0.0.1 localhost\n{address} node\n")
        self._stack, self._started = contextlib.ExitStack(), 0
        self._init = subprocess.Popen(
            [*_UNSHARE, "bash", "-c", _INIT, folder / "hosts"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        assert self._init.stdout.readline() == b"up\n"
        self.pid = self._init.pid

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stack.close()
        self._init.communicate(timeout=DEADLINE)

    def ip(self, *commands):
        enter = ["nsenter", f"--target={self.pid}", "--net"]
        subprocess.run(
            [*enter, "ip", "-batch", "-"], input="\n".join(commands), text=True, check=True
        )

    def start(self, *command, env=None):
        enter = ["nsenter", f"--target={self.pid}", "--net", "--uts", "--mount"]
        enter += [f"--pid=/proc/{self.pid}/ns/pid_for_children", "env", f"--chdir={self.folder}"]
        self._started += 1
        log = self.folder / f"process{self._started}.log"
        process = Process([*enter, *command], log, {**self.env, **(env or {})})
        return self._stack.enter_context(process)

    def run(self, *command, env=None, expect=0):
        return self.start(*command, env=env).finish(expect)

    def listeners(self):
        return [line.split()[3] for line in self.run("ss", "-ltnH").splitlines()]


@contextlib.contextmanager
def network(folder, others):
    """A hub and other hosts. The hub's end of host N's link is called `linkN`."""
    with contextlib.ExitStack() as stack:
        hub = stack.enter_context(Host(folder / "hub", HUB))
        hub.ip("link add lan type bridge", f"addr add {HUB}/24 dev lan", "link set lan up")
        hosts = [hub]
        for n in range(1, others + 1):
            host = stack.enter_context(Host(folder / f"host{n}", f"192.0.2.{n + 1}"))
            hub.ip(
                f"link add link{n} type veth peer name eth0 netns {host.pid}",
                f"link set link{n} master lan up",
            )
            host.ip(f"addr add {host.address}/24 dev eth0", "link set eth0 up")
            hosts.append(host)
        yield hosts
