"""Running one of SLURM's commands. It is done, it is refused, or nobody knows; nothing else can happen.

Not all of the submitter's variables reach those commands, and through sbatch the new job.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import IO

from hpcepi.errors import RunError
from hpcepi.helpers.children import python_command

_DEFAULT_PATIENCE = 30.0  # seconds
_LEAST_PATIENCE = 0.1
_PAUSES = (1, 4)  # seconds before each further try
_NO_ANSWER = re.compile(
    r"timed? ?out|Unable to contact|Zero Bytes|Connection (refused|reset)|Communication connection failure"
    r"|Unexpected message|Transport endpoint|Broken pipe|standby mode|persistent connection",
    re.IGNORECASE,
)

# What describes the job that this process may be running in. An srun in the new job would take it for its own options.
_OF_A_JOB = re.compile(
    r"""SLURM_(
        JOB_\w+ | JOBID | ARRAY_\w+ | STEP_\w+ | STEPID | STEPMGR | SRUN_COMM_\w+ | PTY_\w+ | SUBMIT_\w+ | HET_SIZE
        | \w+_(HET|PACK)_GROUP_\d+ | NTASKS\w* | NPROCS | NNODES | NODELIST | NODEID | NODE_ALIASES | TASKS_PER_NODE
        | PROCID | LOCALID | GTIDS | TASK_PID | CPUS_\w+ | MEM_PER_\w+ | GPUS\w* | SHARDS_ON_NODE | TRES_PER_TASK
        | CLUSTER_NAME | WORKING_CLUSTER | LAUNCH_NODE_IPADDR | TOPOLOGY_ADDR\w* | RESTART_COUNT | PRIO_PROCESS
        | RLIMIT_\w+ | SCRIPT_CONTEXT | PMI2_\w+ | PMIX_MAPPING_SERV | PMIXP_ABORT_\w+
    ) | SLURMD_NODENAME | SRUN_DEBUG
    | PMI_(FD|JOBID|RANK|SIZE|PORT|ID|SPAWNED) | MPI_LOCAL(NRANKS|RANKID) | OMPI_COMM_WORLD_\w+
    | PMIX_(RANK|ID|NAMESPACE|HOSTNAME|VERSION|SERVER_\w+|DSTORE_\w+|GDS_MODULE|SECURITY_MODE|BFROP_\w+)""",
    re.VERBOSE,
)
# A user or a site may set these, but inside a job SLURM sets them too, from that job's options.
_ALSO_OF_A_JOB = re.compile(
    r"SLURM_(DISTRIBUTION|DIST_PLANESIZE|EXPORT_ENV|OVERCOMMIT|THREADS_PER_CORE|OPEN_MODE|PROFILE|UMASK|NETWORK"
    r"|CONTAINER\w*|GPU_BIND|GPU_FREQ|TRES_BIND|CPU_FREQ_REQ|UNBUFFEREDIO)|SRUN_CPUS_PER_TASK"
)
_BINDINGS = ("SLURM_CPU_BIND", "SLURM_MEM_BIND")  # a job's own only where their _TYPE stands beside them
# What would filter or reshape an answer, choose a cluster behind our back, hide a log, or make sbatch wait.
_DISTURBING = re.compile(
    r"(SQUEUE|SCANCEL|SCONTROL|SACCTMGR)_\w+|(SLURM|SBATCH)_CLUSTERS|SLURM_(TIME_FORMAT|SIGNAL|STD(IN|OUT|ERR)MODE)"
    r"|(SBATCH|SRUN)_(INPUT|OUTPUT|ERROR)|SBATCH_(ARRAY_INX|WAIT|DEBUG)"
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


def environment(overruled: Collection[str] = ()) -> dict[str, str]:
    """This process's variables, less the `overruled` ones and those that would mislead SLURM.

    Everything else stays, since sites keep settings such as SLURM_MPI_TYPE here.
    """
    kept = {}
    for name, value in os.environ.items():
        if name not in overruled and not _is_of_a_job(name) and not _DISTURBING.fullmatch(name):
            kept[name] = value
    return kept


@contextmanager
def outside_any_job() -> Iterator[None]:
    """Hide the job that this process may be running in from a user's executor, which calls sbatch by itself."""
    hidden = {name: value for name, value in os.environ.items() if _is_of_a_job(name)}
    for name in hidden:
        del os.environ[name]
    try:
        yield
    finally:
        os.environ.update(hidden)


def _is_of_a_job(name: str) -> bool:
    if _OF_A_JOB.fullmatch(name):
        return True
    if "SLURM_JOB_ID" in os.environ and _ALSO_OF_A_JOB.fullmatch(name):
        return True
    for binding in _BINDINGS:
        if name.startswith(binding):
            return f"{binding}_TYPE" in os.environ
    return False


def overruled_by(options: Collection[str]) -> list[str]:
    """The variables that sbatch's command line does not beat by itself, because they switch on or are srun's."""
    names = ["SBATCH_" + option.upper().replace("-", "_") for option in options]
    if "time" in options:
        names.append("SLURM_TIMELIMIT")
    return names
