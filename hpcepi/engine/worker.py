"""A worker: it runs the ranges that it is given, and writes its own shards."""

import os
import threading
import time
from collections import deque

from hpcepi.engine.messages import Order, Report
from hpcepi.engine.simulation import Simulation
from hpcepi.errors import describe_exception
from hpcepi.store.failures import Failure
from hpcepi.store.folder import Folder
from hpcepi.store.ledger import Range
from hpcepi.store.shard import FULL_BYTES, Block, point_marks, write_shard
from hpcepi.study.models import load_stored_model
from hpcepi.study.spec import Study

_BATCH_SECONDS = 0.05
_FIRST_BATCH = 32  # at most, since a new point may cost far more than the last
_LONGEST_SHARD_SECONDS = 900.0


class OpenShard:
    """Finished blocks that are not on disk yet. Any thread may close it."""

    def __init__(self, folder: Folder, study: Study) -> None:
        self._destination = (folder.shards, study.fingerprint(), point_marks(study))
        self._blocks: list[Block] = []
        self._bytes = 0
        self._lock = threading.RLock()
        self._interval = float(os.environ.get("HPCEPI_SHARD_SECONDS", 30))
        self._opened = time.monotonic()

    def add(self, block: Block) -> None:
        with self._lock:
            self._blocks.append(block)
            self._bytes += block.bytes
            if self._bytes >= FULL_BYTES:
                self.close()

    def close_if_due(self) -> None:
        if self._blocks and time.monotonic() - self._opened >= self._interval:
            self.close()
            self._interval = min(2 * self._interval, _LONGEST_SHARD_SECONDS)  # clusters limit the number of files

    def close(self) -> None:
        with self._lock:
            if self._blocks:
                write_shard(*self._destination, self._blocks)
            self._blocks, self._bytes, self._opened = [], 0, time.monotonic()


class Worker:
    def __init__(self, folder: Folder) -> None:
        folder.await_study()
        self._study = folder.read_study()
        self._model = load_stored_model(self._study)
        self._scratch = folder.scratch
        self._simulation: Simulation | None = None
        self._batch = 1
        self.shard = OpenShard(folder, self._study)

    def work(self, order: Order) -> Report:
        report, waiting, began = Report(), deque(order.ranges), time.monotonic()
        while waiting and report.seconds < order.seconds:
            point, start, stop = waiting.popleft()
            result = self._run_batch(point, start, stop)
            if isinstance(result, Failure):
                report.failures.append(result)
                waiting = deque(other for other in waiting if other.point != point)
            else:
                self.shard.add(result)
                report.finished.append(Range(point, start, result.stop))
                if precision := self._study.precision:
                    report.deciding.append(result.outcomes[:, self._study.layout.outcomes.index(precision.outcome)])
                if result.stop < stop:
                    waiting.appendleft(Range(point, result.stop, stop))
            report.seconds = time.monotonic() - began
        report.handed_back = list(waiting)
        return report

    def _run_batch(self, point: int, start: int, stop: int) -> Block | Failure:
        """Run the beginning of a range. If that fails, run less, until one replicate is to blame."""
        count = 1
        try:
            if self._simulation is None or self._simulation.point != point:
                self._simulation = Simulation(self._study, self._model, point, self._scratch)
                self._batch = min(self._batch, _FIRST_BATCH)
            count = min(stop - start, self._batch, self._simulation.largest_batch(start))
            began = time.monotonic()
            block = self._simulation.run(start, start + count)
        except Exception as error:
            if count == 1:
                return Failure(point, start, describe_exception(error, self._study.model.file))
            self._batch = count // 2
            return self._run_batch(point, start, stop)
        fitting = count * _BATCH_SECONDS / max(time.monotonic() - began, 1e-6)
        self._batch = max(1, int(min(fitting, max(32 * count, self._batch))))
        return block
