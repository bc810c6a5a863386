import functools
import operator
import shutil
import struct
import subprocess
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import momdist
from momdist.errors import DataError

INCLUDE = Path(momdist.__file__).parent / "include"
TRIALS = 20_000

C_PROGRAM = r"""
#include "momdist.h"
int main(int argc, char **argv) {
    momdist_stream *out;
    int trial, i;
    if (argc > 2) { puts("Welcome to the integrator"); fflush(stdout); }
    out = momdist_open(argv[1], " weight  muR=2,muF=1 x", 1);
    momdist_seed(out, -7);
    for (trial = 1; trial <= 20000; trial++) {
        double event[3] = {1.5, 2.5, 0}, counter_event[3] = {-1, -2, 0.25};
        event[2] = trial;
        for (i = 0; i < (trial == 2 ? 30000 : trial % 3); i++)
            momdist_particle(out, -11, trial, i, 3, 4);
        momdist_row(out, trial, event);
        momdist_row(out, trial, counter_event);
        if (trial == 9000) { puts("halfway"); fflush(stdout); }
    }
    momdist_close(out, 5000000000);
    puts("done");
    return 0;
}
"""
FORTRAN_PROGRAM = """
program main
   use momdist
   use iso_fortran_env
   implicit none
   type(momdist_stream) :: out
   character(400) :: path
   integer :: trial, i
   if (command_argument_count() > 1) then
      print *, "Welcome to the integrator"
      flush (output_unit)
   end if
   call get_command_argument(1, path)
   call momdist_open(out, " weight  muR=2,muF=1 x", path=path, particles=.true., seed=-7)
   do trial = 1, 20000
      do i = 0, merge(30000, mod(trial, 3), trial == 2) - 1
         call momdist_particle(out, -11, dble(trial), dble(i), 3d0, 4d0)
      end do
      call momdist_row(out, trial, [1.5d0, 2.5d0, dble(trial)])
      call momdist_row(out, int(trial, int64), [-1d0, -2d0, 0.25d0])
      if (trial == 9000) print *, "halfway"
      flush (output_unit)
   end do
   call momdist_close(out, 5000000000_int64)
   print *, "done"
end program main
"""
STRICT = ["-O2", "-Wall", "-Wextra", "-pedantic", "-Wconversion", "-Werror"]
BUILDS = {
    "main.c": (C_PROGRAM, ["gcc", "-std=c99", "-Wshadow", f"-I{INCLUDE}"]),
    "main.cpp": (C_PROGRAM, ["g++", "-std=c++11", "-Wshadow", f"-I{INCLUDE}"]),
    "main.f90": (
        FORTRAN_PROGRAM,
        ["gfortran", "-std=f2008", "-fcheck=bounds", INCLUDE / "momdist.f90"],
    ),
}


@pytest.fixture(scope="module", params=BUILDS)
def writer(request, tmp_path_factory):
    source, compiler = BUILDS[request.param]
    if not shutil.which(compiler[0]):
        pytest.skip(f"{compiler[0]} is not installed")
    folder = tmp_path_factory.mktemp("writer")
    (folder / request.param).write_text(source)
    subprocess.run([*compiler, *STRICT, request.param, "-o", "main"], cwd=folder, check=True)
    return folder / "main"


def test_writers_round_trip_and_keep_prints_out(writer, read_bytes):
    done = subprocess.run([writer, "-"], capture_output=True, check=True)
    assert done.stderr.split() == [b"halfway", b"done"]
    table = read_bytes(done.stdout)
    trials = range(1, TRIALS + 1)
    assert table.contents.columns == ("group", "weight", "muR=2,muF=1", "x")
    assert table.contents.variations[0].in_envelope
    assert table["group"] == [trial for trial in trials for _ in range(2)]
    assert table["x"] == [x for trial in trials for x in (trial, 0.25)]
    assert table["weight"] == [1.5, -1] * TRIALS
    counts = [count for trial in trials for count in (30000 if trial == 2 else trial % 3, 0)]
    assert table.particles("py") == [list(range(count)) for count in counts]
    first = [table.batches[0].particles.__dict__[key][0] for key in ("pdg", "px", "pz", "e")]
    assert first == [-11, 1, 3, 4]
    assert (table.ending.trials, table.ending.seed) == (5_000_000_000, "-7")
    assert 0 <= table.ending.cpu_seconds < 10


def test_writers_write_files_and_report_failures(writer, read_bytes, tmp_path):
    subprocess.run([writer, tmp_path / "events"], capture_output=True, check=True)
    assert len(read_bytes((tmp_path / "events").read_bytes())["x"]) == 2 * TRIALS
    done = subprocess.run([writer, tmp_path / "absent" / "events"], capture_output=True)
    assert (done.returncode, done.stderr[:9]) == (1, b"momdist: ")


def test_a_banner_before_the_stream_is_quoted(writer, read_bytes):
    output = subprocess.run([writer, "-", "banner"], capture_output=True).stdout
    with pytest.raises(DataError, match=r"'Welcome to the integrator'.*standard error"):
        read_bytes(output)


def frame(tag, payload):
    """As docs/generators.md lays it out."""
    body = tag + struct.pack("<q", len(payload) // 8) + payload
    words = struct.unpack(f"<{len(body) // 8}q", body)
    return body + struct.pack("<q", functools.reduce(operator.xor, words))


def header(version=1, names=b"weight x"):
    return b"\x89momdist" + frame(b"\x01header\x01", struct.pack("<2q", version, 1) + names)


def end(rows=1, trials=10):
    return frame(b"\x04end...\x04", struct.pack("<4qd", trials, rows, 0, 0, float("nan")))


PARTICLE = frame(b"\x03parts.\x03", struct.pack("<q4d", 21, 1, 2, 3, 4))
ROW = frame(b"\x02rows..\x02", struct.pack("<2q2d", 5, 1, 0.5, 7))
STREAM = header() + PARTICLE + ROW + end()


def test_the_documented_bytes(read_bytes):
    table = read_bytes(STREAM)
    assert (table["group"], table["weight"], table["x"]) == ([5], [0.5], [7])
    assert (table.particles("pdg"), table.particles("e")) == ([[21]], [[4]])
    assert (table.ending.trials, table.ending.seed, table.ending.cpu_seconds) == (10, None, None)
    assert read_bytes(header() + end(rows=0)).batches == []


def test_every_cut_insertion_and_flipped_bit_is_noticed(read_bytes):
    for place in range(8, len(STREAM)):
        with pytest.raises(DataError, match="no end marker"):
            read_bytes(STREAM[:place])
        with pytest.raises(DataError, match=r"foreign or damaged|cut off"):
            read_bytes(STREAM[:place] + bytes([STREAM[place] ^ 4]) + STREAM[place + 1 :])
        with pytest.raises(DataError, match="foreign or damaged"):
            read_bytes(STREAM[:place] + b" iteration 1 done\n" + STREAM[place:])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (header() + b" iteration 1\n" + end(0), "at byte 56, after row 0 .*'iteration 1'"),
        (STREAM + b" all done\n", "after the end marker .*'all done'"),
        (STREAM + STREAM, "second stream"),
        (header() + PARTICLE + ROW + end(rows=2), "counts 2 rows, after 1"),
        (header() + ROW + end(), "more particles than were written"),
        (header() + PARTICLE + end(0), "particles after the last row"),
        (header() + end(0, trials=-1), "-1 trials"),
        (header(version=2), "version 2"),
        (header(names=b"x x\0\0\0\0\0"), "2 columns are named 'x'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(read_bytes, content, cause):
    with pytest.raises(DataError, match=cause):
        read_bytes(content)


tags = st.sampled_from([b"\x01header\x01", b"\x02rows..\x02", b"\x03parts.\x03", b"\x04end...\x04"])
words = st.lists(st.integers(-1, 3) | st.integers(-(2**63), 2**63 - 1), max_size=10)
frames = st.builds(lambda tag, w: frame(tag, struct.pack(f"<{len(w)}q", *w)), tags, words)


@settings(max_examples=200)
@given(st.lists(frames | st.sampled_from([PARTICLE, ROW, end()]), max_size=5))
def test_arbitrary_frames_never_crash_the_parser(read_bytes, parts):
    try:
        table = read_bytes(header() + b"".join(parts))
    except DataError as error:
        assert error.__cause__ is None
    else:
        assert len(table.particles("px")) == len(table["x"])


FIXED_FORM_PROGRAM = """\
      PROGRAM MAIN
      USE MOMDIST
      IMPLICIT DOUBLE PRECISION (A-H,O-Z)
      TYPE(MOMDIST_STREAM) OUT
      DIMENSION V(2)
      CHARACTER*40 NAMES
      PRINT *, 'Welcome'
      CALL FLUSH(6)
      NAMES = 'weight x'
      DO 20 IRUN = 1, 2
         IF (IRUN .EQ. 1) CALL MOMDIST_OPEN(OUT, NAMES, PATH='warmup')
         IF (IRUN .EQ. 2) CALL MOMDIST_OPEN(OUT, NAMES, SEED=7,
     &                       PARTICLES=.TRUE., DESCRIPTOR=3)
         DO 10 I = 1, 20000
            V(1) = 1.5D0
            V(2) = I
            IF (IRUN .EQ. 2) CALL MOMDIST_PARTICLE(OUT, 21,
     &                          V(2), V(1), V(1), V(2))
            CALL MOMDIST_ROW(OUT, I, V)
   10    CONTINUE
         CALL MOMDIST_CLOSE(OUT, 39366)
   20 CONTINUE
      END
"""
C_PROGRAM_THAT_PRINTS = r"""
#include "momdist.h"
int main(void) {
    momdist_stream *out;
    int i;
    puts("Welcome");
    fflush(stdout);
    out = momdist_open_descriptor(3, "weight x", 1);
    momdist_seed(out, 7);
    for (i = 1; i <= 20000; i++) {
        double row[2] = {1.5, i};
        momdist_particle(out, 21, i, 1.5, 1.5, i);
        momdist_row(out, i, row);
    }
    momdist_close(out, 39366);
    return 0;
}
"""
LEGACY_FLAGS = [
    "-O2 -fno-automatic",
    "-O0 -std=legacy -fno-automatic -finit-local-zero -fcheck=all -ffpe-trap=invalid,zero,overflow",
    "-O3 -ffast-math -fno-automatic -ffixed-line-length-132 -fno-align-commons -fbackslash",
    "-O1 -fdefault-real-8 -fdefault-double-8 -fdefault-integer-8 -fsecond-underscore -ff2c",
    "-O1 -fopenmp -fno-range-check -fallow-argument-mismatch -fno-underscoring -fdec",
]


@pytest.mark.parametrize("flags", [*LEGACY_FLAGS, None])
def test_legacy_programs_that_print_first_use_another_descriptor(flags, read_bytes, tmp_path):
    name, source = ("main.f", FIXED_FORM_PROGRAM) if flags else ("main.c", C_PROGRAM_THAT_PRINTS)
    build = (
        ["gfortran", *flags.split(), INCLUDE / "momdist.f90"] if flags else ["gcc", "-I", INCLUDE]
    )
    if not shutil.which(build[0]):
        pytest.skip(f"{build[0]} is not installed")
    (tmp_path / name).write_text(source)
    subprocess.run([*build, name, "-o", "main"], cwd=tmp_path, check=True)

    done = subprocess.run("./main 3>&1 1>&2", shell=True, cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stderr.split()) == (0, [b"Welcome"])
    table = read_bytes(done.stdout)
    assert table["x"] == table["group"] == list(range(1, TRIALS + 1))
    assert table.particles("px") == [[x] for x in table["x"]]
    assert (table.ending.trials, table.ending.seed) == (39366, "7")

    done = subprocess.run("./main", cwd=tmp_path, capture_output=True)
    assert done.returncode == 1
    assert b"3>&1 1>&2" in done.stderr
