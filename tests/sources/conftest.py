import pytest

from tests.sources.reading import read


@pytest.fixture(scope="module")
def read_bytes(tmp_path_factory):
    """Read a file with this content, under a name that says nothing of its format."""
    path = tmp_path_factory.mktemp("inputs") / "shard"

    def read_bytes(content, columns=None, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(path, columns, **options)

    return read_bytes
