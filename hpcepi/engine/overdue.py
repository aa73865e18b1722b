"""Telling the user, once, why an order is taking far longer than its slice of time."""

import time

from hpcepi.engine.messages import Order, Report
from hpcepi.errors import listing
from hpcepi.helpers.display import describe_duration

_LEAST_SECONDS = 30.0
_LEAST_SLICES = 20
_COMPILING_SECONDS = 60.0


class OverdueWatch:
    def __init__(self) -> None:
        self._open_orders: dict[int, tuple[float, Order]] = {}  # by worker, the oldest first; with when it was sent
        self._cause = ""
        self._may_be_compiling = False
        self._has_spoken = False

    def note_order(self, worker: int, order: Order) -> None:
        self._open_orders[worker] = (time.monotonic(), order)

    def note_report(self, worker: int, report: Report) -> None:
        self._open_orders.pop(worker, None)
        self._cause = self._cause or report.cause_of_long_runs
        if report.notice:
            self._may_be_compiling = True
        elif report.finished or report.steps:
            self._may_be_compiling = False

    def notice(self) -> str:
        """What the user should be told now, if anything."""
        if self._has_spoken or not self._cause or not self._open_orders:
            return ""
        sent_at, order = next(iter(self._open_orders.values()))
        patience = max(_LEAST_SECONDS, _LEAST_SLICES * order.seconds)
        if self._may_be_compiling:
            patience += _COMPILING_SECONDS
        seconds = time.monotonic() - sent_at
        if seconds < patience:
            return ""
        self._has_spoken = True
        points = listing(dict.fromkeys(f"point {point}" for point in order.points))
        return f"A worker has spent {describe_duration(seconds)} on one batch, with runs of {points}. {self._cause}"
