"""What hpcepi tells the user beside its results, all on standard error: notices, warnings and progress."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress as RichProgress

_MINUTE = 60
_HOUR = 60 * _MINUTE
_DAY = 24 * _HOUR
_FIRST_LINE_SECONDS = 5.0
_LONGEST_SILENCE = 600.0


def describe_duration(seconds: float) -> str:
    if seconds < 10:
        return f"{seconds:.1f} s"
    if seconds < 90:
        return f"{seconds:.0f} s"
    if seconds < 90 * _MINUTE:
        return f"{seconds / _MINUTE:.0f} min"
    if seconds < 2 * _DAY:
        return f"{seconds / _HOUR:.1f} h"
    return f"{seconds / _DAY:,.1f} days"


def describe_bytes(count: float) -> str:
    scaled = count / 1000
    unit = "kB"
    for larger_unit in ("MB", "GB", "TB"):
        if scaled >= 1000:
            scaled /= 1000
            unit = larger_unit
    decimals = 0 if scaled >= 10 else 1
    return f"{scaled:,.{decimals}f} {unit}"


class _Pace:
    """The rate since the first progress, which leaves out start-up and compilation."""

    def __init__(self) -> None:
        self._done_at_start: int | None = None
        self._first_progress_at: float | None = None
        self._done_at_first_progress = 0

    def describe(self, done: int, total: int) -> str:
        counts = f"{done:,} of {total:,} runs"
        if self._done_at_start is None:
            self._done_at_start = done
        if self._first_progress_at is None:
            if done <= self._done_at_start:
                return f"{counts}, starting"
            self._first_progress_at = time.monotonic()
            self._done_at_first_progress = done

        done_since = done - self._done_at_first_progress
        if done_since <= 0:
            return counts
        rate = done_since / (time.monotonic() - self._first_progress_at)
        decimals = 0 if rate >= 10 else 2
        left = describe_duration((total - done) / rate)
        return f"{counts}, {rate:,.{decimals}f} a second, {left} left"


class ProgressDisplay:
    """This one shows nothing."""

    def update(self, done: int, total: int) -> None:
        """Of runs."""

    def show(self, share_done: float, description: str) -> None:
        """Of any other work."""

    def tell_once(self, notice: str) -> None:
        pass


class _Visible(ProgressDisplay):
    def __init__(self) -> None:
        self._pace = _Pace()
        self._told: set[str] = set()

    def update(self, done: int, total: int) -> None:
        self.show(done / max(total, 1), self._pace.describe(done, total))

    def tell_once(self, notice: str) -> None:
        if notice not in self._told:
            self._told.add(notice)
            say(notice)


class _Bar(_Visible):
    def __init__(self, bar: "RichProgress") -> None:
        super().__init__()
        self._bar = bar
        self._task = bar.add_task("")

    def show(self, share_done: float, description: str) -> None:
        self._bar.update(self._task, completed=share_done, total=1.0, description=description)


class _Lines(_Visible):
    """They come ever more rarely, so that a long run leaves a short log."""

    def __init__(self) -> None:
        super().__init__()
        self._interval = _FIRST_LINE_SECONDS
        self._due_at = time.monotonic() + self._interval

    def show(self, share_done: float, description: str) -> None:
        if time.monotonic() >= self._due_at:
            say(f"{share_done:4.0%}  {description}")
            self._interval = min(2 * self._interval, _LONGEST_SILENCE)
            self._due_at = time.monotonic() + self._interval


@contextmanager
def showing_progress(quiet: bool = False) -> Iterator[ProgressDisplay]:
    if quiet:
        yield ProgressDisplay()
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

        columns = [BarColumn(bar_width=None), TaskProgressColumn(), TextColumn("{task.description}", markup=False)]
        with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
            yield _Bar(bar)
    else:
        yield _Lines()


def say(message: str) -> None:
    with suppress(OSError):  # a closed terminal must not cost the open shards
        print(message, file=sys.stderr, flush=True)


def warn(warnings: Iterable[str]) -> None:
    """Each warning says why a number may mislead, where, and what to do. None changes the exit status."""
    for warning in warnings:
        say(f"warning: {warning}")
