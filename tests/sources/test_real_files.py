"""Files from real generators, against each other and the public readers."""

import gzip

import numpy as np
import pyhepmc
import pylhe
import pytest

from momdist.errors import DataError
from tests.sources.event_files import read_hepmc, read_lhe, read_path


def test_one_seed_is_the_same_in_three_formats(data):
    table = read_path(data / "nlo-dis/disent_nlo_s5.parquet")
    for suffix in ("lhe.gz", "hepmc3.gz"):
        events = read_path(data / f"nlo-dis/disent_nlo_s5.{suffix}")
        assert events.normalized().trials == table.ending.trials == 1500
        np.testing.assert_array_equal(np.diff(events["group"]) != 0, np.diff(table["id"]) != 0)
        np.testing.assert_allclose(events["weight"], table["weight"], rtol=1e-14)
        np.testing.assert_array_equal(events.counts, table.counts)
        for field in ("px", "py", "pz", "e"):
            np.testing.assert_allclose(events.particles(field), table.particles(field), rtol=1e-14)


@pytest.mark.parametrize(
    "name", ["madgraph-2.0.0-wbj.lhe", "pr180.lhe", "pythia-8.3.14-weakbosons.lhe", "hpcgen.hdf5"]
)
def test_les_houches_particles_equal_pylhe(data, name):
    path = data / f"public/pylhe-testfile-{name}"
    theirs = list(pylhe.LHEFile.fromfile(path).events)
    outgoing = [p for event in theirs for p in event.particles if p.status in (1, 2)]
    ours = read_path(path)
    assert ours.particles("pdg").tolist() == [p.id for p in outgoing]
    assert ours.particles("final").tolist() == [p.status == 1 for p in outgoing]
    for field in ("px", "py", "pz", "e"):
        assert ours.particles(field).tolist() == [getattr(p, field) for p in outgoing]
    assert ours["alphas"].tolist() == [event.eventinfo.aqcd for event in theirs]
    for variation in ours.contents.variations:
        expected = [event.weights[variation.aliases[0]] for event in theirs]
        assert ours[variation.name].tolist() == expected


def _is_last_resonance(particle):
    children = [child.pid for child in particle.children]
    heavy = abs(particle.pid) in (6, 15, 23, 24, 25)
    return heavy and children and particle.pid not in children


@pytest.mark.parametrize(
    "name",
    ["example.hepmc3", "inputIO1.hepmc", "inputConvert1.hepmc", "inputReaderFactory5.hepmc"],
)
def test_hepmc_particles_equal_pyhepmc(data, name):
    path = data / f"public/hepmc3-{name}"
    with pyhepmc.open(path) as file:
        theirs = [
            (p.pid, p.status == 1, p.momentum.px, p.momentum.e)
            for event in file
            for p in event.particles
            if p.status == 1 or _is_last_resonance(p)
        ]
    ours = read_path(path)
    fields = (ours.particles(field).tolist() for field in ("pdg", "final", "px", "e"))
    assert sorted(zip(*fields, strict=True)) == sorted(theirs)


@pytest.mark.parametrize(
    ("name", "doubled_mur", "points"),
    [
        ("pylhe-testfile-madgraph-2.0.0-wbj.lhe", "1004", 6),
        ("pylhe-testfile-madgraph5-3.5.8-pp_to_jj.lhe.gz", "35", 6),
        ("pylhe-testfile-powheg-box-v2-directphoton.lhe", "5", 6),
        ("pylhe-testfile-powheg-box-v2-hvq.lhe", "MUR2.0_MUF1.0_PDF99208082", 6),
        ("hepmc3-inputConvert1.hepmc", "MUR2_MUF1_PDF261000", 4),
    ],
)
def test_scale_variations_of_all_generators_share_their_names(data, name, doubled_mur, points):
    events = read_path(data / "public" / name)
    assert events.envelope["muR=2,muF=1"] == (doubled_mur,)
    assert len(events.envelope) == points
    for variation in events.envelope:
        assert 0.5 < np.median(events[variation] / events["central_weight"]) < 2
    warned = any("central weight" in warning for warning in events.ending.warnings)
    assert warned == ("directphoton" in name)


def test_auxiliary_weights_are_not_variations(data):
    sherpa = read_path(data / "public/hepmc3-inputConvert1.hepmc").contents
    assert len(sherpa.variations) == 146 - 4
    assert not read_path(data / "public/pylhe-testfile-whizard-3.1.4-eeWW.lhe").contents.variations


@pytest.mark.parametrize(("suffix", "read"), [("lhe", read_lhe), ("hepmc3", read_hepmc)])
def test_real_files_cut_anywhere_are_refused(data, suffix, read):
    text = gzip.decompress((data / f"nlo-dis/disent_nlo_s5.{suffix}.gz").read_bytes())
    for length in np.random.default_rng(1).integers(1, len(text) - 5, 20):
        with pytest.raises(DataError, match=r"line \d+: .*cut off"):
            read(text[:length])
