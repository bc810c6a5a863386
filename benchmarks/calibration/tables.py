"""Scores as Markdown, with every missed target in bold."""

from benchmarks.calibration.cases import CASES, HELD_OUT

_ORDER = [case.name for case in CASES + HELD_OUT]
_HELD_OUT = {case.name for case in HELD_OUT}
_MIN_REPLICAS = 10  # fewer say nothing about coverage


def tables(rows):
    rows = sorted(rows, key=lambda row: (_rank(row["case"]), row["case"], row["trials"]))
    covered = [row for row in rows if row["replicas"] >= _MIN_REPLICAS]
    sections = {
        "Coverage": _coverage([row for row in covered if row["case"] not in _HELD_OUT]),
        "Held-out shapes": _coverage([row for row in covered if row["case"] in _HELD_OUT]),
        "Against histograms": _histograms(rows),
    }
    return "\n\n".join(f"## {title}\n\n{table}" for title, table in sections.items())


def _rank(name):
    return _ORDER.index(name) if name in _ORDER else len(_ORDER)


def _table(header, lines):
    lines = [header, ["---"] + ["--:"] * (len(header) - 1), *lines]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def _mark(text, met):
    return text if met else f"**{text}**"


def _coverage(rows):
    header = ["Case", "Trials", "1σ", "Worst fifth", "2σ", "Warned", "RMS ratio", "Truncation"]  # noqa: RUF001
    return _table(header, map(_coverage_line, rows))


def _coverage_line(row):
    one, two, warned = (100 * row[key] for key in ("one_sigma", "two_sigma", "warned"))
    fifth = 100 * min(row["fifths"])
    ratio = row["rms"]["posterior"] / row["rms"]["truncated"]
    strict = row["smooth"] and row["trials"] >= (200_000 if row["case"] == "real NLO" else 10**4)
    return [
        row["case"],
        f"{row['trials']:,}",
        _mark(f"{one:.0f}", not strict or 62 <= one <= 78),
        _mark(f"{fifth:.0f}", not strict or fifth >= 55),
        _mark(f"{two:.0f}", two >= 92 if strict else two >= 85 or warned >= 90),
        f"{warned:.0f}",
        _mark(f"{ratio:.2f}", ratio <= 1.1),
        f"{100 * row['truncated_one_sigma']:.0f} ({100 * min(row['truncated_fifths']):.0f})",
    ]


def _histograms(rows):
    lines = []
    for row in rows:
        real = row["case"].startswith("real")
        if real or row["case"] == "subtraction":
            rms = row["relative_binned_rms" if real else "binned_rms"]
            gain = rms["plain"] / rms["posterior"]
            bias = max(row["bias"], key=abs) if row["case"] == "real NLO" else None
            lines.append(
                [
                    row["case"],
                    f"{row['trials']:,}",
                    *(
                        f"{rms[k]:.2g}" if k in rms else ""
                        for k in ("plain", "smeared", "posterior")
                    ),
                    _mark(f"{gain:.1f}", gain >= (4 if real else 10)),
                    "" if bias is None else _mark(f"{100 * bias:+.1f} %", abs(bias) < 0.01),
                ]
            )
    return _table(["Case", "Trials", "Plain", "Smeared", "Posterior", "Gain", "Bias"], lines)
