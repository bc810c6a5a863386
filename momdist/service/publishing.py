"""What the service shows. It is rendered when the store changes, apart from loop and requests."""

import dataclasses
import html
import json
import re
import threading
import time
from dataclasses import dataclass
from typing import Any

from momdist._version import __version__
from momdist.errors import MomdistError
from momdist.output.report.page import report_html
from momdist.output.terminal.summary_json import summary_data
from momdist.output.wording import counted
from momdist.results.parts.combining import MEAN
from momdist.results.result import Result
from momdist.service.loop import Activity, log, sleep_unless
from momdist.service.metrics import activity_metrics, result_metrics
from momdist.store.store import Store

_REFRESH_SECONDS = 30
_BARE_PAGE = (
    '<!doctype html><html lang="en"><head><meta charset="utf-8"><title>momdist</title>'
    f'<meta http-equiv="refresh" content="{_REFRESH_SECONDS // 6}"></head><body></body></html>'
)


@dataclass(frozen=True)
class _Rendering:
    commit: int = 0
    page: str = _BARE_PAGE
    data: dict[str, Any] = dataclasses.field(default_factory=dict)
    metrics: str = ""
    failures: int = 0
    damage: str | None = None


class Publisher:
    def __init__(self, location: str, activity: Activity, combine: str = MEAN) -> None:
        self._location, self._activity, self._combine = location, activity, combine
        self._store: Store | None = None
        self._rendering = _Rendering()

    def run(self, stop: threading.Event, interval: float) -> None:
        while not stop.is_set():
            start = time.monotonic()
            self.update()
            sleep_unless(stop, max(interval, time.monotonic() - start))

    def update(self) -> None:
        try:
            self._store = store = self._store or Store.open(self._location)
            store.refresh()
            if store.ledger.number != self._rendering.commit or not _totals_are_whole(store):
                self._rendering = _render(store, self._combine)
        except Exception as error:
            damage = str(error) if isinstance(error, MomdistError) else repr(error)
            if damage != self._rendering.damage:
                log.error("showing no results: %s", damage)
            self._store, self._rendering = None, _Rendering(damage=damage)

    def health(self) -> tuple[bool, str]:
        """A lost cluster is mended by waiting, and a restart would not help; a bad store is not."""
        activity, damage = self._activity, self._rendering.damage
        if damage or activity.store_at_fault:
            return False, f"failing: {damage or activity.problem}"
        return True, f"retrying: {problem}" if (problem := activity.problem) else "ok"

    def page(self) -> str:
        rendering, activity = self._shown(), self._activity
        facts = [
            self.health()[1],
            "reading" if activity.working else "watching",
            f"{activity.waiting:,} inputs waiting",
            f"{rendering.failures:,} left out",
            *([] if rendering.data else ["no results to show"]),
        ]
        if activity.grown:
            files = counted(activity.grown, "file")
            facts.append(f"do not use these numbers: {files} grew after being read")
        banner = (
            '<p role="status" style="margin:0 0 1em;padding:.5em 0;border-bottom:1px solid #8888;'
            f'font:.9em sans-serif">momdist serve: {html.escape(" · ".join(facts))}</p>'
        )
        return re.sub(r"<body[^>]*>", lambda body: body[0] + banner, rendering.page, count=1)

    def json(self) -> str:
        rendering = self._shown()
        service = {
            "version": __version__,
            "health": self.health()[1],
            "working": self._activity.working,
            "waiting": self._activity.waiting,
            "grown": self._activity.grown,
            "left_out": rendering.failures,
        }
        return json.dumps({**rendering.data, "service": service})

    def metrics(self) -> str:
        rendering = self._shown()
        healthy = self.health()[0]
        return activity_metrics(self._activity, healthy, rendering.failures) + rendering.metrics

    def _shown(self) -> _Rendering:
        return self._rendering if self.health()[0] else _Rendering()


def _totals_are_whole(store: Store) -> bool:
    try:
        for part in store.ledger.filled_parts:
            store.totals(part)
    except MomdistError:
        return False
    return True


def _render(store: Store, combine: str) -> _Rendering:
    if not any(store.ledger.active()):
        return _Rendering(store.ledger.number, failures=len(store.ledger.failures))

    result = Result(store, combine)
    return _Rendering(
        store.ledger.number,
        report_html(result, refresh_seconds=_REFRESH_SECONDS),
        summary_data(result),
        result_metrics(result),
        len(store.ledger.failures),
    )
