"""Running generators until an order reaches a relative error."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from momdist.analysis.model import MAX_SEEDS, Analysis
from momdist.analysis.wording import listing
from momdist.errors import UsageError
from momdist.results.allocation import next_wave
from momdist.results.precision import check_measure, precision_of
from momdist.results.result import Result
from momdist.runs.writer import Writer
from momdist.shards.planning import plan_shards
from momdist.store.index.roster import Roster
from momdist.store.ledger import Ledger
from momdist.store.schema import TOTAL, Schema
from momdist.store.schema_merging import spans_of, with_seeds
from momdist.store.store import Draft


@dataclass(frozen=True)
class Target:
    error: float
    """Relative."""
    order: str | None = None
    """The last one, unless named."""
    cpu_seconds: float = math.inf
    """For the order's generator parts together, earlier runs included."""
    report: Callable[[str], None] = lambda message: None
    on: str = "integral"
    """Or "curve"."""

    def __post_init__(self) -> None:
        check_measure(self.on)
        if not 0 < self.error < 1:
            raise UsageError(f"the target error must lie between 0 and 100 %, not {self.error:.0%}")
        if not self.cpu_seconds > 0:
            raise UsageError("the CPU budget must be above zero")

    def check(self, analysis: Analysis) -> tuple[str, list[str]]:
        """The order that is meant, and those of its parts that take seeds."""
        orders = analysis.orders or {TOTAL: tuple(analysis.parts)}
        order = self.order or list(orders)[-1]
        if order not in orders:
            raise UsageError(f"{analysis.path}: no order {order!r}; there are {listing(orders)}")
        generated = [part for part in orders[order] if analysis.parts[part].seed_list]
        if not generated:
            raise UsageError(
                f"order {order!r} has no generator or command to give seeds to. For files, "
                "`momdist status --target-error` says how many more jobs are needed"
            )
        return order, generated


def with_recorded_seeds(schema: Schema, analysis: Analysis, ledger: Ledger) -> Schema:
    """With the seeds that an earlier run to a target chose, and may not have finished."""
    for name, recorded in ledger.schema.parts.items() if ledger.schema else ():
        if name in analysis.parts and analysis.parts[name].seeds is not None:
            schema = schema.with_part(name, with_seeds(schema.parts[name], recorded.seeds))
    return schema


def add_seeds_until(target: Target, writer: Writer, analysis: Analysis) -> None:
    """Add whole waves of seeds. Each is recorded first, and finished before the next is chosen:
    a decision taken on the seeds that happened to finish first would favour short ones."""
    (order, generated), report = target.check(analysis), target.report
    while not writer.has_failed:
        found = precision_of(Result(writer.store), order, target.on)
        report(f"{order} is at {100 * found.relative_error:.3g} % in {found.observable}")
        room = target.error**2 - sum(
            p.variance for n, p in found.parts.items() if n not in generated
        )
        if room <= 0:
            return _fall_short(writer, "the parts that are read from files exceed it alone")
        wave = next_wave({part: found.parts[part] for part in generated}, room, target.cpu_seconds)
        if not wave:
            if found.relative_error > target.error:
                _fall_short(writer, "the CPU budget is spent")
            return None
        if max(found.parts[part].shards + count for part, count in wave.items()) > MAX_SEEDS:
            return _fall_short(writer, f"it needs over {MAX_SEEDS:,} seeds; raise `trials`")
        report("adding seeds: " + ", ".join(f"{count} of {part}" for part, count in wave.items()))
        seeds, added = _record_seeds(writer, wave), writer.outcome.added
        writer.execute(plan_shards(analysis, writer.store.schema, writer.store.ledger, {}, seeds))
        if writer.outcome.added == added:
            return _fall_short(writer, "new seeds gave no new shard; does the generator use them?")
    return None


def _fall_short(writer: Writer, reason: str) -> None:
    writer.outcome.warnings.append(f"the target error was not reached: {reason}")


def _record_seeds(writer: Writer, wave: dict[str, int]) -> dict[str, list[int]]:
    """New seeds lie above those of every part, since parts that share a seed may be correlated."""

    def decide(draft: Draft) -> dict[str, list[int]]:
        schema, ledger = writer.store.schema, draft.ledger
        used: Iterable[int] = itertools.chain(
            (last for spec in schema.parts.values() for _, last in spec.seeds),
            Roster.of(ledger, retracted=True).seeds(),
        )
        fresh = itertools.count(max(used) + 1)
        seeds = {part: list(itertools.islice(fresh, count)) for part, count in wave.items()}
        for part, numbers in seeds.items():
            spec = schema.parts[part]
            schema = schema.with_part(part, with_seeds(spec, spans_of(numbers)))
        ledger.schema = schema
        return seeds

    return writer.store.change("run", decide)
