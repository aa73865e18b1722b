"""Workers as child processes, without MPI.

They start as fresh interpreters that never import the caller's script, so it needs no main guard.
"""

import os
import selectors
import signal
import socket
import subprocess
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path

from hpcepi.engine.interface import Received
from hpcepi.engine.messages import Farewell, Instruction
from hpcepi.engine.signals import Stop, listening
from hpcepi.errors import located
from hpcepi.helpers.children import ONE_THREAD, STOP_SIGNALS, describe_status, python_command
from hpcepi.helpers.display import say
from hpcepi.inputs import values
from hpcepi.launchers import host

_PROGRAM = "hpcepi.launchers.local_worker:main"
_STANDARD_ERROR = 2


class LocalLauncher:
    """See `Launcher` for what each method promises."""

    noun = "worker"
    is_leader = True

    def __init__(self, workers: int) -> None:
        self.stop = Stop()
        self._most_workers = workers
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._links: dict[int, Connection] = {}
        self._selector = selectors.DefaultSelector()
        self._ready: deque[int] = deque()  # workers whose replies are waiting, so that each gets its turn

    def available_workers(self) -> list[int]:
        return list(range(self._most_workers))

    def spare_memory(self) -> int:
        return host.usable_memory() - self._most_workers * host.WORKER_BYTES

    def start(self, worker: int) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            self._processes[worker] = _start_child(theirs.fileno())
        link = Connection(ours.detach())
        self._links[worker] = link
        self._selector.register(link, selectors.EVENT_READ, worker)

    def send(self, worker: int, instruction: Instruction) -> None:
        with suppress(ConnectionError):  # `receive` reports the death
            self._links[worker].send(instruction)

    def receive(self, timeout: float, worker: int | None = None) -> Received | None:
        if worker is not None:
            self._ready.clear()
            return self._read(worker) if self._links[worker].poll(timeout) else None
        if not self._ready:
            self._ready.extend(key.data for key, _ in self._selector.select(timeout))
        return self._read(self._ready.popleft()) if self._ready else None

    def _read(self, worker: int) -> Received:
        try:
            reply = self._links[worker].recv()
        except (EOFError, OSError):
            death = describe_status(self._processes[worker].wait())
            reply = Farewell(crash=f"it {death}. Closed shards are kept, so repeating the command continues the work.")
        if isinstance(reply, Farewell):
            link = self._links.pop(worker)
            self._selector.unregister(link)
            link.close()
        return Received(worker, reply)

    def announce(self, folder: Path) -> None:
        pass  # no other process waits for it

    def serve(self) -> Path:
        raise AssertionError("the process that starts local workers is always the leader")

    def close(self) -> None:
        """Only once every shard is closed."""
        self._selector.close()
        for link in self._links.values():
            link.close()
        for process in self._processes.values():
            process.kill()
        for process in self._processes.values():
            process.wait()


@contextmanager
def local_launcher(workers: int) -> Iterator[LocalLauncher]:
    """With at most so many workers, none of which outlives the `with` block."""
    launcher = LocalLauncher(workers)
    with listening(launcher.stop), closing(launcher):
        yield launcher


def _start_child(descriptor: int) -> subprocess.Popen[bytes]:
    # The child inherits the mask, and lifts it once its handlers stand.
    earlier_mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
    try:
        return subprocess.Popen(
            python_command(_PROGRAM, str(descriptor)),
            env=os.environ | ONE_THREAD,
            pass_fds=[descriptor],
            stdin=subprocess.DEVNULL,
            stdout=_STANDARD_ERROR,  # a model's prints go where messages go
        )
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier_mask)


def count_workers(asked: object, *, quiet: bool) -> int:
    """As many as the user asked for or, with None, one for each core as far as the memory allows."""
    memory = host.usable_memory()
    fitting = host.workers_that_fit(memory)
    cap = host.describe_memory_cap(fitting, memory)
    if asked is None:
        cores = host.usable_cores()
        if fitting < cores and not quiet:
            say(f"{cap} Ask for more memory to use all {cores} cores.")
        return min(cores, fitting)
    with located("--workers"):
        count = values.within(values.whole(asked), 1, None)
    host.check_memory("--workers", count, host.physical_memory())
    if fitting < count and not quiet:
        say(f"{cap} With --workers {count} the job may be killed.")
    return count
