"""The commands that get a new user going."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from momdist.cli.terminal import say
from momdist.errors import UsageError


def init(
    files: Annotated[list[str], Argument(metavar="FILE...", help="Event files to inspect.")],
    output: Annotated[
        str, Option("-o", "--output", metavar="FILE", help="Where to write; - prints it.")
    ] = "analysis.toml",
) -> None:
    """Write an analysis file that fits some event files."""
    from momdist.analysis.starter.drafting import starter_analysis

    path = Path("analysis.toml" if output == "-" else output)
    if output != "-" and path.exists():
        raise UsageError(f"{output} exists and is left as it is; choose another with -o")
    text = starter_analysis(files, path.absolute().parent)
    if output == "-":
        print(text, end="")
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("x", encoding="utf-8") as file:
        file.write(text)
    say(f"Wrote {output}. Look it over, then: momdist run {shlex.quote(output)} -o run.zarr")


def include() -> None:
    """Print the folder of the C header and Fortran module."""
    print(Path(__file__).parents[1] / "include")


COMMANDS = (init, include)
