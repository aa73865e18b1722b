"""The parent's side of a simulator's process: starting it, calling it, and starting it again."""

import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import textwrap
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import psutil

from hpcepi.errors import RunError
from hpcepi.helpers.children import ONE_THREAD, STOP_SIGNALS, describe_status, python_command
from hpcepi.helpers.files import read_end
from hpcepi.models.simulators import child
from hpcepi.models.simulators.child import Problem
from hpcepi.models.simulators.guard import Guard, end_with_children

_WAKE_MILLISECONDS = 200
_SECONDS_BETWEEN_WEIGHINGS = 0.04
_LEAST_LEAK_BYTES = 200 * 2**20
_SECONDS_FOR_OWN_SIGNAL = 1.0
_LONGEST_TEMPORARY_PATH = 60  # bytes. A socket's path may have about 104, and multiprocessing puts its own below that
# With these, a library of the simulator that uses MPI would take itself for one of our ranks.
_VARIABLES_OF_RANKS = ("PMI_", "PMIX_", "MPI_LOCAL", "OMPI_COMM_WORLD_", "OMPI_MCA_ess", "OMPI_MCA_orte", "OMPI_APP_")
_LINES_QUOTED = 10
_BYTES_QUOTED = 2000


class SimulatorFailed(RunError):
    """A call has raised an error, or its process has died."""

    def __init__(self, problem: Problem, run: int = 0) -> None:
        super().__init__(problem.message)
        self.problem = problem
        self.run = run  # of the batch


class _Life:
    """One process, with its scratch folder."""

    def __init__(self) -> None:
        self.scratch = Path(tempfile.mkdtemp(prefix="hpcepi-run-")).resolve()
        self._guard = Guard(str(self.scratch))
        temporary = self.scratch / child.TEMPORARY
        temporary.mkdir()
        self._clean_up = ExitStack()
        if len(bytes(temporary)) > _LONGEST_TEMPORARY_PATH:
            temporary = self._clean_up.enter_context(_short_way_to(temporary))
        (self.scratch / child.PROGRESS).write_bytes(bytes(8))
        self.output = self.scratch / child.OUTPUT
        ours, theirs = socket.socketpair()
        with theirs, self.output.open("ab") as output:
            self.process = subprocess.Popen(
                python_command("hpcepi.models.simulators.child:main", str(theirs.fileno()), str(self.scratch)),
                env=_environment(temporary),
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        self._guard.watch(self.process.pid)
        self._link = Connection(ours.detach())
        self._poller = select.poll()
        self._poller.register(self._link, select.POLLIN)
        self.calls = 0  # that it has answered since it was set up
        self._first_weight = 0
        self._weighed_at = 0.0

    def exchange(self, method: str, arguments: tuple[Any, ...], heed: Callable[[], None]) -> Any:
        """Return the answer, which is a Problem if the call has failed."""
        try:
            self._link.send((method, arguments))
            while not self._poller.poll(_WAKE_MILLISECONDS):
                heed()
                if self.process.poll() is not None:  # a child of its own may hold the line open
                    raise EOFError
            return self._link.recv()
        except (EOFError, ConnectionError):
            return self._describe_death()

    def _describe_death(self) -> Problem:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(timeout=5)
        end_with_children(self.process)
        status = self.process.returncode
        problem = Problem(f"its process {describe_status(status)}.")
        if status == -signal.SIGKILL:
            problem.message += " It has probably run out of memory: give it more, or use fewer workers."
        problem.is_exhaustion = -status in (signal.SIGKILL, *STOP_SIGNALS)
        problem.message += quote_end(self.output, "output")
        return problem

    def run_under_way(self) -> int:
        return int.from_bytes((self.scratch / child.PROGRESS).read_bytes(), sys.byteorder)

    def has_leaked(self) -> bool:
        """Whether it takes much more memory than after its first call. Its output is dropped at the same time."""
        if time.monotonic() < self._weighed_at + _SECONDS_BETWEEN_WEIGHINGS:
            return False
        self._weighed_at = time.monotonic()
        os.truncate(self.output, 0)
        try:
            weight = psutil.Process(self.process.pid).memory_info().rss
        except psutil.Error:
            return True
        self._first_weight = self._first_weight or weight
        return weight - self._first_weight > max(_LEAST_LEAK_BYTES, self._first_weight // 2)

    def end(self) -> None:
        end_with_children(self.process)
        self._link.close()
        shutil.rmtree(self.scratch, ignore_errors=True)
        self._guard.close()
        self._clean_up.close()


@contextmanager
def _short_way_to(folder: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="hpcepi-", dir="/tmp") as home, closing(Guard(home)):
        link = Path(home, child.TEMPORARY)
        link.symlink_to(folder)
        yield link


def _environment(temporary: Path) -> dict[str, str]:
    """Much of it makes the first runs, which the leader starts, give the same bits as those of the workers."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(_VARIABLES_OF_RANKS)}
    folders = [str(Path(folder).absolute()) for folder in os.get_exec_path()]  # the working folder will differ
    fixed = {"PYTHONHASHSEED": "0", "PYTHONUNBUFFERED": "1", "MPLBACKEND": "Agg", "TMPDIR": str(temporary)}
    return kept | ONE_THREAD | fixed | {"PATH": os.pathsep.join(folders)}


class SimulatorProcess:
    """It starts at the first call, and again after it has died or leaked. It ends when nothing refers to it any more.

    `set_up` is given an empty folder. It returns what makes the host in the child, and the folders of the user's code.
    `heed` is called now and then during a long call, and may raise an error to end it.
    """

    def __init__(
        self, set_up: Callable[[Path], tuple[Callable[[], Any], list[Path]]], heed: Callable[[], None]
    ) -> None:
        self._set_up = set_up
        self._heed = heed
        self._life: _Life | None = None
        self._end_life: Callable[[], Any] = lambda: None

    def call(self, method: str, *arguments: Any) -> Any:
        """Call a method of the host. Raises SimulatorFailed."""
        life = self.start()
        answer = self._exchange(life, method, arguments)
        if not isinstance(answer, Problem):
            life.calls += 1
            return answer

        failure = SimulatorFailed(answer, life.run_under_way())
        if answer.is_exhaustion or life.process.poll() is not None:
            self.close()
        is_worn = life.calls > 0 or failure.run > 0
        if answer.is_exhaustion and is_worn:  # then the earlier runs may be to blame
            raise WornOut(answer, failure.run)
        raise failure

    def start(self) -> _Life:
        if self._life is None:
            life = _Life()
            self._life = life
            self._end_life = weakref.finalize(self, life.end)
            try:
                answer = self._exchange(life, "set_up", self._set_up(life.scratch / child.FILES))
                if isinstance(answer, Problem):
                    raise SimulatorFailed(answer)
            except BaseException:
                self.close()
                raise
        return self._life

    def _exchange(self, life: _Life, method: str, arguments: tuple[Any, ...]) -> Any:
        try:
            answer = life.exchange(method, arguments, self._heed)
        except BaseException:  # its answer would be taken for that of the next call
            self.close()
            raise
        if isinstance(answer, Problem) and any(f"killed by {one.name}" in answer.message for one in STOP_SIGNALS):
            # SLURM signals all processes of a job. If that was it, this one will stop before it reports a failure.
            time.sleep(_SECONDS_FOR_OWN_SIGNAL)
        return answer

    def count_printed_lines(self) -> int:
        return self.start().output.read_bytes().count(b"\n")

    def tidy(self) -> None:
        """Between calls: end a process that leaks, so that the next call gets a new one."""
        if self._life and self._life.has_leaked():
            self.close()

    def close(self) -> None:
        self._end_life()
        self._life = None


class WornOut(SimulatorFailed):
    """A process that had done other runs before has run out of something. The call may succeed in a new one."""


def quote_end(path: Path, what: str) -> str:
    """Return a sentence and some lines to put after a message, or nothing if the file is empty."""
    lines = [line for line in read_end(path, _BYTES_QUOTED) if line.strip()][-_LINES_QUOTED:]
    if not lines:
        return ""
    printable = ["".join(letter if letter.isprintable() else " " for letter in line) for line in lines]
    quoted = textwrap.indent("\n".join(printable), "  | ")
    return f" The end of its {what} was:\n{quoted}"
