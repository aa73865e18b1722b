"""Signals ask a run to stop. It closes its shards first."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from hpcepi.errors import RunError

SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR2, signal.SIGHUP)


class Interrupted(RunError):
    def __init__(self, message: str, number: int = 0) -> None:
        super().__init__(message)
        self.signal = number


class Stop:
    signal = 0

    def check(self, advice: str) -> None:
        if self.signal:
            raise Interrupted(f"stopped by {signal.Signals(self.signal).name}. {advice}", self.signal)


@contextmanager
def listening() -> Iterator[Stop]:
    stop = Stop()

    def note(number: int, frame: object) -> None:
        stop.signal = stop.signal or number

    watched = SIGNALS if threading.current_thread() is threading.main_thread() else ()
    under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    previous = {n: signal.signal(n, note) for n in watched if not (n == signal.SIGHUP and under_nohup)}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
