import bz2
import gzip
import io
import lzma
import os
import pickle
import subprocess
import sys
import tarfile
import threading
import tracemalloc
import zipfile

import fsspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zstandard

from momdist.errors import DataError
from momdist.sources.opening import open_source
from tests.sources.reading import read

X = np.random.default_rng(0).random(300).tolist()
TEXT = ("x,weight\n" + "".join(f"{x!r},1.0\n" for x in X)).encode()
COMPRESSORS = {
    "gzip": gzip.compress,
    "zstd": zstandard.ZstdCompressor(write_checksum=True).compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "bzip2": bz2.compress,
}


def saved(save):
    file = io.BytesIO()
    save(file)
    return file.getvalue()


FORMATS = {
    "text table": TEXT,
    "Parquet": saved(lambda file: pq.write_table(pa.table({"x": X}), file)),
    "NumPy": saved(lambda file: np.savez(file, x=X)),
}


@pytest.mark.parametrize("compression", [None, *COMPRESSORS])
@pytest.mark.parametrize("name", FORMATS)
def test_content_tells_format_and_compression(read_bytes, name, compression):
    table = read_bytes(COMPRESSORS.get(compression, bytes)(FORMATS[name]))
    assert (table.contents.format, table["x"]) == (name, X)


@pytest.mark.parametrize("name", COMPRESSORS)
def test_every_member_is_read_and_must_be_whole(read_bytes, name):
    first, second = COMPRESSORS[name](TEXT[:4000]), COMPRESSORS[name](TEXT[4000:])
    assert read_bytes(first + second + bytes(8))["x"] == X
    for end in (12, len(first) // 2, len(first) + 2, len(first + second) - 1):
        with pytest.raises(DataError, match=f"{name} data is cut off"):
            read_bytes((first + second)[:end])
    for place in (len(first) // 2, len(first), len(first + second) - 5):
        damaged = bytearray(first + second)
        damaged[place] ^= 0x55
        with pytest.raises(DataError, match=name):
            read_bytes(bytes(damaged))


@pytest.mark.parametrize("name", ["gzip", "zstd", "xz"])
def test_highly_compressed_input_is_not_expanded_at_once(read_bytes, name):
    content = COMPRESSORS[name](b"1" * (4 << 20)) * 200
    tracemalloc.start()
    with pytest.raises(DataError, match="line 1 is longer"):
        read_bytes(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 << 20


def test_checksum_after_the_closing_tag_is_verified(read_bytes, data):
    content = (data / "public" / "pylhe-testfile-powheg-box-v2-Z.lhe").read_bytes()
    packed = gzip.compress(content + b"random seeds\n" * 500_000, 1)
    assert read_bytes(packed).batches
    with pytest.raises(DataError, match="gzip data is cut off"):
        read_bytes(packed[:-4])


@pytest.mark.parametrize("name", FORMATS)
def test_named_pipe(tmp_path, name):
    os.mkfifo(tmp_path / "pipe")
    writer = threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[FORMATS[name]])
    writer.start()
    assert read(tmp_path / "pipe")["x"] == X
    writer.join()


def test_standard_input_and_no_heavy_imports():
    script = (
        "import sys; from momdist.sources.opening import open_source\n"
        "with open_source('-') as source:\n"
        "    rows = sum(batch.rows for batch in source.batches(frozenset('x'), False))\n"
        "print(rows, *{'pandas', 'numba', 'scipy', 'fsspec'} & set(sys.modules))"
    )
    packed = gzip.compress(FORMATS["Parquet"])
    done = subprocess.run([sys.executable, "-c", script], input=packed, capture_output=True)
    assert done.stdout.split() == [b"300"], done.stderr


@pytest.mark.parametrize("name", FORMATS)
def test_urls_and_paths_are_taken_literally(tmp_path, name):
    path = tmp_path / "run [1] *::é.dat"
    path.write_bytes(FORMATS[name])
    fsspec.filesystem("memory").pipe("/run[1].dat", FORMATS[name])
    assert read(path)["x"] == read("memory://run[1].dat")["x"] == X


def test_what_cannot_be_opened(tmp_path):
    for location, cause in [
        (tmp_path / "absent", "no such file"),
        ("memory://absent", "no such file"),
        (tmp_path, "Is a directory"),
        ("nonsense://a/b", "nonsense"),
    ]:
        with pytest.raises(DataError, match=cause):
            read(location)


def test_the_callers_own_errors_pass_unchanged(tmp_path):
    (tmp_path / "a").write_bytes(TEXT)
    with pytest.raises(KeyError), open_source(str(tmp_path / "a")) as source:
        for batch in source.batches(frozenset(), False):
            batch.columns["absent"]


def zipped(name):
    def save(file):
        with zipfile.ZipFile(file, "w") as archive:
            archive.writestr(name, "{}")

    return saved(save)


def tarred(file):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("events.lhe"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (gzip.compress(b""), "empty"),
        (np.random.default_rng(1).bytes(5000), "no format that momdist reads"),
        (bytes(5000), "no format that momdist reads"),
        (b"#labels: lower[1] upper[2]\n#neval: 500\n0 1\n", "histogram file"),
        (b"BEGIN YODA_HISTO1D_V2 /a\n", "histogram file"),
        (pickle.dumps({"x": X}), "pickle"),
        (b"<!DOCTYPE html>\n<html>404", "web page"),
        (saved(tarred), "tar archive"),
        (zipped("zarr.json"), "momdist merge"),
        (zipped("[Content_Types].xml"), "save the table as CSV"),
        (zipped("events.csv"), "unpack it"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_are_named(read_bytes, content, cause):
    with pytest.raises(DataError, match=cause):
        read_bytes(content)


def test_real_files_are_recognised(data):
    marks = {".lhe": "Houches", ".hepmc": "HepMC", ".root": "ROOT", ".hdf5": "H"}
    for path in sorted((data / "public").iterdir()):
        if path.suffix == ".dat":
            with pytest.raises(DataError, match="histogram file"):
                read(path)
        for mark in (mark for suffix, mark in marks.items() if suffix in path.name):
            with open_source(str(path)) as source:
                assert mark in source.contents.format or "ntuple" in source.contents.format
