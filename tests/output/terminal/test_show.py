import json
import math
import re
import shlex

import numpy as np
import pytest

import momdist
from momdist.output.terminal.status import print_status, status_json
from momdist.results.precision import Advice
from tests.output import stores
from tests.support import cli, show


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_json_holds_the_known_integrals_and_the_truncation_count():
    data = strict(cli("show", stores.nlo_store(), "--json").out)
    assert (data["parts"]["V"]["shards"], data["parts"]["V"]["trials"]) == (3, 60_000)
    for order in ("LO", "NLO"):
        entry, total = data["orders"][order]["x"], data["cross_sections"][order]
        assert abs(entry["integral"] - stores.true_integral(order, 0, 2)) < 4 * total["error"]
        assert entry["integral"] == pytest.approx(math.sqrt(2) * entry["moments"][0])
        assert (total["value"], total["error"]) == pytest.approx(
            (entry["integral"], entry["integral_error"])
        )
        assert len(entry["moments"]) == len(entry["moment_errors"]) == 12
        curve = momdist.open(stores.nlo_store()).curve(order, "x", "truncated")
        assert entry["retained"] == curve.retained


def test_the_summary_fits_80_columns_and_states_what_was_assumed(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    brief, text = (cli("show", stores.nlo_store(), *flag).out for flag in ([], ["--all"]))
    assert max(map(len, (brief + text).splitlines())) <= 80
    assert not re.search("safe-region|truncated", brief)
    assert "safe-region" not in text
    retained = momdist.open(stores.nlo_store()).curve("LO", "x").retained
    assert re.search(rf"posterior.*\n.*retained.*\n +x +LO .* {retained} of 12", text)
    assert re.search(r"safe region\n +x +LO .* 0 to [\d.]+\n", text)
    assert "trials was assumed" in " ".join(brief.split())
    assert re.match(r"Cross sections\n.*\n.*\n +NLO +3\.\d{3,4} ± 0\.0\d+ +\+20.0% -10.0%\n", brief)
    assert "NLO = LO + V" in text


def test_a_troubled_campaign_fits_a_screen_and_all_gives_the_rest(tmp_path):
    analysis = "".join(
        f'observables.x{n} = {{value = "x", range = [{n}, {n + 1}], moments = 2}}\n'
        for n in range(20)
    )
    for part in range(100):
        rows = [
            f"{x},{1e3 if part == 42 and not n else 1}"
            for n, x in enumerate(np.random.default_rng(part).random(9))
        ]
        (tmp_path / f"{part}.csv").write_text("\n".join(["x,weight", *rows, "0,nan" * (part > 90)]))
        analysis += f'parts.p{part}.files = "{part}.csv"\n'
    analysis += 'orders = {LO = ["p?"], NLO = ["LO", MIDDLE], NNLO = ["NLO", "p9?"]}'
    store = stores.run(
        tmp_path,
        analysis.replace("MIDDLE", ", ".join(f'"p{n}?"' for n in range(1, 9))),
        "--skip-bad",
    )
    done = cli("show", store)
    assert len((done.out + done.err).splitlines()) <= 50
    assert re.search(r"variance\n +p42 .* 100%\n", done.out)
    for text in ("Left out: 9 inputs", "NNLO is not available", "no-events", "dominant-groups"):
        assert text in done.out
    assert re.search(r"\n +p77 ", cli("show", store, "--all").out)


def test_a_narrow_terminal_cuts_no_number_and_no_path(monkeypatch):
    store = stores.shared_odd_store()
    monkeypatch.setenv("COLUMNS", "200")
    wide = cli("show", store).out + cli("status", store, "--shards").out
    monkeypatch.setenv("COLUMNS", "20")
    narrow = cli("show", store).out + cli("status", store, "--shards").out
    assert narrow.split() == wide.split()
    assert str(store.parent / "late.csv") in narrow


def test_the_headers_integration_errors_are_shown_and_added_in_quadrature():
    data = show(stores.lhe_store())
    assert data["parts"]["a"]["integration_error"] == pytest.approx(0.1)
    assert data["cross_sections"]["AB"]["integration_error"] == pytest.approx(math.hypot(0.1, 0.2))
    assert re.search(r"AB +7\S* ± \S+ +± 0\.22\n", cli("show", stores.lhe_store()).out)


def test_what_is_amiss_is_said_and_each_advice_once():
    store = stores.shared_odd_store()
    text, data = cli("show", store, "--all").out, strict(cli("show", store, "--json").out)
    assert data["orders"]["single"]["x"]["integral_error"] is None
    assert data["orders"]["single"]["empty"]["verdict"]["findings"][0]["code"] == "no-events"
    assert list(data["unavailable_orders"]) == ["later"]
    assert [failure["part"] for failure in data["failures"]] == ["late"]
    assert "later is not available: no shards yet for 'late'" in text
    assert text.count("no-events: ") == 1
    assert "2 ± ?" in text
    assert text.count("empty: cannot rectify") == 1


def test_names_are_not_markup_on_a_terminal(monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    text = cli("show", stores.shared_odd_store()).out
    assert "\x1b[1m" in text
    assert stores.ODD_PART in text


def test_status_names_gaps_failures_and_a_command_that_retracts_the_outlier(tmp_path):
    store = stores.odd_store(tmp_path)
    text = cli("status", store).out
    assert f"{stores.ODD_PART}: seeds 4\n" in text
    assert "late.csv (part late)" in " ".join(text.split())
    (command,) = [line.strip() for line in text.splitlines() if "momdist retract" in line]
    before = strict(cli("status", store, "--json").out)["parts"][stores.ODD_PART]
    (outlier,) = before["outliers"]
    assert outlier["retract"] == command
    assert "listing" not in before
    old = show(store)["parts"][stores.ODD_PART]["cross_section"]

    cli(*shlex.split(command)[1:])
    after = strict(cli("status", store, "--json", "--shards").out)["parts"][stores.ODD_PART]
    assert [shard["shard"] for shard in after["retracted"]] == [str(tmp_path / "it's here/s3.csv")]
    assert (len(after["listing"]), after["outliers"]) == (5, [])
    new = show(store)["parts"][stores.ODD_PART]["cross_section"]
    assert old - new == pytest.approx(outlier["shift"])
    assert "outlier in the cross section" in " ".join(cli("status", store).out.split())


def test_status_shows_advice_when_given(capsys):
    result = momdist.open(stores.nlo_store())
    advice = Advice("NLO", 0.01, 0.001, {"LO": 1200, "V": 0})
    print_status(result, False, advice)
    assert "LO: 1,200 more jobs of the present size" in capsys.readouterr().out
    parts = strict(status_json(result, False, advice))["parts"]
    assert [part["further_jobs"] for part in parts.values()] == [1200, 0]
    # With two degrees of freedom, chi-squared is exponential.
    assert parts["V"]["probability"] == pytest.approx(math.exp(-parts["V"]["chi2"] / 2))
