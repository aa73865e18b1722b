"""Messages between MPI ranks. Every wait polls and sleeps, since blocking inside MPI would spin on a core."""

import math
import re
import sys
import time
from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from hpcepi.errors import RunError
from hpcepi.launchers.starter import Starter

LEADER = 0  # its rank

_SHORTEST_NAP = 0.0001
_NAP_GROWTH = 1.5
_FLUSH_SECONDS = 0.5  # mpirun and srun drop output that is still on its way


class Tag(IntEnum):
    """The kinds of message, each of which is waited for apart from the others."""

    HELLO = 0  # a rank tells rank 0 what it may use
    WORK = 1  # the engine's instructions and replies
    WAKE = 2  # rank 0 tells a sleeping rank to work, or that the run is over


class Message(NamedTuple):
    sender: int
    content: Any


class World:
    """All the ranks of this launch. Making one returns only when every rank has joined."""

    def __init__(self, starter: Starter) -> None:
        self._mpi = _load_mpi(starter)
        library = _name_library(self._mpi)
        if "Open MPI" in starter.name and "MPICH" in library:  # it would abort without saying why
            raise _mismatch(starter, f"the MPI library is {library}")
        if not self._mpi.Is_initialized():
            self._mpi.Init_thread(self._mpi.THREAD_FUNNELED)
            if "MPICH" in library:
                self._mpi.COMM_WORLD.Barrier()  # after which every rank has opened it
                _unlink_mpich_memory()
        self._communicator = self._mpi.COMM_WORLD
        self.rank: int = self._communicator.rank
        self.size: int = self._communicator.size
        self._unfinished_sends: list[Any] = []
        if starter.size is not None and starter.size != self.size:
            raise _mismatch(starter, f"MPI ({library}) sees a world of {self.size}, so each would run everything")

    def send(self, rank: int, tag: Tag, content: object) -> None:
        """Returns at once. A large message moves on only while this rank goes on to look for messages."""
        self._unfinished_sends.append(self._communicator.isend(content, rank, tag))

    def advance_sends(self) -> None:
        self._unfinished_sends = [request for request in self._unfinished_sends if not request.Test()]

    def look(self, tag: Tag, sender: int | None = None) -> Message | None:
        """A message that has arrived from this rank, or from any."""
        self.advance_sends()
        source = self._mpi.ANY_SOURCE if sender is None else sender
        status = self._mpi.Status()
        for _ in range(2):  # the first probe may only make progress
            found = self._communicator.improbe(source=source, tag=tag, status=status)
            if found:
                return Message(status.source, found.recv())
        return None

    def wait(
        self, tag: Tag, longest_nap: float, timeout: float = math.inf, sender: int | None = None
    ) -> Message | None:
        """Look for a message, with ever longer naps between the looks. None means that the time is up."""
        deadline = time.monotonic() + timeout
        nap = _SHORTEST_NAP
        while True:
            message = self.look(tag, sender)
            if message or time.monotonic() >= deadline:
                return message
            time.sleep(nap)
            if not self._unfinished_sends:
                nap = min(_NAP_GROWTH * nap, longest_nap)

    def drain(self) -> None:
        """Finish this rank's sends, and drop the work that was on its way when the run stopped."""
        while self.look(Tag.WORK) or self._unfinished_sends:
            time.sleep(_SHORTEST_NAP)

    def abort(self, message: str) -> NoReturn:
        """End every rank."""
        print(f"hpcepi: {message}", file=sys.stderr, flush=True)
        time.sleep(_FLUSH_SECONDS)
        self._communicator.Abort(1)
        raise SystemExit(1)  # some libraries return before the launcher has killed this rank


def _unlink_mpich_memory() -> None:
    """Remove the name of the memory that MPICH's ranks share on this host. They keep the memory itself.

    MPICH 5 names it after the job, and ranks that are killed leave it behind. A job that SLURM has requeued would
    open it again, and fail on the old messages in it.
    """
    with suppress(OSError):
        mapped = Path("/proc/self/maps").read_text(errors="replace")
        for name in set(re.findall(r"/dev/shm/mpich_shm_\w+$", mapped, re.MULTILINE)):
            Path(name).unlink(missing_ok=True)


def _load_mpi(starter: Starter) -> Any:
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        reason = str(error).splitlines()[0]
        raise RunError(
            f"{starter.name} started this run, but no MPI library loads ({reason}). "
            "Load your cluster's MPI module, or install the extra: pip install '.[mpich]'."
        ) from None
    return MPI


def _name_library(mpi: Any) -> str:
    """Such as "Open MPI v4.1.4"."""
    first_words = mpi.Get_library_version().split()[:3]
    return " ".join(first_words).rstrip(",\0")


def _mismatch(starter: Starter, problem: str) -> RunError:
    fix = "Give srun --mpi=pmi2 or --mpi=pmix" if starter.is_srun else "Use that library's own mpirun"
    return RunError(
        f"{starter.name} started {starter.size} processes, but {problem}. "
        f"{fix}, or point MPI4PY_LIBMPI at the launcher's library."
    )
