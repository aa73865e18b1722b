"""What the engine asks of every launcher. It imports nothing heavy."""

from pathlib import Path
from typing import NamedTuple, Protocol

from hpcepi.engine.messages import Instruction, Reply
from hpcepi.engine.signals import Stop
from hpcepi.errors import RunError


class Received(NamedTuple):
    worker: int
    reply: Reply


class Launcher(Protocol):
    """Starts workers and carries their messages. Every process of a launch has one, and one of them is the leader."""

    noun: str
    """What messages call a worker."""
    stop: Stop
    is_leader: bool

    def available_workers(self) -> list[int]:
        """The numbers of all the workers that may be started."""
        ...

    def spare_memory(self) -> int:
        """The bytes that the tightest host has left once its workers are running."""
        ...

    def start(self, worker: int) -> None:
        """Have that worker call `serve_leader`."""
        ...

    def send(self, worker: int, instruction: Instruction) -> None: ...

    def receive(self, timeout: float, worker: int | None = None) -> Received | None:
        """The next reply of this worker or of any, if one comes in time. A worker that has died gives a Farewell."""
        ...

    def announce(self, folder: Path) -> None:
        """On the leader: tell the other processes where the finished results are."""
        ...

    def serve(self) -> Path:
        """On any other process: work for the leader when asked. Returns its folder, or raises LeaderFailed."""
        ...


class LeaderLink(Protocol):
    """A worker's line to the leader, with the methods of multiprocessing's Connection."""

    def poll(self, timeout: float, /) -> bool: ...

    def recv(self) -> Instruction: ...

    def send(self, reply: Reply, /) -> None: ...


class Crash(RunError):
    """A worker has gone wrong in a way that is not the model's."""


class LeaderFailed(Exception):
    """On the other processes, stands for the error that the leader reports, so that it is printed only once."""

    def __init__(self, error: Exception) -> None:
        super().__init__(error)
        self.error = error
