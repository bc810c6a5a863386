"""Read a whole source into plain arrays, and write small event files."""

import io
from dataclasses import dataclass

import numpy as np

from momdist.sources.batch import Contents, Ending, ReadOptions
from momdist.sources.hepmc.reader import HepmcSource
from momdist.sources.lhe.reader import LheSource
from momdist.sources.normalization import Tally, normalize
from momdist.sources.opening import open_source


@dataclass
class Events:
    contents: Contents
    ending: Ending
    batches: list

    def __getitem__(self, name):
        return np.concatenate([batch.columns[name] for batch in self.batches] or [[]])

    def particles(self, field):
        return np.concatenate([getattr(batch.particles, field) for batch in self.batches])

    @property
    def counts(self):
        return np.concatenate([np.diff(batch.particles.offsets) for batch in self.batches])

    @property
    def tally(self):
        sums = self[self.contents.weight]
        if self.contents.group and len(sums):
            sums = np.add.reduceat(
                sums, np.flatnonzero(np.r_[1, np.diff(self[self.contents.group])])
            )
        return Tally(len(sums), sums.sum(), sums @ sums)

    @property
    def envelope(self):
        return {v.name: v.aliases for v in self.contents.variations if v.in_envelope}

    def normalized(self, **choices):
        return normalize(self.ending, self.tally, **choices)

    def xsec(self, **choices):
        result = self.normalized(**choices)
        return result.scale * self.tally.weight_sum / result.trials


class Trickle(io.RawIOBase):
    """A pipe that gives at most `size` bytes at a time."""

    def __init__(self, data, size):
        self._data, self._size = io.BytesIO(data), size

    def read(self, size=-1):
        return self._data.read(min(size, self._size))


def drain(source, columns=None):
    names = frozenset(source.contents.columns if columns is None else columns)
    batches = list(source.batches(names, source.contents.has_particles))
    return Events(source.contents, source.ending(), batches)


def read_path(path, columns=None, **options):
    with open_source(str(path), ReadOptions(**options)) as source:
        return drain(source, columns)


def _reader(kind):
    def read(text, columns=None, size=1 << 30, **options):
        data = text.encode() if isinstance(text, str) else text
        return drain(kind(Trickle(data, size), ReadOptions(**options)), columns)

    return read


read_lhe, read_hepmc = _reader(LheSource), _reader(HepmcSource)


def lhe_particle(pdg=25, status=1, mother=0, px=3.0):
    return f" {pdg} {status} {mother} {mother} 0 0 {px} 4. -.5E+01 1.3D+02 125. 0. 9.\n"


def lhe_event(weight, extra="", attributes="", particles=None):
    particles = [lhe_particle(21, -1), lhe_particle()] if particles is None else particles
    first = f" {len(particles)} 7 {weight} 91.2 0.0078 0.118\n"
    return f"<event{attributes}>\n{first}{''.join(particles)}{extra}</event>\n"


def lhe_group(*events, attributes=""):
    return f"<eventgroup{attributes}>\n{''.join(events)}</eventgroup>\n"


def lhe_file(events, strategy=-4, xsec="-1 -1", header="", init="", beams="2212 2212 6500 6500"):
    body = "".join(event if isinstance(event, str) else lhe_event(event) for event in events)
    return (
        f'<LesHouchesEvents version="3.0">\n<header>\n{header}</header>\n<init>\n'
        f"{beams} 0 0 0 0 {strategy} 1\n{xsec} 1. 7\n{init}</init>\n{body}</LesHouchesEvents>\n"
    )


def hepmc3_event(number, weights, extra="", unit="GEV"):
    return (
        f"E {number} 1 2\nU {unit} MM\nW {weights}\n{extra}"
        "P 1 0 2212 0 0 6500 6500 0.938 4\nP 2 1 25 3.0 4.0 -5.0 130.0 125 1\n"
    )


def hepmc3_file(events, names=()):
    line = "W " + "\\|".join(names) + "\n" if names else ""
    return (
        f"HepMC::Version 3.02.05\nHepMC::Asciiv3-START_EVENT_LISTING\n{line}"
        f"{''.join(events)}HepMC::Asciiv3-END_EVENT_LISTING\n"
    )


def hepmc2_event(number, weights, extra=""):
    return (
        f"E {number} -1 91.2 0.118 0.0078 7 0 1 1 0 2 11 12 {len(weights.split())} {weights}\n"
        f"{extra}U GEV MM\nV -1 0 0 0 0 0 1 1 0\nP 1 2212 0 0 6500 6500 0.938 4 0 0 -1 0\n"
        "P 2 25 3.0 4.0 -5.0 130.0 125 1 0 0 0 0\n"
    )


def hepmc2_file(events):
    return (
        "\nHepMC::Version 3.02.01\nHepMC::IO_GenEvent-START_EVENT_LISTING\n"
        f"{''.join(events)}HepMC::IO_GenEvent-END_EVENT_LISTING\n"
    )
