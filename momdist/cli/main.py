"""The `momdist` command. Its modules import the heavy libraries only once a command runs."""

import os
import sys
import warnings
from typing import Annotated

import typer

from momdist._version import __version__
from momdist.cli import (
    comparing,
    demo,
    plotting,
    serving,
    shards,
    starting,
    viewing,
    warming,
    writing,
)
from momdist.cli.terminal import complain, show_warning
from momdist.errors import MomdistError

app = typer.Typer(
    help="Smooth distributions from Monte-Carlo events by orthogonal moments, merged exactly.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _module in (demo, starting, writing, viewing, plotting, comparing, shards, serving, warming):
    for _command in _module.COMMANDS:
        app.command()(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"momdist {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    pass


def main() -> None:
    # The matrices here are small, and a batch job owns one core of a node with hundreds.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    warnings.showwarning = show_warning
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="momdist")
    except MomdistError as error:
        complain("error", str(error))
        sys.exit(error.exit_code)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        complain("error", f"{place}{error.strerror or error}")
        sys.exit(1)
