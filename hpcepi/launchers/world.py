"""Messages between MPI ranks. Every wait polls and sleeps, since blocking inside MPI would spin on a core."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hpcepi.errors import RunError
from hpcepi.launchers.starter import Launcher

HELLO, WORK, DIRECTIVE = range(3)  # tags
NAP = 0.002


def _mismatch(launcher: Launcher, problem: str) -> RunError:
    fix = "Give srun --mpi=pmi2 or --mpi=pmix" if launcher.name == "srun" else "Use that library's own mpirun"
    return RunError(
        f"{launcher.name} started {launcher.size} processes, but {problem}. "
        f"{fix}, or point MPI4PY_LIBMPI at the launcher's library."
    )


class World:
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
        nap = NAP
        while (found := self.probe(tag)) is None:
            time.sleep(nap)
            nap = min(2 * nap, longest_nap)
        return found

    def drain(self) -> None:
        while self.probe(WORK) or self._sending:
            time.sleep(NAP)

    def abort(self, message: str) -> None:
        print(f"hpcepi: {message}", file=sys.stderr, flush=True)
        time.sleep(0.5)  # launchers drop output that is still on its way
        self.comm.Abort(1)


@contextmanager
def ending_step_on_death() -> Iterator[None]:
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
