"""Histogram files as each generator writes them. All take cross sections per bin, in pb."""

import numpy as np

EDGES = np.array([0.0, 10.0, 30.0, 60.0, 100.0])
VALUES = np.array([4.0, -2.5, 1.25, 0.5])
ERRORS = np.array([0.4, 0.3, 0.2, 0.1])
ONE = {"pt": (EDGES, VALUES, ERRORS)}


def save(path, lines):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([*lines, ""]))
    return str(path)


def fortran(number):
    """As the format e14.8 has it."""
    digits, power = f"{abs(number):.7E}".replace(".", "").split("E")
    return f"{'-' if number < 0 else '0'}.{digits}E{int(power) + bool(number):+03d}"


def top(path, histograms=ONE):
    lines = []
    for index, (name, (edges, values, errors)) in enumerate(histograms.items()):
        widths = np.diff(edges)
        rows = zip(edges[:-1], edges[1:], values / widths, errors / widths, strict=True)
        lines.append(f"# {name} index {index:3d}")
        lines += [" " + " ".join(map(fortran, row)) for row in rows] + ["", ""]
    return save(path, lines)


def nnlojet_block(name, edges, values, errors, points=1000, scales=(), outside=(0.0, 0.0)):
    """Without `edges` it is a cross section. A column for one parton channel follows the totals."""
    factors = [1000.0, *(1000 * scale for scale in scales), 7.0]
    columns = [f"tot_scale{n + 1:02d}" for n in range(len(factors) - 1)] + ["qg_scale01"]
    labels = [] if edges is None else [f"{name}_{word}" for word in ("lower", "center", "upper")]
    labels += [column + suffix for column in columns for suffix in ("", "_Err")]

    def cells(value, error):
        return " ".join(f"{f * value:.11E} {f * error:.11E}" for f in factors)

    lines = ["#labels: " + " ".join(f"{label}[{n}]" for n, label in enumerate(labels, 1))]
    lines.append(f"#neval: {points}")
    if edges is None:
        return [*lines, cells(values, errors), "#nx: 0"]
    lines.append("#overflow:lower center upper " + cells(*outside))
    for low, high, value, error in zip(edges[:-1], edges[1:], values, errors, strict=True):
        place = f"{low:.11E} {(low + high) / 2:.11E} {high:.11E} "
        lines.append(place + cells(value / (high - low), error / (high - low)))
    return [*lines, "#nx: 3"]


def nnlojet(path, histograms=ONE, **options):
    """One observable, or several in the form with all in one file."""
    lines = []
    for name, numbers in histograms.items():
        lines += [f"#name: {name}"] * (len(histograms) > 1)
        lines += nnlojet_block(name, *numbers, **options)
    return save(path, lines)


def hwu(path, histograms=ONE, scales=()):
    labels = ["xmin", "xmax", "central value", "dy"]
    labels += [f"muR={factor:.2f} muF={factor:.2f}" for factor, _ in scales]
    lines = ["##& " + " & ".join(labels), ""]
    for name, (edges, values, errors) in histograms.items():
        lines.append(f'<histogram> {len(values)} "{name} |X_AXIS@LIN |Y_AXIS@LOG"')
        varied = [ratio * values for _, ratio in scales]
        for row in zip(edges[:-1], edges[1:], values, errors, *varied, strict=True):
            lines.append("  " + "  ".join(f"{cell:+.7e}" for cell in row))
        lines += ["<\\histogram>", ""]
    return save(path, lines)


def mcfm(path, histograms=ONE, overflow=0.25):
    ((name, (edges, values, errors)),) = histograms.items()
    lines = [f"# {name}", "# underflow\t0.0000000\t0.0000000"]
    lines.append(f"# overflow\t{1000 * overflow:#.8G}\t10.000000")
    lines.append(f"# sum\t{1000 * (values.sum() + overflow):#.8G}\t500.00000")
    lines.append("# xmin\txmax\tcross\tnumerror")
    rows = zip(edges[:-1], edges[1:], 1000 * values, 1000 * errors, strict=True)
    return save(path, lines + ["\t".join(f"{cell:#15.8G}" for cell in row) for row in rows])


def yoda_object(kind, path, rows):
    return [f"BEGIN YODA_{kind} {path}", f"Path: {path}", "---", *rows, f"END YODA_{kind}", ""]


def yoda(path, histograms=ONE, version=1, events=500, weights=()):
    """Rivet's, whose raw sums are 50 times the cross sections. Finalised, they have unit area."""
    suffix, lines = f"_V{version + 1}", []
    for tag, ratio in [("", 1.0), *((f"[{name}]", ratio) for name, ratio in weights)]:
        counts = [f"{400 * ratio:e}\t1.000000e+03\t{events:e}"]
        lines += yoda_object(f"COUNTER{suffix}", f"/RAW/_EVTCOUNT{tag}", counts)
        kind = "SCATTER1D_V2" if version == 1 else "ESTIMATE0D_V3"
        lines += yoda_object(kind, f"/_XSEC{tag}", [f"{8 * ratio:e}\t1.000000e-01\t1.000000e-01"])
        for name, (edges, values, errors) in histograms.items():
            for prefix, scale in (("", 1 / values.sum()), ("/RAW", 50 * ratio)):
                sums = [
                    f"{scale * value:e}\t{(scale * error) ** 2:e}\t0.0e+00\t0.0e+00\t1.000000e+01"
                    for value, error in zip([0, *values, 0.25], [0, *errors, 0.01], strict=True)
                ]
                rows = [f"Edges(A1): [{', '.join(f'{edge:e}' for edge in edges)}]", *sums]
                if version == 1:
                    rows = [f"Total\tTotal\t{sums[1]}", f"Underflow\tUnderflow\t{sums[0]}"]
                    rows.append(f"Overflow\tOverflow\t{sums[-1]}")
                    bins = zip(edges[:-1], edges[1:], sums[1:-1], strict=True)
                    rows += [f"{low:e}\t{high:e}\t{row}" for low, high, row in bins]
                lines += yoda_object(f"HISTO1D{suffix}", f"{prefix}/A/{name}{tag}", rows)
    return save(path, lines)


def root(path, histograms=ONE):
    import boost_histogram as bh
    import uproot

    path.parent.mkdir(parents=True, exist_ok=True)
    with uproot.recreate(path) as file:
        for name, (edges, values, errors) in histograms.items():
            histogram = bh.Histogram(bh.axis.Variable(edges), storage=bh.storage.Weight())
            histogram[...] = np.column_stack([values, errors**2])
            file[name] = histogram
    return str(path)
