import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import momdist

ADD = """
import numpy as np
from momdist.sums.exact import ExactSum
from momdist.sums.exact_kernel import add_rows

assert ExactSum.of(np.array([[1.0], [2.0]])).rounded() == 3
print("compiled" if add_rows.stats.cache_misses else "loaded")
"""


def test_kernels_compile_once_for_each_cpu_also_in_a_read_only_installation(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(Path(momdist.__file__).parent, tmp_path / "momdist", ignore=ignore)
    (package / "__pycache__").touch()  # unlike a missing permission, this also stops root
    environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}

    def run(**settings):
        command = [sys.executable, "-c", ADD]
        options = {"cwd": tmp_path, "env": environment | settings, "text": True}
        return subprocess.check_output(command, **options).strip()

    other_cpu = {"NUMBA_CPU_NAME": "generic"}
    assert [run(), run(**other_cpu), run(), run(**other_cpu)] == 2 * ["compiled"] + 2 * ["loaded"]
    assert len(list((tmp_path / "cache/momdist").iterdir())) == 2
    with (package / "sums/vector_loops.py").open("a") as file:
        file.write("# A change to any kernel may be one to those that call it.\n")
    assert run() == "compiled"


def test_a_warm_installation_serves_when_it_is_published_read_only_elsewhere(tmp_path):
    # In a user namespace of its own, root too has to obey permissions.
    unprivileged = ["unshare", "--user"] if os.getuid() == 0 else []
    if subprocess.run(["env", *unprivileged, "true"], capture_output=True).returncode:
        pytest.skip("root needs a user namespace to be kept from writing")
    built, published, home = tmp_path / "built", tmp_path / "published", tmp_path / "home"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(momdist.__file__).parent, built / "momdist", ignore=ignore)
    environment = {**os.environ, "XDG_CACHE_HOME": str(home), "NUMBA_CACHE_DIR": ""}

    def run(folder):
        command = [*unprivileged, sys.executable, "-c", ADD]
        return subprocess.check_output(command, cwd=folder, env=environment, text=True).strip()

    assert run(built) == "compiled"
    shutil.copytree(built, published, copy_function=shutil.copy)  # with new dates
    subprocess.run(["chmod", "-R", "a-w", published], check=True)
    assert run(published) == "loaded"
    assert home.is_dir() and not list(home.rglob("*.nbc"))

    (index,) = built.rglob("*add_rows*.nbi")
    index.write_bytes(index.read_bytes()[:-20])  # as a full disk leaves it
    assert [run(built), run(built)] == ["compiled", "loaded"]


SUMS = """
import numpy as np, momdist

for rows in (37, 100, 5000):
    x, weight = np.random.default_rng(0).random((2, rows))
    for group in (None, np.arange(rows) // 3):
        basis = momdist.Basis(0, 1, 8, bins=3)
        found = momdist.accumulate(basis, x, weight, group, variations={"up": x}).estimate
        print(found.covariance.tobytes(), found.variations["up"].tobytes(), found.weight_norms)
"""


def test_the_process_that_compiles_gets_the_same_bits_as_later_ones(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.check_output([sys.executable, "-c", SUMS], env=environment) for _ in range(2)
    )
    assert first == second
