"""What the leader and the workers say to each other. An order is a list of ranges, or None for "close your shard"."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from hpcepi.engine.signals import Stop

if TYPE_CHECKING:
    import numpy as np

    from hpcepi.store.failures import Failure
    from hpcepi.store.ledger import Range

SLICE_SECONDS = 0.25


@dataclass
class Order:
    ranges: list[Range]
    seconds: float  # after which the worker hands back what it has not begun


@dataclass
class Report:
    """An empty one says that a worker is ready."""

    finished: list[Range] = field(default_factory=list)
    handed_back: list[Range] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    seconds: float = 0.0
    deciding: list[np.ndarray] = field(default_factory=list)  # the [precision] outcome of each finished range


@dataclass
class Closed:
    """A worker's last word. Whatever it could save is saved."""

    crash: str = ""
    signal: int = 0


class Link(Protocol):
    """A worker's line to the leader."""

    def poll(self, timeout: float, /) -> bool: ...
    def recv(self) -> Any: ...
    def send(self, message: Any, /) -> None: ...


class Crew(Protocol):
    """The leader's lines to the workers."""

    members: list[int]
    noun: str

    def send(self, member: int, order: Order | None) -> None: ...
    def receive(self, timeout: float) -> tuple[int, Report | Closed] | None: ...


Hire = Callable[[Path, int], AbstractContextManager[Crew]]  # for this folder, at most this many workers
Job = Callable[[Hire, Stop], Path]  # what the leader does; it gives the results folder
