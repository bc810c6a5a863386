import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import momdist

ADD = """
import numpy as np
from momdist.sums.exact import ExactSum
from momdist.sums.compiled.exact_kernel import add_to_limbs

assert ExactSum.of(np.array([[1.0], [2.0]])).rounded() == 3
print("compiled" if add_to_limbs.stats.cache_misses else "loaded")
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
    with (package / "sums/compiled/vector_loops.py").open("a") as file:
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

    (code,) = built.rglob("*add_to_limbs*.nbc")
    code.write_bytes(code.read_bytes()[:-20])  # as a full disk leaves it
    assert [run(built), run(built)] == ["compiled", "loaded"]


def test_of_processes_that_start_together_only_one_compiles(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(momdist.__file__).parent, tmp_path / "momdist", ignore=ignore)
    environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path), "NUMBA_CACHE_DIR": ""}
    options = {"cwd": tmp_path, "env": environment, "text": True, "stdout": subprocess.PIPE}
    jobs = [subprocess.Popen([sys.executable, "-c", ADD], **options) for _ in range(3)]
    assert sorted(job.communicate()[0].strip() for job in jobs) == ["compiled", "loaded", "loaded"]
    assert len(list(tmp_path.rglob("*.nbc"))) == 1  # and nothing that they did not call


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
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(momdist.__file__).parent, tmp_path / "momdist", ignore=ignore)
    environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path), "NUMBA_CACHE_DIR": ""}
    command = [sys.executable, "-c", SUMS]
    first, second = (
        subprocess.check_output(command, cwd=tmp_path, env=environment) for _ in range(2)
    )
    assert first == second


OTHER_CPU = """
import pickle, sys, numpy as np, momdist

x, weight = np.random.default_rng(0).random((2, 3000))
basis, group = momdist.Basis(0, 0.9, 10, splits=[0.1]), np.arange(3000) ** 2 // 9000
found = momdist.accumulate(basis, x, weight, group, variations={"up": x}).estimate
pickle.dump([found.covariance, found.variations["up"], found.weight_norms], sys.stdout.buffer)
"""


def test_narrow_vectors_without_fused_arithmetic_give_the_same_sums():
    own, generic = (
        pickle.loads(subprocess.check_output([sys.executable, "-c", OTHER_CPU], env=environment))
        for environment in (os.environ, {**os.environ, "NUMBA_CPU_NAME": "generic"})
    )
    for one, other in zip(own, generic, strict=True):
        np.testing.assert_allclose(one, other, rtol=0, atol=1e-13 * np.max(one))
