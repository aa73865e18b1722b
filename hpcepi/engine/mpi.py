"""Workers as MPI ranks. Rank 0 leads, and computes in a thread.

Nothing here blocks inside MPI, which would spin on a core. Every wait polls and sleeps.
"""

import os
import socket
import subprocess
import sys
import threading
import time
import traceback
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from multiprocessing import Pipe
from pathlib import Path
from typing import Any

from hpcepi.engine.follower import follow
from hpcepi.engine.host import Launcher, affinity, check_memory, physical_memory
from hpcepi.engine.messages import Closed, Crew, Order, Report
from hpcepi.engine.signals import Stop
from hpcepi.errors import InputError, RunError, counted

_HELLO, _WORK, _DIRECTIVE = range(3)
_WORKING_NAP, _SLEEPING_NAP = 0.002, 0.25

Hire = Callable[[Path, int], AbstractContextManager[Crew]]


@dataclass
class _Verdict:
    """How the run ended, for all ranks."""

    folder: Path | None
    error: Exception | None


class Echo(Exception):
    """On other ranks, wraps the error that rank 0 reports, so that it is printed once."""


def _mismatch(launcher: Launcher, problem: str) -> RunError:
    fix = "Give srun --mpi=pmi2 or --mpi=pmix" if launcher.name == "srun" else "Use that library's own mpirun"
    return RunError(
        f"{launcher.name} started {launcher.size} processes, but {problem}. "
        f"{fix}, or point MPI4PY_LIBMPI at the launcher's library."
    )


class _World:
    def __init__(self, launcher: Launcher) -> None:
        try:
            import mpi4py

            mpi4py.rc(initialize=False, finalize=True)
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise RunError(
                f"{launcher.name} started this run, but no MPI library loads ({str(error).splitlines()[0]}). "
                "Load your cluster's MPI module, or install the extra: pip install '.[mpich]'."
            ) from None
        library = " ".join(MPI.Get_library_version().split()[:3]).rstrip(",\0")
        if "Open MPI" in launcher.name and "MPICH" in library:  # it would abort without saying why
            raise _mismatch(launcher, f"the MPI library is {library}")
        if not MPI.Is_initialized():
            MPI.Init_thread(MPI.THREAD_FUNNELED)
        self._mpi, self.comm = MPI, MPI.COMM_WORLD
        self.rank, self.size = self.comm.rank, self.comm.size
        self._sending: list[Any] = []
        if launcher.size not in (None, self.size):
            raise _mismatch(launcher, f"MPI ({library}) sees a world of {self.size}, so each would run everything")

    def send(self, rank: int, tag: int, message: object) -> None:
        self._sending.append(self.comm.isend(message, rank, tag))

    def probe(self, tag: int) -> tuple[int, Any] | None:
        self._sending = [request for request in self._sending if not request.Test()]
        status = self._mpi.Status()
        for _ in range(2):  # the first probe may only make progress
            if found := self.comm.improbe(tag=tag, status=status):
                return status.source, found.recv()
        return None

    def wait(self, tag: int, longest_nap: float) -> tuple[int, Any]:
        nap = _WORKING_NAP
        while (found := self.probe(tag)) is None:
            time.sleep(nap)
            nap = min(2 * nap, longest_nap)
        return found

    def drain(self) -> None:
        while self.probe(_WORK) or self._sending:
            time.sleep(_WORKING_NAP)

    def abort(self, message: str) -> None:
        print(f"hpcepi: {message}", file=sys.stderr, flush=True)
        time.sleep(0.5)  # launchers drop output that is still on its way
        self.comm.Abort(1)


class _LinkToLeader:
    def __init__(self, world: _World) -> None:
        self._world = world
        self._found: tuple[int, Any] | None = None

    def poll(self, timeout: float) -> bool:
        deadline, nap = time.monotonic() + timeout, _WORKING_NAP / 10
        while not (found := self._world.probe(_WORK)) and time.monotonic() < deadline:
            time.sleep(nap)
            nap *= 1.5
        self._found = found
        return found is not None

    def recv(self) -> Any:
        return self._found and self._found[1]

    def send(self, message: Any) -> None:
        self._world.send(0, _WORK, message)


class _Ranks:
    noun = "rank"

    def __init__(self, world: _World, members: list[int], folder: Path, stop: Stop) -> None:
        self._world, self.members = world, members
        self._own, self._far_end = Pipe()
        threading.Thread(target=follow, args=(self._far_end, folder, stop), daemon=True).start()
        for rank in members[1:]:
            world.send(rank, _DIRECTIVE, folder)

    def send(self, member: int, order: Order | None) -> None:
        if member == 0:
            self._own.send(order)
        else:
            self._world.send(member, _WORK, order)

    def receive(self, timeout: float) -> tuple[int, Report | Closed] | None:
        deadline = time.monotonic() + timeout
        while not self._own.poll(0):
            if (found := self._world.probe(_WORK)) or time.monotonic() > deadline:
                return found
            self._own.poll(_WORKING_NAP if len(self.members) > 1 else timeout)
        return 0, self._own.recv()


def choose_computing(hosts: dict[int, tuple[str, set[int]]]) -> list[int]:
    """One rank for each core of a host, among the ranks that may run on it. Rank 0 is always one."""
    taken: dict[str, set[int]] = defaultdict(set)
    chosen = []
    for rank, (host, cores) in sorted(hosts.items(), key=lambda item: (item[0] > 0, len(item[1][1]), item[0])):
        if free := cores - taken[host]:
            taken[host].add(min(free))
            chosen.append(rank)
    return sorted(chosen)


def together(
    launcher: Launcher, job: Callable[[Hire], Path], stop: Stop, say: Callable[[str], None], oversubscribe: bool
) -> Path:
    """Rank 0 does `job`, which may hire the others. Every rank returns its result or raises its error."""
    with _ending_step_on_death() if launcher.name == "srun" else nullcontext():
        verdict, rank = _take_part(_World(launcher), job, stop, say, oversubscribe)
    if verdict.folder is not None:
        return verdict.folder
    raise Echo(verdict.error) if rank > 0 or verdict.error is None else verdict.error


@contextmanager
def _ending_step_on_death() -> Iterator[None]:
    """When a rank is killed, plain srun lets the others wait for ever. So a shell waits for this one's last word."""
    script = 'trap "" INT TERM USR2; read _ || { scancel --signal=TERM "$0"; sleep 5; scancel --signal=KILL "$0"; }'
    step = f"{os.environ.get('SLURM_JOB_ID')}.{os.environ.get('SLURM_STEP_ID')}"
    quiet = subprocess.DEVNULL
    command = ["/bin/sh", "-c", script, step]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True) as guard:
        try:
            yield
        finally:
            guard.communicate(b"\n")


def _take_part(
    world: _World, job: Callable[[Hire], Path], stop: Stop, say: Callable[[str], None], oversubscribe: bool
) -> tuple[_Verdict, int]:
    hello = (socket.gethostname(), affinity(), physical_memory())
    try:
        if world.rank > 0:
            world.send(0, _HELLO, hello)
            verdict = _serve(world, stop)
        else:
            hellos = {0: hello} | dict(world.wait(_HELLO, 0.02) for _ in range(1, world.size))
            verdict = _direct(world, job, lambda: _computing(hellos, oversubscribe, say), stop)
        world.drain()
    except BaseException:
        world.abort(f"rank {world.rank}: {traceback.format_exc()}")
        raise
    return verdict, world.rank


def _serve(world: _World, stop: Stop) -> _Verdict:
    while not isinstance(directive := world.wait(_DIRECTIVE, _SLEEPING_NAP if world.size > 16 else 0.02)[1], _Verdict):
        follow(_LinkToLeader(world), directive, stop)
    return directive


def _direct(world: _World, job: Callable[[Hire], Path], computing: Callable[[], list[int]], stop: Stop) -> _Verdict:
    from hpcepi.engine.leader import Crash

    @contextmanager
    def hire(folder: Path, most: int) -> Iterator[Crew]:
        yield _Ranks(world, computing()[:most], folder, stop)

    try:
        verdict = _Verdict(job(hire), None)
    except Crash as crash:
        world.abort(str(crash))
        raise
    except (RunError, InputError, OSError) as error:
        verdict = _Verdict(None, error)
    for rank in range(1, world.size):
        world.send(rank, _DIRECTIVE, verdict)
    return verdict


def _computing(hellos: dict[int, Any], oversubscribe: bool, say: Callable[[str], None]) -> list[int]:
    if oversubscribe:
        for (_, memory), ranks in Counter((host, memory) for host, _, memory in hellos.values()).items():
            check_memory("--oversubscribe", ranks, memory)
        return sorted(hellos)
    chosen = choose_computing({rank: (host, cores) for rank, (host, cores, _) in hellos.items()})
    if len(chosen) < len(hellos):
        say(
            f"There are more ranks than cores: {len(chosen)} of {counted(len(hellos), 'rank')} compute and the rest "
            "sleep. --oversubscribe makes all compute."
        )
    return chosen
