"""From an event file to a partial store, against libraries that only read the file."""

import collections
import itertools

import numpy as np
import pyhepmc
import pylhe

from benchmarks.measuring import analysis_text, best_of, faster
from momdist.analysis.loading import load_analysis
from momdist.runs.accumulate import accumulate_files
from momdist.runs.writer import Settings, Writer


def momenta(rng, count):
    three = rng.normal(0, 100, (count, 3))
    return np.column_stack([three, np.linalg.norm(three, axis=1)])


def write_lhe(path, events=60_000):
    """Five particles an event, with MadGraph's number of digits."""
    rng, ids = np.random.default_rng(0), [(2, -1), (1, -1), (25, 1), (1, 1), (2, 1)]
    with path.open("w") as file:
        file.write('<LesHouchesEvents version="3.0">\n<init>\n2212 2212 6500 6500 0 0 0 0 -4 1\n')
        file.write("1.0 0.01 1.0 1\n</init>\n")
        for _ in range(events):
            file.write(f"<event>\n 5 1 {rng.normal(1, 0.1):+.7e} 9.1188e+01 7.5467e-03 1.3e-01\n")
            for (pdg, status), p in zip(ids, momenta(rng, 5), strict=True):
                numbers = " ".join(f"{value:+.10e}" for value in p)
                file.write(
                    f"{pdg:9} {status:2}    0    0  501    0 {numbers} 0.0000000000e+00 0. 9.\n"
                )
            file.write("</event>\n")
        file.write("</LesHouchesEvents>\n")


def write_hepmc(path, events=5000):
    """A Higgs boson and a hundred pions an event, by HepMC3's own writer."""
    rng, info = np.random.default_rng(0), pyhepmc.GenRunInfo()
    info.weight_names = ["Weight"]
    with pyhepmc.open(path, "w") as file:
        for number in range(events):
            event, vertex = pyhepmc.GenEvent(), pyhepmc.GenVertex()
            event.run_info, event.event_number, event.weights = info, number, [rng.normal(1, 0.1)]
            event.cross_section = pyhepmc.GenCrossSection()
            event.cross_section.set_cross_section(1.0, 0.01)
            vertex.add_particle_in(pyhepmc.GenParticle((0, 0, 6500, 6500), 2212, 4))
            for pdg, p in zip([25, *[211] * 100], momenta(rng, 101), strict=True):
                vertex.add_particle_out(pyhepmc.GenParticle(p, pdg, 1))
            event.add_vertex(vertex)
            file.write(event)


def measure(folder):
    (folder / "analysis.toml").write_text(analysis_text({"pt": "pt(pdg(25)) / 500"}, "none"))
    analysis, numbers = load_analysis(folder / "analysis.toml"), itertools.count()

    def compare(path, events):
        def ours():
            with Writer(folder / f"{next(numbers)}.zarr.zip", "accumulate", Settings()) as writer:
                accumulate_files(writer, analysis, "LO", [str(path)])
            assert writer.outcome.added == 1, writer.outcome.failures

        times = best_of(3, ours, lambda: collections.deque(events(path), maxlen=0))
        return [1e9 * time / path.stat().st_size for time in times]

    write_lhe(folder / "events.lhe")
    times = compare(folder / "events.lhe", lambda path: pylhe.LHEFile.fromfile(path).events)
    yield faster("Les Houches to moments", "pylhe, reading only", *times, "s/GB")
    write_hepmc(folder / "events.hepmc")
    times = compare(folder / "events.hepmc", pyhepmc.open)
    yield faster("HepMC3 to moments", "pyhepmc, reading only", *times, "s/GB")
