"""Real files, against other readers and against what the files say of themselves."""

import gzip
import tarfile

import numpy as np
import pytest
from numpy.testing import assert_allclose

from momdist.errors import DataError
from momdist.sources.histograms.reading import read_seed
from momdist.sources.histograms.survey import survey


@pytest.fixture
def real(shared):
    return lambda name: str(shared("histograms") / name)


def unpacked(archive, folder):
    with tarfile.open(archive) as file:
        file.extractall(folder, filter="data")
    return folder


def test_powheg_seeds_give_their_author_s_merged_file(real, tmp_path):
    found = survey(
        [str(path) for path in unpacked(real("powheg-hj-80seeds.tar.gz"), tmp_path).iterdir()]
    )
    assert (len(found.histograms), found.total) == (63, "sigmatot")
    assert list(found.refused) == [str(tmp_path / "fort.12")]
    seeds = [read_seed(seed, ["H-y"]).histograms["H-y"] for seed in found.parts["NLO"].seeds]
    values, errors = np.array([[seed.values, seed.errors] for seed in seeds])[:, :, 3:-3].swapaxes(
        0, 1
    )
    merged = read_seed(str(tmp_path / "fort.12")).histograms["H-y"]
    assert_allclose(np.average(values, axis=0, weights=errors**-2), merged.values[3:-3], rtol=1e-6)


def test_nnlojet_against_dokan_and_its_own_total(real):
    peer = pytest.importorskip("dokan.combine").NNLOJETHistogram(
        filename=real("nnlojet-RRa.ptw_var.dat")
    )
    seed = read_seed(real("nnlojet-RRa.ptw_var.dat"))
    found = seed.histograms["ptw_var"]
    assert seed.points == peer._neval
    assert_allclose(1000 * found.varied.T / np.diff(found.edges)[:, None], peer._yval[1:, 1:])
    total = read_seed(real("nnlojet-RRa.cross.dat")).histograms["cross"]
    assert abs(found.values.sum() - total.values[0]) < 2 * total.errors[0]


def test_rivet_s_raw_sums_add_up_to_its_cross_section(real):
    location = real("yoda1-sherpa-LO_Z.yoda.gz")
    with gzip.open(location, "rt") as file:
        block = file.read().partition("YODA_SCATTER1D_V2 /_XSEC")[2].partition("END")[0]
    stated = float(block.splitlines()[-1].split()[0])
    seed = read_seed(location)
    assert seed.histograms["/MC_XS/pmXS"].values.sum() == pytest.approx(stated, rel=1e-5)
    assert survey([location]).total == "/_XSEC"  # and not the histogram that counts events
    assert seed.histograms["/_XSEC"].values[0] == pytest.approx(stated)


def test_yoda_2_against_babyyoda(real):
    peer = pytest.importorskip("babyyoda.grogu").read(real("yoda2-histo1d.yoda"))["/"]
    found = read_seed(real("yoda2-histo1d.yoda")).histograms["/"]
    assert_allclose(found.values, [cell.sumW() for cell in peer.bins()])
    assert found.outside.tolist() == [24]


def test_madgraph_s_bins_add_up_to_its_rate(real):
    seed = read_seed(real("MADatNLO.HwU.gz"))
    rate, spectrum = (seed.histograms[f"{name} @LO"] for name in ("total rate", "w pt"))
    assert spectrum.values.sum() == pytest.approx(rate.values.sum(), rel=1e-5)
    assert len(seed.envelope) == 6 and seed.merged


def test_mcfm_is_in_femtobarns(real):
    found = read_seed(real("mcfm-gg2gam_nlo_m34.txt")).histograms["m(34)"]
    assert found.values.sum() + found.outside[0] == pytest.approx(24.666486)


def test_root_against_uproot(real):
    with pytest.importorskip("uproot").open(real("uproot-histograms.root")) as file:
        values, errors = file["two"].values(), file["two"].errors()
    found = read_seed(real("uproot-histograms.root")).histograms["two"]
    assert_allclose([found.values, found.errors], [values, errors])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ZJ.EXM.vRa.etaz.s1.dat", "line 4, column 4: 'NaN'"),
        ("provbfh-total_distrib.top", "line 206, column 3: '-Infinity'"),
        ("yoda2-sherpa-empty.yoda.gz", "the job has no events"),
        ("ref-ATLAS_2014_I1300647.yoda", "reference data"),
    ],
)
def test_real_faults(real, name, message):
    with pytest.raises(DataError, match=message):
        read_seed(real(name))
