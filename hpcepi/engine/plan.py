"""The ranges that are still to run, dealt out on demand.

A worker gets about what it can do in one slice of time, and hands back the rest. So neither a slow worker nor a costly
point holds up the end.
"""

from collections import Counter, deque
from collections.abc import Iterable

import numpy as np

from hpcepi.engine.messages import Report
from hpcepi.store.failures import Failure
from hpcepi.store.ledger import Ledger, Range
from hpcepi.study.precision import next_target


class Rounds:
    """Follows the [precision] outcome of unfinished points, and says when one needs more replicates."""

    def __init__(self, ledger: Ledger, missing: list[Range]) -> None:
        self._ledger = ledger
        self._owed: Counter[int] = Counter()
        for gap in missing:
            if not ledger.study.points.deterministic[gap.point]:
                self._owed[gap.point] += gap.size
        self._targets = {point: ledger.targets[point] for point in self._owed}
        self._samples = {point: sample for point, sample, _ in ledger.deciding_values(self._owed)}

    def accept(self, finished: Range, values: np.ndarray) -> list[Range]:
        point, precision = finished.point, self._ledger.study.precision
        if precision is None or point not in self._targets:
            return []
        sample, target = self._samples.pop(point, np.empty(0)), self._targets[point]
        if len(sample) < target:
            sample = np.append(sample, np.empty(target - len(sample)))
        sample[finished.start : finished.stop] = values
        self._owed[point] -= finished.size
        more: list[Range] = []
        while self._owed[point] == 0 and (following := next_target(precision, sample[:target])) > target:
            more = self._ledger.missing([Range(point, target, following)])  # an interrupted run may have done some
            self._owed[point], target = sum(gap.size for gap in more), following
        if self._owed[point]:
            self._samples[point], self._targets[point] = sample, target
        return more


class Plan:
    def __init__(self, missing: Iterable[Range], rounds: Rounds | None = None) -> None:
        self._rounds = rounds
        self._waiting = deque(missing)
        self.waiting = self.total = sum(wanted.size for wanted in self._waiting)
        self.done = 0
        self.failures: dict[int, Failure] = {}

    def deal(self, replicates: int) -> list[Range]:
        dealt = []
        while self._waiting and replicates > 0:
            point, start, stop = whole = self._waiting.popleft()
            if point in self.failures:
                self.waiting -= whole.size
                continue
            if whole.size > replicates:
                self._waiting.appendleft(Range(point, start + replicates, stop))
                stop = start + replicates
            dealt.append(Range(point, start, stop))
            replicates -= stop - start
            self.waiting -= stop - start
        return dealt

    def share(self, last: Report, workers: int, seconds: float) -> int:
        """How many replicates to give the worker that sent this report. Shares shrink towards the end."""
        rate = sum(done.size for done in last.finished) / last.seconds if last.seconds else 0.0
        fair = self.waiting // (2 * workers)
        return max(1, int(min(rate * seconds or 64, max(fair, rate * seconds / 20))))

    def accept(self, report: Report) -> None:
        self.done += sum(done.size for done in report.finished)
        for failure in report.failures:
            if failure.replicate <= self.failures.get(failure.point, failure).replicate:
                self.failures[failure.point] = failure
        self._put_back(report.handed_back)
        for finished, values in zip(report.finished, report.deciding, strict=False):
            more = self._rounds.accept(finished, values) if self._rounds else []
            self.total += sum(gap.size for gap in more)
            self._put_back(more)  # at the front, so that few points are open at once

    def _put_back(self, ranges: list[Range]) -> None:
        self._waiting.extendleft(reversed(ranges))
        self.waiting += sum(wanted.size for wanted in ranges)
