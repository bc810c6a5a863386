import re

import pytest
from matplotlib.image import imread

import momdist
from momdist.demo import comparison
from tests.support import cli, show


def cut_down(seeds):
    text = re.sub(r"(?m)^trials = \S+", "trials = 20_000", comparison.packaged_analysis())
    return re.sub(r"(?m)^seeds = \S+", f"seeds = {seeds}", text)


def test_the_demo_compares_with_the_truth_and_resumes_an_edited_analysis(tmp_path):
    analysis, store = tmp_path / "analysis.toml", tmp_path / "run.zarr"
    analysis.write_text(cut_down(1))
    done = cli("demo", tmp_path, "--workers", 0)
    assert "toy" in done.err
    assert re.search(r"pt_h +NNLO +[\d.]+% +[\d.]+%", done.out)
    assert imread(tmp_path / "demo.png").std() > 0.05
    assert show(store)["digest"] in (tmp_path / "report.html").read_text(encoding="utf-8")
    for observable in ("pt_h", "y_h"):
        off = comparison.deviation(momdist.open(store), "NNLO", observable)
        assert off.moments < off.histogram / 3
        assert off.largest_pull < 4.5

    edited = cut_down(2).replace('LO = ["LO"]', 'Born = ["LO"]').replace('= "LO"  #', '= "Born"  #')
    analysis.write_text(edited)
    done = cli("demo", tmp_path, "--workers", 0)
    assert "6 added" in done.err
    assert "is not compared" in done.err
    assert analysis.read_text() == edited


def test_a_new_folder_gets_the_packaged_analysis(tmp_path, monkeypatch):
    def stop(path):
        raise momdist.DataError("far enough")

    monkeypatch.setattr("momdist.runs.run.load_analysis", stop)
    monkeypatch.chdir(tmp_path)
    cli("demo", expect=1)
    assert "[parts.RR]" in (tmp_path / "momdist-demo" / "analysis.toml").read_text()


def test_a_users_own_project_is_left_alone(tmp_path):
    (tmp_path / "analysis.toml").write_text("# mine")
    assert "not the demo's" in cli("demo", tmp_path, expect=2).err
    assert "is a file" in cli("demo", tmp_path / "analysis.toml", expect=2).err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["# mine"]


@pytest.mark.parametrize(
    ("old", "new", "applies"),
    [
        ("bins = 50", "bins = 20", True),
        ("range = [0, 500]", "range = [0, 600]", False),
        ("[parts.V]", '[parts.V]\nwhere = "pt_h > 20"\n#', False),
    ],
)
def test_the_truth_is_only_compared_where_it_applies(old, new, applies):
    assert old in comparison.packaged_analysis()
    assert comparison.truth_applies(comparison.packaged_analysis().replace(old, new)) == applies
