import pytest

from tests.cluster.support import own_scheduler


@pytest.fixture
def cluster():
    with own_scheduler() as client:
        yield client
