"""The demo."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument

from momdist.cli import options
from momdist.cli.terminal import say
from momdist.cli.writing import conclude, writing_to
from momdist.cluster.options import ClusterOptions
from momdist.errors import UsageError


def demo(
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Where to work.")] = Path(
        "momdist-demo"
    ),
    workers: options.Workers = None,
    replace: options.Replace = False,
) -> None:
    """Run a toy NNLO calculation, and compare with its known answer.

    It leaves an analysis file to start from. Run it again to resume, or after editing that file.
    """
    from momdist.demo import comparison
    from momdist.output.files import write_file
    from momdist.output.report.page import report_html
    from momdist.results.result import open_result
    from momdist.runs.run import run_analysis

    analysis, store = folder / "analysis.toml", str(folder / "run.zarr")
    figure, report = folder / "demo.png", folder / "report.html"
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder} is a file; name a folder for the demo")
    if not analysis.exists():
        write_file(analysis, comparison.packaged_analysis().encode())
    elif b"momdist.demo.model" not in analysis.read_bytes():
        raise UsageError(f"{analysis} is not the demo's, and is left as it is; name another folder")
    say("A toy model of Higgs production in weak-boson fusion, up to NNLO. It predicts nothing,")
    say("but it has the counter-events of a real calculation, and an answer that is known.")
    with writing_to(store, "run", ClusterOptions(workers), False, replace) as writer:
        finalized = run_analysis(writer, analysis)
    conclude(writer, finalized)

    result = open_result(store)
    files = {report: "all curves and checks; open it in a browser"}
    if comparison.truth_applies(result.provenance["analysis"]):
        comparison.print_comparison(result)
        comparison.draw_comparison(result, str(figure))
        files[figure] = "moments against the histogram and the truth"
    else:
        say(f"{analysis} has been changed, so the toy's exact answer is not compared.")
    write_file(report, report_html(result).encode())
    files[analysis] = "the analysis, to start your own from"
    say("")
    for path, content in files.items():
        say(f"{path}: {content}")
    say(f"Next: momdist plot {shlex.quote(store)} --observable pt_h -o pt_h.pdf")


COMMANDS = (demo,)
