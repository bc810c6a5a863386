from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """Finds a folder of real files, which are not part of the project, or skips the test."""

    def shared(name):
        folder = Path(__file__).resolve().parents[2] / "shared" / name
        if not folder.is_dir():
            pytest.skip(f"the real files in ../shared/{name} are absent")
        return folder

    return shared


@pytest.fixture(scope="session")
def data(shared):
    return shared("data")


@pytest.fixture(scope="session")
def client():
    """Two real worker processes, shared by the tests that do them no harm."""
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected
