"""Workers as MPI ranks. Rank 0 leads, and computes in a thread."""

import socket
import threading
import time
import traceback
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from hpcepi.engine.follower import follow
from hpcepi.engine.messages import Closed, Crew, Job, Order, Report
from hpcepi.engine.signals import Stop, listening
from hpcepi.errors import InputError, RunError, counted
from hpcepi.launchers import host
from hpcepi.launchers.starter import Launcher, is_task_of_step
from hpcepi.launchers.world import DIRECTIVE, HELLO, NAP, WORK, World, ending_step_on_death

_SLEEPING_NAP = 0.25


@dataclass
class _Verdict:
    """How the run ended, for all ranks."""

    folder: Path | None
    error: Exception | None


@dataclass
class _Hello:
    """What a rank may use."""

    host: str
    cores: set[int]
    core_quota: int | None
    memory: int
    physical_memory: int


class Echo(Exception):
    """On other ranks, wraps the error that rank 0 reports, so that it is printed once."""


class _LinkToLeader:
    def __init__(self, world: World) -> None:
        self._world = world
        self._found: tuple[int, Any] | None = None

    def poll(self, timeout: float) -> bool:
        deadline, nap = time.monotonic() + timeout, NAP / 10
        while not (found := self._world.probe(WORK)) and time.monotonic() < deadline:
            time.sleep(nap)
            nap *= 1.5
        self._found = found
        return found is not None

    def recv(self) -> Any:
        return self._found and self._found[1]

    def send(self, message: Any) -> None:
        self._world.send(0, WORK, message)


class _Ranks:
    noun = "rank"

    def __init__(self, world: World, members: list[int], folder: Path, stop: Stop) -> None:
        self._world, self.members = world, members
        self._own, self._far_end = Pipe()
        threading.Thread(target=follow, args=(self._far_end, folder, stop), daemon=True).start()
        for rank in members[1:]:
            world.send(rank, DIRECTIVE, folder)

    def send(self, member: int, order: Order | None) -> None:
        if member == 0:
            self._own.send(order)
        else:
            self._world.send(member, WORK, order)

    def receive(self, timeout: float) -> tuple[int, Report | Closed] | None:
        deadline = time.monotonic() + timeout
        while not self._own.poll(0):
            if (found := self._world.probe(WORK)) or time.monotonic() > deadline:
                return found
            self._own.poll(NAP if len(self.members) > 1 else timeout)
        return 0, self._own.recv()


def choose_computing(hosts: dict[int, tuple[str, set[int]]]) -> list[int]:
    """One rank for each core of a host, among the ranks that may run on it. Rank 0 is always one."""
    taken: dict[str, set[int]] = defaultdict(set)
    chosen = []
    for rank, (name, cores) in sorted(hosts.items(), key=lambda item: (item[0] > 0, len(item[1][1]), item[0])):
        if free := cores - taken[name]:
            taken[name].add(min(free))
            chosen.append(rank)
    return sorted(chosen)


def together(launcher: Launcher, job: Job, say: Callable[[str], None], oversubscribe: bool) -> Path:
    """Rank 0 does `job`, which may hire the others. Every rank returns its result or raises its error."""
    with ExitStack() as guards:
        # A step is hpcepi's to end only if srun started hpcepi itself, or once all of its tasks have joined.
        if launcher.name == "srun" and is_task_of_step():
            guards.enter_context(ending_step_on_death())
        world = World(launcher)  # until all ranks have joined, a signal must kill: a launcher notices nothing less
        if launcher.name == "srun" and not is_task_of_step():
            guards.enter_context(ending_step_on_death())
        with listening() as stop:
            verdict = _take_part(world, job, stop, say, oversubscribe)
    if verdict.folder is not None:
        return verdict.folder
    raise Echo(verdict.error) if world.rank > 0 or verdict.error is None else verdict.error


def _take_part(world: World, job: Job, stop: Stop, say: Callable[[str], None], oversubscribe: bool) -> _Verdict:
    hello = _Hello(
        socket.gethostname(), host.affinity(), host.core_quota(), host.usable_memory(), host.physical_memory()
    )
    try:
        if world.rank > 0:
            world.send(0, HELLO, hello)
            verdict = _serve(world, stop)
        else:
            hellos = {0: hello} | dict(world.wait(HELLO, 0.02) for _ in range(1, world.size))
            verdict = _direct(world, job, lambda: _computing(hellos, oversubscribe, say), stop)
        world.drain()
    except BaseException:
        world.abort(f"rank {world.rank}: {traceback.format_exc()}")
        raise
    return verdict


def _serve(world: World, stop: Stop) -> _Verdict:
    while not isinstance(directive := world.wait(DIRECTIVE, _SLEEPING_NAP if world.size > 16 else 0.02)[1], _Verdict):
        follow(_LinkToLeader(world), directive, stop)
    return directive


def _direct(world: World, job: Job, computing: Callable[[], list[int]], stop: Stop) -> _Verdict:
    from hpcepi.engine.leader import Crash

    @contextmanager
    def hire(folder: Path, most: int) -> Iterator[Crew]:
        yield _Ranks(world, computing()[:most], folder, stop)

    try:
        verdict = _Verdict(job(hire, stop), None)
    except Crash as crash:
        world.abort(str(crash))
        raise
    except (RunError, InputError, OSError) as error:
        verdict = _Verdict(None, error)
    for rank in range(1, world.size):
        world.send(rank, DIRECTIVE, verdict)
    return verdict


def _computing(hellos: dict[int, _Hello], oversubscribe: bool, say: Callable[[str], None]) -> list[int]:
    if oversubscribe:
        for (_, memory), ranks in Counter((hello.host, hello.physical_memory) for hello in hellos.values()).items():
            host.check_memory("--oversubscribe", ranks, memory)
        return sorted(hellos)
    chosen, shortage = [], "There are more ranks than cores:"
    on_host: Counter[str] = Counter()
    for rank in choose_computing({rank: (hello.host, hello.cores) for rank, hello in hellos.items()}):
        hello, fitting = hellos[rank], host.workers_that_fit(hellos[rank].memory)
        if on_host[hello.host] >= fitting:
            shortage = f"{host.describe_memory_cap(fitting, hello.memory)} So"
        elif hello.core_quota is None or on_host[hello.host] < hello.core_quota:
            on_host[hello.host] += 1
            chosen.append(rank)
    if len(chosen) < len(hellos):
        say(
            f"{shortage} {len(chosen)} of {counted(len(hellos), 'rank')} compute and the rest sleep. "
            "--oversubscribe makes all compute."
        )
    return chosen
