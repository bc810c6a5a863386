"""Redraw the paper's studies: python -m workflows.paper [FOLDER]"""

import argparse
import io
from functools import partial
from pathlib import Path

from PIL import Image
from threadpoolctl import threadpool_limits

from workflows.paper import higgs, toys, vbf

STUDIES = {
    "moment-decay": toys.moment_decay,
    "normal": toys.normal_panels,
    "peaks-and-step": toys.peaks_and_step,
    "bin-to-bin": higgs.bin_to_bin,
    "rectified": higgs.rectified,
    "failures": toys.failures,
}


def save(figure, path):
    """With a palette, a plot is much smaller and looks the same."""
    full = io.BytesIO()
    figure.savefig(full, format="png", dpi=90)
    Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path)


def main():
    parser = argparse.ArgumentParser(prog="python -m workflows.paper", description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?", default=Path("paper-figures"))
    parser.add_argument("--only", choices=[*STUDIES, "nnlo-vbf"], help="draw this study alone")
    parser.add_argument("--events", type=Path, help="proVBFH's events, for the study nnlo-vbf")
    options, studies = parser.parse_args(), dict(STUDIES)
    if options.events:
        studies["nnlo-vbf"] = partial(vbf.side_by_side, options.events)
    elif options.only == "nnlo-vbf":
        parser.error("nnlo-vbf needs --events FOLDER")
    options.folder.mkdir(parents=True, exist_ok=True)
    for name in [options.only] if options.only else studies:
        path = options.folder / f"study-{name}.png"
        save(studies[name](), path)
        print(path)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
