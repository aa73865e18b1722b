"""The ranges that are still to run, dealt out on demand.

A worker gets about what it can do in one slice of time, and hands back the rest. So neither a slow worker nor a costly
point holds up the end.
"""

from collections import deque
from collections.abc import Iterable

from hpcepi.engine.messages import Report
from hpcepi.store.failures import Failure
from hpcepi.store.ledger import Range


class Plan:
    def __init__(self, missing: Iterable[Range]) -> None:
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
            self.failures.setdefault(failure.point, failure)
        self._put_back(report.handed_back)

    def _put_back(self, ranges: list[Range]) -> None:
        self._waiting.extendleft(reversed(ranges))
        self.waiting += sum(wanted.size for wanted in ranges)
