"""What every reader must do. A new format adds one writer to `FORMATS`."""

import io

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot

from momdist.errors import DataError
from momdist.sources.batch import ReadOptions
from momdist.sources.byte_streams import stream_of
from momdist.sources.opening import read_source
from tests.sources import event_files
from tests.sources.generators import test_stream as stream
from tests.sources.reading import drain
from tests.sources.tables.test_hdf5 import write_lheh5
from tests.sources.test_opening import COMPRESSORS

WEIGHTS = (1 + np.arange(40) / 8).tolist()


def text(path, weights):
    path.write_text("x,weight\n" + "".join(f"0.5,{weight}\n" for weight in weights))


def parquet(path, weights):
    pq.write_table(pa.table({"weight": weights}), path, row_group_size=16)


def npz(path, weights):
    with path.open("wb") as file:
        np.savez(file, weight=weights)


def npy(path, weights):
    with path.open("wb") as file:
        np.save(file, np.rec.fromarrays([weights], names="weight"))


def hdf5(path, weights):
    with h5py.File(path, "w") as file:
        file["weight"] = weights


def lheh5(path, weights):
    write_lheh5(path, 1, weights)


def root(path, weights):
    with uproot.recreate(path) as file:
        tree = file.mktree("events", {"weight": float})
        if weights.size:
            tree.extend({"weight": weights})


def lhe(path, weights):
    path.write_text(event_files.lhe_file(weights.tolist()))


def hepmc2(path, weights):
    events = [event_files.hepmc2_event(n, str(weight)) for n, weight in enumerate(weights)]
    path.write_text(event_files.hepmc2_file(events))


def hepmc3(path, weights):
    events = [event_files.hepmc3_event(n, weight) for n, weight in enumerate(weights)]
    path.write_text(event_files.hepmc3_file(events))


def binary_stream(path, weights):
    rows = np.rec.fromarrays([np.arange(weights.size), np.zeros(weights.size, int), *[weights] * 2])
    body = stream.frame(b"\x02rows..\x02", rows.tobytes()) if weights.size else b""
    path.write_bytes(stream.header() + body + stream.end(weights.size, trials=100))


FORMATS = [text, parquet, npz, npy, hdf5, lheh5, root, lhe, hepmc2, hepmc3, binary_stream]


@pytest.fixture(params=FORMATS, ids=lambda write: write.__name__)
def written(request, tmp_path):
    def written(weights):
        request.param(tmp_path / "shard", np.array(weights, float))
        return (tmp_path / "shard").read_bytes()

    written.has_end_marker = request.param is not text
    return written


def weights_in(content, piece=None):
    """From a file, or from a pipe that gives `piece` bytes at a time."""
    file = io.BytesIO(content)
    if piece:
        file = stream_of(content[start : start + piece] for start in range(0, len(content), piece))
    return drain(read_source(file, ReadOptions()), ["weight"])["weight"]


@pytest.mark.parametrize("piece", [None, 1, 7, 4096])
def test_any_read_size(written, piece):
    assert weights_in(written(WEIGHTS), piece) == WEIGHTS


@pytest.mark.parametrize("compression", COMPRESSORS)
def test_compressed(written, compression):
    packed = COMPRESSORS[compression](written(WEIGHTS))
    assert weights_in(packed) == WEIGHTS
    with pytest.raises(DataError, match="cut off"):
        weights_in(packed[:-3])


def test_no_events_are_no_error(written):
    assert weights_in(written([])) == []


def test_no_bytes_are_an_error():
    with pytest.raises(DataError, match="empty"):
        weights_in(b"")


def test_cut_off(written):
    """A cut is refused, unless it spares every event: ROOT files end in unused space."""
    content = written(WEIGHTS)
    for end in np.linspace(20, len(content) - 3, 25).astype(int):
        if not written.has_end_marker:  # only a cut that leaves a row short can be seen
            end = content.index(b"\n", end - 9) + 3
        try:
            found = weights_in(content[:end])
        except DataError:
            continue
        assert found == WEIGHTS, end
