"""HEPData's and Rivet's tables, against numbers worked out by hand."""

import gzip
import math
import shutil

import numpy as np
import pytest

from momdist.errors import DataError
from momdist.sources.measurements.opening import read_measurements

TABLE = """\
independent_variables:
- header: {name: PT, units: GEV}
  values:
  - {low: 20, high: 40}
  - {low: 0, high: 1e1}
  - {low: 40, high: .inf}
dependent_variables:
- header: {name: DSIG/DPT, units: FB/GEV}
  values:
  - value: '50.'
    errors:
    - {symerror: 6%, label: stat}
    - {asymerror: {plus: -4, minus: ''}, label: sys}
  - value: 1e2
    errors:
    - {symerror: 3, label: stat}
    - {symerror: 4, label: sys}
    - {symerror: 5, label: Total}
  - value: '-'
"""
INDEX = "comment: made up\n---\nname: Table 1\ndata_file: data1.yaml\n"
ESTIMATE = """\
BEGIN YODA_ESTIMATE1D_V3 /REF/EXP_2026_I1/d01-x01-y01
Type: Estimate1D
---
Edges(A1): [0.0, 10.0, 20.0, 40.0]
MaskedBins: [2]
ErrorLabels: ["stat", "sys"]
# value errDn(1) errUp(1) errDn(2) errUp(2)
nan --- --- --- ---
100 -3 3 -4 4
0 --- --- --- ---
50 -3 3 --- -4
nan --- --- --- ---
END YODA_ESTIMATE1D_V3
"""
SCATTER = """\
# BEGIN YODA_SCATTER2D /REF/EXP_2026_I1/d01-x01-y01
Type=Scatter2D
# xval xerr- xerr+ yval yerr- yerr+
4 4 6 100 5 5
30 10 10 50 5 3
# END YODA_SCATTER2D
"""


def assert_is_the_table(path):
    (entry,) = read_measurements(str(path))
    table = entry.read()
    rows = np.column_stack([table.low, table.high, table.values, table.down, table.up])
    np.testing.assert_allclose(
        rows[np.isfinite(table.values)], [[0, 10, 100, 5, 5], [20, 40, 50, 5, 3]]
    )
    return entry


@pytest.mark.parametrize("text", [TABLE, ESTIMATE, SCATTER], ids=["hepdata", "yoda2", "yoda1"])
@pytest.mark.parametrize(
    "saved",
    [
        str.encode,
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.rstrip().encode("utf-16"),
    ],
)
def test_one_table_in_each_format(text, saved, tmp_path):
    (tmp_path / "table").write_bytes(saved(text))
    assert_is_the_table(tmp_path / "table")


@pytest.mark.parametrize("form", ["folder", "index", "zip", "gztar"])
def test_a_submission_as_it_is_downloaded(form, tmp_path):
    (folder := tmp_path / "all" / "HEPData-ins1-v1-yaml").mkdir(parents=True)
    (folder / "submission.yaml").write_text(INDEX)
    (folder / "data1.yaml").write_text(TABLE)
    path = {"folder": folder, "index": folder / "submission.yaml"}.get(form)
    entry = assert_is_the_table(path or shutil.make_archive(tmp_path / "a", form, folder.parent))
    assert (entry.name, entry.read().unit, entry.read().x_unit) == ("Table 1", "FB/GEV", "GEV")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE.replace("1e2", "1,5"), "bin 2: the value '1,5' is not a number"),
        (TABLE.replace("high: 1e1", "high: 30"), "bin 1: the bins overlap"),
        (TABLE.replace("low: 20, high: 40", "value: 30"), "bin 1: it has no `low` and `high`"),
        (TABLE.removesuffix("  - value: '-'\n"), "3 bins and 2 values"),
        (TABLE.replace("symerror: 3", "error: 3"), "bin 2: an error needs `symerror`"),
        (TABLE.replace("high: 40}", "high: 40"), r"line \d+: it is neither YODA nor valid YAML"),
        (ESTIMATE.replace("100 -3 3 -4 4", "100 -3 3"), "line 9 has 3 numbers, not 5"),
        (ESTIMATE[:-30], "cut off"),
        (SCATTER.replace("4 4 6", "4 0 0"), "line 4: the bin from 4 to 4 has no width"),
        (INDEX, "data1.yaml: "),
        ("x,y\n1,2\n", "holds no table"),
        ("PK\x03\x04 and no more", "archive is cut off"),
    ],
)
def test_faults_are_named_with_their_place(text, message, tmp_path):
    (tmp_path / "bad").write_text(text)
    with pytest.raises(DataError, match=message):
        read_measurements(str(tmp_path / "bad"))[0].read()


def test_real_files(shared):
    def tables(name):
        return {entry.name: entry for entry in read_measurements(str(shared("histograms") / name))}

    # A normalised spectrum, so its densities must integrate to one.
    z = tables("ref-ATLAS_2014_I1300647.yoda")["/REF/ATLAS_2014_I1300647/d01-x01-y01"].read()
    assert z.values @ (z.high - z.low) == pytest.approx(1, abs=1e-3)
    assert (z.low[0], z.high[-1], z.low.size) == (0, 800, 26)

    pairs = tables("ref-ATLAS_2012_I1203852-yoda2.yoda")
    assert pairs["/REF/ATLAS_2012_I1203852/d03-x01-y01"].read().up[0] == math.hypot(1100, 15, 79)
    with pytest.raises(DataError, match="no distribution in one variable"):
        pairs["/REF/ATLAS_2012_I1203852/d02-x01-y01"].read()

    first, *_, last = tables("hepdata-ins1396331-data1.yaml").values()
    assert "YRAP 2.0 TO 2.5" in first.description
    assert (first.read().down[0], first.read().up[0]) == (math.hypot(3, 25), math.hypot(3, 30))
    assert np.isnan(last.read().values).sum() == 8
