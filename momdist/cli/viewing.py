"""The commands that show a store's results."""

from momdist.cli import options


def show(store: options.StoreName, as_json: options.Json = False) -> None:
    """Print cross sections, moments and verdicts."""
    from momdist.output.summary import print_summary, summary_json
    from momdist.store.result import open_result

    result = open_result(store)
    if as_json:
        print(summary_json(result))
    else:
        print_summary(result)


COMMANDS = (show,)
