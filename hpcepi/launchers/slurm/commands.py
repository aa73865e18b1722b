"""Running one of SLURM's commands. It is done, it is refused, or nobody knows; nothing else can happen."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass

from hpcepi.errors import RunError
from hpcepi.launchers.slurm.environment import environment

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
class Answer:
    command: str
    status: int | None  # None if it was ended, or never started
    output: str
    errors: str
    is_lost: bool  # whether it failed on the way, so that trying again may help

    @property
    def problem(self) -> str:
        return f"{self.command}: {self.errors.strip().removeprefix(self.command + ': ') or 'it failed without a word'}"


def patience() -> float:
    """The seconds after which a command is given up."""
    with suppress(ValueError):
        return max(float(os.environ.get("HPCEPI_SLURM_SECONDS", "")), 0.1)
    return 30.0


def is_installed(command: str = "sbatch") -> bool:
    return shutil.which(command) is not None


def run_once(command: Sequence[str], overruled: Collection[str] = ()) -> Answer:
    if not is_installed(command[0]):
        return Answer(command[0], None, "", "it is not on PATH", is_lost=False)
    # Files, since whatever a site's wrapper leaves running would keep a pipe open.
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        streams = {"stdin": subprocess.DEVNULL, "stdout": output.fileno(), "stderr": errors.fileno()}
        try:
            status = _wait_for(command, environment(overruled), streams)
        except OSError as error:
            return Answer(command[0], None, "", f"it cannot be started: {error.strerror}", is_lost=False)
        output.seek(0)
        errors.seek(0)
        printed, complaint = (file.read().decode(errors="replace") for file in (output, errors))
    if status is None:
        complaint += f"no answer within {patience():g} s"
    is_lost = status is None or status < 0 or bool(_NO_ANSWER.search(complaint))
    return Answer(command[0], status, printed, complaint, is_lost)


def _wait_for(command: Sequence[str], variables: dict[str, str], streams: dict[str, int]) -> int | None:
    process = subprocess.Popen(command, env=variables, start_new_session=True, **streams)  # type: ignore[call-overload]
    try:
        return process.wait(patience())
    except subprocess.TimeoutExpired:
        return None
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def ask(*command: str) -> str:
    """The output of a command that is safe to repeat. A lost answer is asked for again, a few times."""
    deadline = time.monotonic() + 1.5 * patience()
    for pause in (*_PAUSES, None):
        answer = run_once(command)
        has_failed = answer.status != 0 or "slurm_load" in answer.errors  # with -M that can leave the status 0
        if not has_failed:
            return answer.output
        if not answer.is_lost or pause is None or time.monotonic() > deadline:
            break
        time.sleep(pause)
    raise NotKnown(answer.problem)
