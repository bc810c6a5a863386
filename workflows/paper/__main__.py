"""Redraw the paper's studies: python -m workflows.paper [FOLDER]"""

import argparse
import io
from pathlib import Path

from PIL import Image
from threadpoolctl import threadpool_limits

from workflows.paper import higgs, toys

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
    parser.add_argument("--only", choices=STUDIES, help="draw this study alone")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    for name in [options.only] if options.only else STUDIES:
        path = options.folder / f"study-{name}.png"
        save(STUDIES[name](), path)
        print(path)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
