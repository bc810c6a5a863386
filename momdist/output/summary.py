"""What `show` prints."""

import json

from momdist.store.result import Result


def summary_json(result: Result) -> str:
    orders = {}
    for order in result.orders:
        orders[order] = {}
        for name in result.observables:
            estimate = result.estimate(order, name)
            orders[order][name] = {
                "integral": estimate.integral,
                "integral_error": estimate.integral_error,
                "moments": estimate.moments.tolist(),
                "moment_errors": estimate.moment_errors.tolist(),
                "retained": result.curve(order, name, "truncated").retained,
            }
    parts = {name: {"shards": p.shards, "trials": p.trials} for name, p in result.parts.items()}
    return json.dumps({"digest": result.digest, "parts": parts, "orders": orders})


def print_summary(result: Result) -> None:
    for order in result.orders:
        print(order, repr(result.cross_section(order)))
