"""Signals ask a run to stop. It closes its shards first."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from hpcepi.errors import RunError
from hpcepi.helpers.children import STOP_SIGNALS


class Interrupted(RunError):
    """A signal has stopped the run."""

    def __init__(self, number: int, advice: str = "Finished work is saved.") -> None:
        super().__init__(number, advice)
        self.signal = number
        self.advice = advice

    def __str__(self) -> str:
        return f"stopped by {signal.Signals(self.signal).name}. {self.advice}"


class OutOfTime(Interrupted):
    """A task has made progress but is near its time limit, and wants to be requeued."""


class Stop:
    """Remembers the first signal, until the program comes to a place where it can stop safely."""

    signal = 0

    def request(self, number: int, frame: FrameType | None = None) -> None:
        if not self.signal:
            self.signal = number

    def check(self) -> None:
        if self.signal:
            raise Interrupted(self.signal)


@contextmanager
def listening(stop: Stop) -> Iterator[None]:
    """Within this, signals go to `stop`."""
    earlier_handlers = {}
    for number in _signals_to_catch():
        earlier_handlers[number] = signal.signal(number, stop.request)
    try:
        yield
    finally:
        for number, handler in earlier_handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def _signals_to_catch() -> list[signal.Signals]:
    if threading.current_thread() is not threading.main_thread():  # Python lets no other thread set handlers
        return []
    is_under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    if is_under_nohup:
        return [number for number in STOP_SIGNALS if number != signal.SIGHUP]
    return list(STOP_SIGNALS)
