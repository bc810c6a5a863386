"""What every back end that several writers may share must do."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from momdist.store.backends.opening import open_backend


@pytest.fixture(params=["folder", "local", "ftp", "s3"])
def location(request, tmp_path):
    """Two folders deeper than anything that exists."""
    if request.param == "s3":
        request.getfixturevalue("s3")
        return "s3://bucket/new/run.zarr"
    if request.param == "ftp":
        return f"{request.getfixturevalue('ftp').url}/new/run.zarr"
    return f"{'local://' if request.param == 'local' else ''}{tmp_path}/new/run.zarr"


def test_files_are_written_listed_read_in_part_and_deleted(location):
    backend = open_backend(location)
    assert backend.children("") == backend.children("a/b") == []
    backend.write("a/b/file", b"old")
    backend.write("a/b/file", b"012", memoryview(b"345"))
    backend.write("a/empty", b"")
    assert backend.children("") == ["a"]
    assert sorted(backend.children("a")) == ["b", "empty"]
    spans = {(0, None): b"012345", (2, None): b"2345", (1, 2): b"12", (4, 9): b"45", (6, 1): b""}
    assert {span: backend.read("a/b/file", *span) for span in spans} == spans
    assert backend.read("a/b/file", 50, 1) == backend.read("a/empty", 0, 8) == b""
    assert backend.modified("a/b/file") == pytest.approx(time.time(), abs=600)

    for key in ("a/b", "a/b", "absent/too"):
        backend.delete(key)
    assert backend.children("a") == ["empty"]
    for span in ((), (0, 1)):
        with pytest.raises(FileNotFoundError):
            backend.read("a/b/file", *span)


def test_only_one_writer_publishes_a_commit(location):
    def publish(writer):
        return open_backend(location).publish("commits/1/zarr.json", b"%d" % writer)

    # moto's own test of a condition is not one step with its write.
    with ThreadPoolExecutor(1 if location.startswith("s3") else 6) as pool:
        won = list(pool.map(publish, range(6)))
    backend = open_backend(location)
    assert sum(won) == 1
    assert backend.read("commits/1/zarr.json") == b"%d" % won.index(True)
    listings = [backend.children(key) for key in ("", "commits", "commits/1")]
    assert listings == [["commits"], ["1"], ["zarr.json"]]
