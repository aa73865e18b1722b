"""Progress, on standard error: a bar on a terminal, and occasional lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hpcepi.notices import say

Update = Callable[[int, int], None]


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    if seconds < 5400:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 172_800 else f"{seconds / 86_400:,.1f} days"


def size(count: float) -> str:
    power = 1 + sum(count >= 1000**larger for larger in (2, 3, 4))
    scaled = count / 1000**power
    return f"{scaled:,.{0 if scaled >= 10 else 1}f} {' kMGT'[power]}B"


class _Pace:
    """The rate since the first progress, which leaves out start-up and compilation."""

    def __init__(self) -> None:
        self._start: int | None = None
        self._first: tuple[float, int] | None = None

    def describe(self, done: int, total: int) -> str:
        counts = f"{done:,} of {total:,} runs"
        self._start = done if self._start is None else self._start
        if self._first is None and done > self._start:
            self._first = (time.monotonic(), done)
        if self._first is None or done <= self._first[1]:
            return counts if self._first else f"{counts}, starting"
        rate = (done - self._first[1]) / (time.monotonic() - self._first[0])
        return f"{counts}, {rate:,.{0 if rate >= 10 else 2}f} a second, {duration((total - done) / rate)} left"


@contextmanager
def showing_progress(quiet: bool = False) -> Iterator[Update]:
    if quiet:
        yield lambda done, total: None
    elif sys.stderr.isatty():
        yield from _bar()
    else:
        yield _lines()


def _bar() -> Iterator[Update]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    columns = (BarColumn(bar_width=None), TaskProgressColumn(), TextColumn("{task.description}"))
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        task, pace = bar.add_task(""), _Pace()
        yield lambda done, total: bar.update(task, completed=done, total=total, description=pace.describe(done, total))


def _lines() -> Update:
    pace, interval = _Pace(), 5.0
    due = time.monotonic() + interval

    def update(done: int, total: int) -> None:
        nonlocal interval, due
        line = pace.describe(done, total)
        if time.monotonic() >= due:
            say(f"{done / total:4.0%}  {line}")
            interval = min(2 * interval, 600.0)
            due = time.monotonic() + interval

    return update
