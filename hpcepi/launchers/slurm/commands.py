"""Running one of SLURM's commands. It is done, it is refused, or nobody knows; nothing else can happen."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from typing import IO

from hpcepi.errors import RunError
from hpcepi.helpers.children import python_command
from hpcepi.launchers.slurm.environment import environment

_DEFAULT_PATIENCE = 30.0  # seconds
_LEAST_PATIENCE = 0.1
_PAUSES = (1, 4)  # seconds before each further try
_NO_ANSWER = re.compile(
    r"timed? ?out|Unable to contact|Zero Bytes|Connection (refused|reset)|Communication connection failure"
    r"|Unexpected message|Transport endpoint|Broken pipe|standby mode|persistent connection",
    re.IGNORECASE,
)


class Refused(RunError):
    """SLURM has said no, so nothing has happened."""


class NotKnown(RunError):
    """SLURM has not answered. What was asked for may have happened, or may still happen."""


@dataclass(frozen=True)
class CommandResult:
    program: str
    status: int | None  # None if it was ended, or never started
    output: str = ""
    errors: str = ""
    is_lost: bool = False  # whether it failed on the way, so that trying again may help

    @property
    def has_failed(self) -> bool:
        return self.status != 0 or "slurm_load" in self.errors  # with -M that failure can leave the status 0

    @property
    def problem(self) -> str:
        """The complaint, with the program's name in front of it once."""
        prefix = f"{self.program}: "
        complaint = self.errors.strip().removeprefix(prefix)
        return prefix + (complaint or "it failed without a word")


def patience() -> float:
    """The seconds after which a command is given up."""
    try:
        seconds = float(os.environ.get("HPCEPI_SLURM_SECONDS", ""))
    except ValueError:
        return _DEFAULT_PATIENCE
    return max(seconds, _LEAST_PATIENCE)


def is_installed(program: str = "sbatch") -> bool:
    return shutil.which(program) is not None


def ask(*command: str) -> str:
    """Return the output of a command that is safe to repeat. Raises NotKnown if it fails.

    A lost answer is asked for again, a few times.
    """
    deadline = time.monotonic() + 1.5 * patience()
    result = run_once(command)
    for pause in _PAUSES:
        may_yet_succeed = result.has_failed and result.is_lost
        if not may_yet_succeed or time.monotonic() > deadline:
            break
        time.sleep(pause)
        result = run_once(command)
    if result.has_failed:
        raise NotKnown(result.problem)
    return result.output


def run_once(command: Sequence[str], overruled: Collection[str] = ()) -> CommandResult:
    """Run a command without the `overruled` variables. A failure is described in the result, and never raised."""
    program = command[0]
    if not is_installed(program):
        return CommandResult(program, status=None, errors="it is not on PATH")

    # Files, since whatever a site's wrapper leaves running would keep a pipe open.
    with tempfile.TemporaryFile() as output_file, tempfile.TemporaryFile() as error_file:
        try:
            process = subprocess.Popen(
                command,
                env=environment(overruled),
                stdin=subprocess.DEVNULL,
                stdout=output_file,
                stderr=error_file,
                start_new_session=True,
            )
        except OSError as error:
            return CommandResult(program, status=None, errors=f"it cannot be started: {error.strerror}")
        status = _wait_or_kill(process)
        output = _read_back(output_file)
        errors = _read_back(error_file)

    if status is None:
        errors += f"no answer within {patience():g} s"
    was_ended = status is None or status < 0
    is_lost = was_ended or bool(_NO_ANSWER.search(errors))
    return CommandResult(program, status, output, errors, is_lost)


def guarded(command: Sequence[str], overruled: Collection[str]) -> list[str]:
    """Return a command that does what `run_once` does, for submitit, which would wait for ever on a hung sbatch."""
    return python_command(f"{__name__}:_guard", ",".join(overruled), *command)


def read_guarded(output: bytes | str) -> CommandResult:
    last_line = output.splitlines()[-1]  # a site's Python may greet first
    return CommandResult(**json.loads(last_line))


def _guard() -> None:
    overruled, *command = sys.argv[1:]
    result = run_once(command, overruled.split(","))
    print(json.dumps(asdict(result)))


def _wait_or_kill(process: subprocess.Popen[bytes]) -> int | None:
    """Return the exit status, or None if the process and its children had to be ended."""
    try:
        return process.wait(patience())
    except subprocess.TimeoutExpired:
        return None
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def _read_back(file: IO[bytes]) -> str:
    file.seek(0)
    return file.read().decode(errors="replace")
