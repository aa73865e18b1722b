"""The loop of a process that works for the leader.

The model runs in a thread of its own. So a signal or a lost leader closes the open shard at once, however long a
replicate takes.
"""

from __future__ import annotations

import queue
import threading
import traceback
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from hpcepi.engine.messages import Closed, Link, Order, Report
from hpcepi.engine.signals import Stop
from hpcepi.errors import InputError, RunError

if TYPE_CHECKING:
    from hpcepi.engine.worker import Worker

_WAKE_SECONDS = 0.05


class _Computer(threading.Thread):
    def __init__(self, folder: Path) -> None:
        super().__init__(daemon=True)
        self.folder = folder
        self.worker: Worker | None = None
        self.orders: queue.SimpleQueue[Order] = queue.SimpleQueue()
        self.reports: queue.SimpleQueue[Report | BaseException] = queue.SimpleQueue()

    def run(self) -> None:
        try:
            from hpcepi.engine.worker import Worker  # loads numba, which a sleeping rank never does
            from hpcepi.store.folder import Folder

            self.worker = Worker(Folder(self.folder))
            self.reports.put(Report())
            while True:
                self.reports.put(self.worker.work(self.orders.get()))
        except BaseException as error:
            self.reports.put(error)


def follow(link: Link, folder: Path, stop: Stop) -> None:
    computer = _Computer(folder)
    computer.start()
    crash = ""
    try:
        try:
            _relay(link, computer, stop)
        finally:
            if computer.worker:
                computer.worker.shard.close()
    except (EOFError, ConnectionError):
        return  # the leader has died
    except (RunError, InputError) as error:
        crash = str(error)
    except BaseException:
        crash = traceback.format_exc()
    with suppress(ConnectionError):
        link.send(Closed(crash, stop.signal))


def _relay(link: Link, computer: _Computer, stop: Stop) -> None:
    busy = True
    while not stop.signal:
        if busy:
            with suppress(queue.Empty):
                report = computer.reports.get(timeout=_WAKE_SECONDS)
                if isinstance(report, BaseException):
                    raise report
                link.send(report)
                busy = False
        if link.poll(0 if busy else _WAKE_SECONDS):
            if (order := link.recv()) is None:
                return
            computer.orders.put(order)
            busy = True
        if computer.worker:
            computer.worker.shard.close_if_due()
