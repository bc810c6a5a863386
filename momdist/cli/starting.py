"""The commands that get a new user going."""

import shlex
import textwrap
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from momdist.cli.terminal import say
from momdist.errors import UsageError


def init(
    files: Annotated[
        list[str], Argument(metavar="FILE...", help="Event or histogram files, or folders.")
    ],
    output: Annotated[
        str, Option("-o", "--output", metavar="FILE", help="Where to write; - prints it.")
    ] = "analysis.toml",
) -> None:
    """Write an analysis file that fits some events or histograms."""
    from momdist.analysis.starter.drafting import starter_analysis
    from momdist.analysis.starter.proposal import Tone

    path = Path("analysis.toml" if output == "-" else output)
    if output != "-" and path.exists():
        raise UsageError(f"{output} exists and is left as it is; choose another with -o")
    draft = starter_analysis(files, path.absolute().parent)
    if output == "-":
        print(draft.text, end="")
    else:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(draft.text)
    questions = draft.said(Tone.OPEN)
    _list("The numbers depend on these guesses:", draft.said(Tone.GUESS))
    _list("TO DECIDE:", questions)
    if output != "-":
        task = "Settle what is marked TO DECIDE" if questions else "Look it over"
        say(f"Wrote {output}. {task}, then: momdist run {shlex.quote(output)} -o run.zarr")


def _list(title: str, items: list[str]) -> None:
    if items:
        say(title)
    for item in items:
        for line in textwrap.wrap(item, 96, subsequent_indent="  ", break_on_hyphens=False):
            say(f"  {line}")


def include() -> None:
    """Print the folder of the C header and Fortran module."""
    print(Path(__file__).parents[1] / "include")


COMMANDS = (init, include)
