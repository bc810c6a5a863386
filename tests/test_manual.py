"""The manual's commands and snippets run as they stand, and its links lead somewhere."""

import gzip
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import momdist

PROJECT = Path(__file__).parents[1]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def blocks(page, language):
    return [
        code for kind, _, code in BLOCK.findall((PROJECT / page).read_text()) if kind == language
    ]


def follow(page, folder):
    """Save each block that has a title, and run the others."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, title, code in BLOCK.findall((PROJECT / page).read_text()):
        if title:
            (folder / title).write_text(code)
            continue
        shell = ["bash", "-euo", "pipefail"] if language == "sh" else [sys.executable]
        done = subprocess.run(
            [*shell, "-c", code],
            cwd=folder,
            env={**os.environ, "PATH": path},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, f"{code}\n{done.stderr}"
        assert "warning" not in done.stderr.lower(), done.stderr


def test_the_readme(tmp_path):
    (tmp_path / "events").mkdir()
    for seed in range(2):
        lines = ['<LesHouchesEvents version="1.0">', "<init>", "2212 2212 6500 6500 0 0 0 0 -4 1"]
        lines += ["4.0 0.1 4.0 1", "</init>"]
        for px, py, pz in np.random.default_rng(seed).normal(0, 80, (2000, 3)):
            higgs = f"25 1 0 0 0 0 {px} {py} {pz} {np.linalg.norm([px, py, pz, 125])} 125 0 9"
            lines += ["<event>", "1 1 4.0 125 0.0078 0.118", higgs, "</event>"]
        text = "\n".join([*lines, "</LesHouchesEvents>\n"])
        (tmp_path / f"events/{seed}.lhe.gz").write_bytes(gzip.compress(text.encode()))
    follow("README.md", tmp_path)
    assert momdist.open(tmp_path / "run.zarr").cross_section("total") == pytest.approx(4)
    assert (tmp_path / "curves.pdf").read_bytes().startswith(b"%PDF")
    assert "YODA_ESTIMATE1D" in (tmp_path / "curves.yoda").read_text()
    assert "<svg" in (tmp_path / "report.html").read_text()


@pytest.mark.skipif(not shutil.which("gfortran"), reason="needs gfortran")
def test_the_tutorial(tmp_path, monkeypatch):
    follow("docs/tutorial.md", tmp_path)
    result = momdist.open(tmp_path / "run.zarr")
    assert result.parts["real"].shards == 5
    assert result.cross_section("NLO") == pytest.approx(1.1, abs=1e-3)
    assert momdist.open(tmp_path / "fortran.zarr").cross_section("total") == pytest.approx(
        0.1, abs=1e-3
    )

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {}
    exec(blocks("docs/store-format.md", "python")[0], names)
    assert names["pt"].integral.sel(order="NLO") == result.estimate("NLO", "pt").integral


def test_the_api_page():
    page, names = (PROJECT / "docs/python-api.md").read_text(), {}
    exec(blocks("docs/python-api.md", "python")[0], names)
    assert abs(names["curve"](0.0) - norm.pdf(0)) < 3 * names["curve"].error(0.0)
    assert not [name for name in momdist.__all__ if name not in page and name != "__version__"]


def test_the_fitting_page():
    names = {}
    exec(blocks("docs/fitting.md", "python")[0], names)
    fit, errors = names["fit"], names["errors"]
    assert abs(fit.x[2] - 1) < 3 * errors[2] < 0.6
    assert abs(fit.x[1] - 250) < 3 * errors[1]
    assert fit.fun @ fit.fun < 100


def test_the_pages_on_surfaces_and_derived_quantities():
    names = {}
    exec(blocks("docs/two-dimensions.md", "python")[0], names)
    truth = 50 * np.exp(-50 / 40) / 40**2 * norm.pdf(0)
    assert abs(names["surface"](50, 0) - truth) < 3 * names["surface"].error(50, 0)
    exec(blocks("docs/derived-quantities.md", "python")[0], names)
    assert abs(names["asymmetry"] - 0.5) < 3 * names["asymmetry"].error
    assert names["asymmetry"].error == pytest.approx(np.sqrt(0.75 / 100_000), rel=0.2)


def test_links_lead_to_files_and_headings():
    pages = [PROJECT / "README.md", *PROJECT.glob("docs/*.md"), *PROJECT.glob("workflows/*/*.md")]
    for page in pages:
        prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text()))
        for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
                assert anchor in slugs, f"{page.name}: {path}#{anchor}"


def test_the_wheel_holds_every_file_of_the_package(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
    subprocess.run([*build, PROJECT], check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    files = (path for path in (PROJECT / "momdist").rglob("*") if path.is_file())
    expected = {str(f.relative_to(PROJECT)) for f in files if "__pycache__" not in f.parts}
    assert {n for n in zipfile.ZipFile(wheel).namelist() if n.startswith("momdist/")} == expected
