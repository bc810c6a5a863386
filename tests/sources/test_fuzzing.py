"""Damaged text gives events or a `DataError`, and the same whatever the size of reads.

To have every index checked as well, see "Checking the readers" in docs/event-formats.md.
"""

import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from momdist.errors import DataError
from tests.sources.event_files import lhe_event, lhe_file, read_hepmc, read_lhe
from tests.sources.hepmc.test_hepmc import VERSION_2, VERSION_3
from tests.sources.lhe.test_lhe import GROUPED, SCALES

ROUNDS = int(os.environ.get("MOMDIST_FUZZ_ROUNDS", "500"))
LISTED = lhe_file(
    [lhe_event(2, "<weights>2\n3</weights>", " trials='2'")] * 2,
    header=SCALES,
    init="<xsecinfo neve='2' ntries='5'/>",
)
DECAYING = VERSION_3.replace("E 2 1 2", "E 2 2 3").replace(
    "1\nHepMC::Asciiv3-END",
    "2\nV -2 0 [1,2]\nP 3 -2 25 1 2 3 4 5 1\nA 0 GenCrossSection 1 2 3 4\nHepMC::Asciiv3-END",
)
SEEDS = [(read_lhe, GROUPED), (read_lhe, LISTED)]
SEEDS += [(read_hepmc, text) for text in (VERSION_2, VERSION_3, DECAYING)]
PIECES = [
    *(bytes([character]) for character in b"\n\r <>/'\"=#[],-.0129eEPVWN\xff"),
    *(b"<event>", b"</event>", b"<eventgroup>", b"</eventgroup>", b"<weights>", b"<wgt id="),
    *(b"<!--", b"-->", b"<![CDATA[", b"</init>", b"nan", b"1e308", b"999999", b"9" * 18, b"9" * 30),
]


def outcome(read, data, size):
    try:
        events = read(data, size=size)
    except DataError:
        return None
    for batch in events.batches:
        assert batch.particles.offsets[-1] == len(batch.particles.px)
        assert np.isfinite(batch.particles.e).all()
    return events["weight"].tolist(), events["group"].tolist(), events.ending


def check(seed, edits):
    read, text = seed
    data = text.encode()
    for place, removed, piece in edits:
        start = place % len(data)
        data = data[:start] + piece + data[start + removed :]
    assert outcome(read, data, 1 << 20) == outcome(read, data, 61), data


@settings(max_examples=200)
@given(
    st.sampled_from(SEEDS),
    st.lists(
        st.tuples(st.integers(0, 2000), st.integers(0, 30), st.sampled_from(PIECES) | st.binary()),
        max_size=4,
    ),
)
def test_any_edits(seed, edits):
    check(seed, edits)


@pytest.mark.parametrize("seed", SEEDS, ids=["grouped", "listed", "hepmc2", "hepmc3", "decaying"])
def test_random_edits(seed):
    assert outcome(seed[0], seed[1], 61)
    rng = np.random.default_rng(1)
    for _ in range(ROUNDS):
        draws = rng.integers(0, [1 << 20, 4, len(PIECES)], (rng.integers(1, 4), 3))
        check(seed, [(place, removed, PIECES[piece]) for place, removed, piece in draws])
