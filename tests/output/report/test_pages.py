"""The report, and the displays in a notebook."""

import html
import json
import os
import re
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser

import numpy as np
import pytest

import momdist
from momdist.output.charts import scores_panel
from momdist.output.panels import Line, Panel
from momdist.output.report.page import report_html
from momdist.output.report.svg import panel_svg
from tests.output import stores
from tests.support import cli

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# The report allows no script, so a page around it does the measuring.
MEASURE = """<body><script>
onload = () => document.body.textContent = JSON.stringify([...document.querySelectorAll("iframe")]
  .map(frame => {
    const page = frame.contentDocument;
    page.querySelectorAll("details").forEach(details => details.open = true);
    const sizes = (selector, side) =>
      [...page.querySelectorAll(selector)].map(node => node.getBoundingClientRect()[side]);
    return {
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      requests: frame.contentWindow.performance.getEntriesByType("resource").length,
      panel: Math.min(...sizes(".frame", "width")),
      text: Math.min(...sizes("svg text", "height")),
      left: Math.min(...sizes("svg text", "left")),
      top: sizes(".frame", "top")[0],
      curves: sizes("path.curve", "width").filter(width => width > 50).length,
    };
  }));
</script>"""


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.ids, self.text = set(), [], set(), ""
        self.feed(source)
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("href", "src")]
        self.ids |= {value for key, value in attributes if key == "id"}

    def handle_data(self, data):
        self.text += data


def test_the_report_is_whole_and_needs_nothing_else(tmp_path):
    cli("report", stores.nlo_store(), "-o", tmp_path / "report.html")
    source = (tmp_path / "report.html").read_text(encoding="utf-8")
    page, result = Page(source), momdist.open(stores.nlo_store())
    assert {link for link in page.links if link[1:] not in page.ids} == {"data:,"}
    assert not re.search(r'<script|url\(|@import|http-equiv="refresh"|\bnan\b', source)
    wanted = ["Truncated", "Rectified", "Posterior", "Moment decay", "Safe region", "ratio to LO"]
    for text in [*wanted, result.digest, str(result.cross_section("NLO")), '"x + 1"']:
        assert text in page.text


def test_the_report_typesets_labels_and_shows_scales_and_shares():
    result = momdist.open(stores.nlo_store())
    source = report_html(result)
    assert "<sup><var>H</var></sup><sub><var>T</var></sub>" in source
    assert "$p_T^H$" not in source.partition('id="provenance"')[0]
    share = (result.parts["LO"].cross_section.error / result.cross_section("NLO").error) ** 2
    text = Page(source).text
    assert "+20.0% \N{MINUS SIGN}10.0%" in text
    assert f"NLO LO{share:.0%} V{1 - share:.0%}" in text


def test_users_text_stays_text_and_faults_are_listed():
    page = Page(report_html(momdist.open(stores.shared_odd_store())))
    assert not page.tags & {"script", "img"}
    assert "\x1b" not in page.text
    wanted = [stores.MARKUP[:-4], stores.ODD_PART, stores.ODD_ORDER, "momdist retract", "late.csv"]
    for text in [*wanted, "1 outlier", "later is not available", "No event fell", "seeds 4"]:
        assert text in page.text


def test_the_report_of_a_store_with_no_shard_left(tmp_path):
    store = shutil.copytree(stores.lhe_store(), tmp_path / "run.zarr")
    cli("retract", store, "*.lhe", "--reason", "wrong <mass>")
    assert "wrong <mass>" in Page(cli("report", store, "-o", "-").out).text
    assert "No shard counts" in cli("show", store).out
    assert "no shards yet" in cli("export", store, expect=1).err


def test_threads_make_the_same_page():
    store = stores.lhe_store()
    with ThreadPoolExecutor(2) as pool:
        one, other = pool.map(lambda _: report_html(momdist.open(store), refresh_seconds=30), "ab")
    assert one == other
    assert '<meta http-equiv="refresh" content="30">' in one


def test_svg_places_data_and_ticks_on_one_scale():
    line = Line(np.array([0, 5, 7, 10.0]), np.array([1e-4, 1e-2, np.nan, 1]), "red")
    svg = panel_svg(Panel((0, 10), (1e-4, 1), [line], y_log=True))
    assert 'd="M0 2000 1000 1000M2000 0"' in svg
    assert re.search(r'y="50.00%"[^>]*>10⁻²<', svg)
    assert re.search(r'x="40.00%"[^>]*>4<', svg)


def test_a_chart_of_many_shards_stays_small_and_keeps_its_outlier():
    scores = np.random.default_rng(1).normal(size=100_000)
    scores[777] = 9
    ordinary, outliers = scores_panel(scores, scores == 9, ("blue", "red")).points
    assert len(ordinary.x) < 3000
    assert (outliers.x.tolist(), outliers.y.tolist()) == ([778], [9])


@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_the_report_lays_out_in_a_browser_wide_and_narrow(tmp_path):
    pages = [report_html(momdist.open(s)) for s in (stores.nlo_store(), stores.shared_odd_store())]
    frames = [
        f'<iframe width="{width}" height="900" srcdoc="{html.escape(page)}"></iframe>'
        for page in pages
        for width in (360, 1300)
    ]
    outer = tmp_path / "outer.html"
    outer.write_text("".join(['<meta charset="utf-8">', MEASURE, *frames]), encoding="utf-8")
    flags = "gpu", "quic", "background-networking", "component-update", "sync"
    command = [CHROMIUM, "--headless", "--no-first-run", *(f"--disable-{flag}" for flag in flags)]
    command += ["--no-sandbox"] if os.geteuid() == 0 else []
    command += [f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom", outer.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=180, check=True).stdout
    layouts = json.loads(Page(dom).text)
    assert len(layouts) == 4
    for layout in layouts:
        assert (layout["overflow"], layout["requests"]) == (0, 0)
        assert layout["panel"] > 180
        assert layout["text"] >= 10
        assert layout["left"] >= 0
        assert layout["curves"] >= 10
    assert all(layout["top"] < 700 for layout in layouts[:2])


def test_notebook_displays():
    result = momdist.open(stores.nlo_store())
    curve = result.curve("NLO", "x")
    assert str(curve.integral()) in Page(curve._repr_html_()).text
    assert str(curve.integral()) in repr(curve)
    assert "plain histogram" in curve._repr_html_()
    assert "plain histogram" not in curve.normalized()._repr_html_()
    assert "60,000 trials" in Page(result.sums("V", "shifted")._repr_html_()).text
    assert "svg" in Page(result.ratio("NLO", "LO", "x")._repr_html_()).tags
    assert str(result.cross_section("LO")) in Page(result._repr_html_()).text

    odd = momdist.open(stores.shared_odd_store())
    assert stores.ODD_PART in Page(odd._repr_html_()).text
    assert "No event fell" in odd.curve("single", "empty")._repr_html_()
    assert "2 ± ?" in odd.sums("lone", "x")._repr_html_()
    assert "0 trials" in momdist.accumulate(momdist.Basis(0, 1), [])._repr_html_()


def test_the_report_says_what_a_ratio_leaves_out():
    result = momdist.open(stores.twin_store())
    with pytest.warns(momdist.MomdistWarning):
        page = Page(report_html(result))
    assert "the error of B/A leaves it out" in page.text
