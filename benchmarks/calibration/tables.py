"""Scores as Markdown."""

import numpy as np

from benchmarks.calibration.orders import CORRECTIONS, k_factor
from benchmarks.calibration.random_shapes import random_scores

_MIN_REPLICAS = 10  # fewer say nothing about coverage
_VERDICTS = "Clean verdicts that are wrong", "Good curves warned about"


def tables(rows):
    covered = [row for row in rows if row["replicas"] >= _MIN_REPLICAS]
    groups = {
        "Shapes that the settings were chosen on": [r for r in covered if not r.get("held_out")],
        "Held-out shapes": [row for row in covered if row.get("held_out")],
    }
    groups = {title: group for title, group in groups.items() if group}
    sections = {
        "Verdicts and time": _summary(groups),
        **{title: _coverage(group) for title, group in groups.items()},
        "With counter-events": _histograms(rows),
    }
    return "\n\n".join(f"## {title}\n\n{table}" for title, table in sections.items())


def k_factors(replicas):
    lines = []
    for name in CORRECTIONS:
        one, two, gain = k_factor(name, replicas)
        lines.append([name, _percent(one), _percent(two), f"{gain:.2f}"])
    return _table(["Case", "1σ", "2σ", "Gain"], lines)  # noqa: RUF001


def random_shapes(count):
    lines = []
    for low, high in (0, 0), (2, 4), (4, 7), (7, 30):
        rows = list(random_scores((low, high), count))
        covered = _percent(np.mean([row["bins_one_sigma"] for row in rows]))
        lines.append([f"{low} to {high}σ" if high else "None", *_verdicts(rows), covered])  # noqa: RUF001
    return _table(["Feature", *_VERDICTS, "Bins"], lines)


def _table(header, lines):
    lines = [header, ["---"] + ["--:"] * (len(header) - 1), *lines]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def _percent(share):
    return f"{100 * share:.0f}"


def _verdicts(rows):
    def share(part, whole):
        count, total = (sum(row[key] for row in rows) for key in (part, whole))
        return f"{100 * count / max(total, 1):.1f} % of {total:,}"

    return share("silently_wrong", "clean"), share("false_alarms", "good")


def _summary(groups):
    lines = [
        [
            title,
            *_verdicts(rows),
            "{:.2f}, at most {:.2f}".format(*np.quantile([r["seconds"] for r in rows], [0.5, 1])),
        ]
        for title, rows in groups.items()
    ]
    return _table(["", *_VERDICTS, "CPU seconds"], lines)


def _coverage(rows):
    header = "Case,Trials,1σ,Worst fifth,2σ,Bins,Gain,Over truncation,Warned,Wrong"  # noqa: RUF001
    lines = [
        [
            row["case"],
            f"{row['trials']:,}",
            *map(_percent, (row["one_sigma"], min(row["fifths"]), row["two_sigma"])),
            _percent(row["bins_one_sigma"]),
            f"{row['gain']:.2f}",
            f"{row['rms']['posterior'] / row['rms']['truncated']:.2f}",
            _percent(1 - row["clean"] / row["replicas"]),
            _percent(row["silently_wrong"] / row["replicas"]),
        ]
        for row in rows
    ]
    return _table(header.split(","), lines)


def _histograms(rows):
    lines = []
    for row in rows:
        real = row["case"].startswith("real")
        if real or row["case"] == "subtraction":
            rms = row["relative_binned_rms" if real else "binned_rms"]
            errors = (
                f"{rms[k]:.2g}" if k in rms else "" for k in ("plain", "smeared", "posterior")
            )
            bias = f"{100 * max(row['bias'], key=abs):+.1f} %" if row["case"] == "real NLO" else ""
            gain = f"{rms['plain'] / rms['posterior']:.1f}"
            lines.append([row["case"], f"{row['trials']:,}", *errors, gain, bias])
    return _table(["Case", "Trials", "Plain", "Smeared", "Posterior", "Gain", "Bias"], lines)
