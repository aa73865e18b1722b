"""Workers as child processes, without MPI.

They start as fresh interpreters that never import the caller's script, so it needs no main guard.
"""

import os
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path

from hpcepi.engine.follower import follow
from hpcepi.engine.messages import Closed, Order, Report
from hpcepi.engine.signals import SIGNALS, listening
from hpcepi.launchers.host import ONE_THREAD


class LocalCrew:
    noun = "worker"

    def __init__(self) -> None:
        self.members: list[int] = []
        self._links: dict[int, Connection] = {}
        self._processes: list[subprocess.Popen[bytes]] = []

    def hire(self, folder: Path) -> None:
        ours, theirs = socket.socketpair()
        environment = os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        command = [sys.executable, "-P", "-m", __name__, str(theirs.fileno()), str(folder)]
        # The child inherits the mask, and lifts it once its handlers stand. Its prints go where messages go.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS)
        try:
            with theirs:
                child = subprocess.Popen(
                    command, env=environment, pass_fds=[theirs.fileno()], stdin=subprocess.DEVNULL, stdout=2
                )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        self._links[len(self.members)] = Connection(ours.detach())
        self.members.append(len(self.members))
        self._processes.append(child)

    def send(self, member: int, order: Order | None) -> None:
        with suppress(ConnectionError):  # `receive` reports the death
            self._links[member].send(order)

    def receive(self, timeout: float) -> tuple[int, Report | Closed] | None:
        ready = wait(list(self._links.values()), timeout)
        for member, link in self._links.items():
            if link in ready:
                try:
                    message = link.recv()
                except (EOFError, OSError):
                    message = Closed(_cause_of_death(self._processes[member].wait()))
                if isinstance(message, Closed):
                    self._links.pop(member).close()
                return member, message
        return None

    def disband(self) -> None:
        for link in self._links.values():
            link.close()
        for process in self._processes:
            process.kill()  # every shard is closed by now
            process.wait()


def _cause_of_death(status: int) -> str:
    cause = f"it was killed by {signal.Signals(-status).name}" if status < 0 else f"it exited with status {status}"
    return f"{cause}. Closed shards are kept, so running again continues the study."


@contextmanager
def local_crew(folder: Path, workers: int) -> Iterator[LocalCrew]:
    crew = LocalCrew()
    try:
        for _ in range(workers):
            crew.hire(folder)
        yield crew
    finally:
        crew.disband()


if __name__ == "__main__":
    with listening() as stop:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, SIGNALS)
        follow(Connection(int(sys.argv[1])), Path(sys.argv[2]), stop)
        sys.stdout.flush()
        os._exit(0)  # the model's thread may be in mid-replicate
