"""The batch scripts, and sending them through submitit.

A script runs `hpcepi task` with a folder and two numbers. Nothing is pickled, so a job does not need the submitter's
Python, and can run in a container.
"""

import shlex
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from submitit import SlurmExecutor
from submitit.core.utils import FailedJobError, FailedSubmissionError

from hpcepi.engine.slurm import scheduler
from hpcepi.engine.slurm.site import Site
from hpcepi.engine.slurm.submissions import Submission, continue_marker
from hpcepi.errors import RunError
from hpcepi.store.folder import Folder

_WARNING_SECONDS = 20  # before the time limit; SLURM may send it up to a minute earlier
_OF_TASKS_ONLY = ("nodes", "ntasks", "ntasks-per-node", "cpus-per-task", "exclusive", "nodelist")


@dataclass(frozen=True)
class Script:
    name: str
    directives: dict[str, Any]
    setup: list[str]
    command: str
    log_folder: Path

    def text(self) -> str:
        return _Executor(self, Path())._make_submission_file_text(self.command, "")

    def send(self) -> str:
        """Returns the job's id."""
        # submitit rewrites any % in its own folder's path, so it gets a temporary one.
        with tempfile.TemporaryDirectory() as scratch:
            try:
                return _Executor(self, Path(scratch))._submit_command(self.command).job_id
            except (FailedJobError, FailedSubmissionError) as error:
                raise RunError(f"sbatch refused the job: {str(error).strip()}") from None


class _Executor(SlurmExecutor):
    def __init__(self, script: Script, folder: Path) -> None:
        super().__init__(folder)
        self._script = script
        # sbatch reads a backslash as an escape, even between quotes.
        escaped = {k: v.replace("\\", "\\\\") if isinstance(v, str) else v for k, v in script.directives.items()}
        no_defaults = dict.fromkeys(("job_name", "nodes", "time", "wckey"))
        self.update_parameters(
            **no_defaults, additional_parameters=escaped, setup=script.setup, use_srun=False, stderr_to_stdout=True,
            signal_delay_s=_WARNING_SECONDS,
        )  # fmt: skip

    @classmethod
    def affinity(cls) -> int:
        return 1  # a dry run works without SLURM

    def _num_tasks(self) -> int:
        return 1  # submitit counts ranks only to find their pickles

    def _make_submission_command(self, submission_file_path: Path) -> list[str]:
        unset = [word for name in scheduler.inherited_variables() for word in ("-u", name)]
        return ["env", *unset, "sbatch", f"--chdir={self._script.log_folder}", str(submission_file_path)]


class Scripts:
    def __init__(self, folder: Folder, site: Site, submission: Submission) -> None:
        self._folder, self._site, self._submission = Folder(folder.path.resolve()), site, submission

    def array(self, first_task: int, size: int, after: list[str]) -> Script:
        site, number = self._site, self._submission.number
        throttle = f"%{site.max_running}" if site.max_running else ""
        requeue = {} if "no-requeue" in site.sbatch or "requeue" in site.sbatch else {"requeue": True}
        srun = ["srun", "--kill-on-bad-exit=1", *([f"--mpi={site.mpi}"] if site.mpi else [])]
        marker = shlex.quote(str(continue_marker(self._folder, number, "")))
        command = (
            f"task=$(({first_task} + SLURM_ARRAY_TASK_ID))\n"
            f'{shlex.join([*srun, *self._hpcepi("task"), str(number)])} "$task"\n'
            "status=$?\n"
            f'if rm {marker}"$task" 2>/dev/null; then  # out of time, after making progress\n'
            '  scontrol requeue "${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}"\n'
            "fi\n"
            'exit "$status"'
        )
        directives = site.directives() | requeue | {"array": f"0-{size - 1}{throttle}"}
        return self._script(f"tasks-from-{first_task}", directives, "%A_%a.log", command, after)

    def gather(self, after: list[str]) -> Script:
        directives = {key: value for key, value in self._site.directives().items() if key not in _OF_TASKS_ONLY}
        return self._script("gather", directives, "%j.log", shlex.join(self._hpcepi("gather")), after)

    def _script(self, name: str, directives: dict[str, Any], log: str, command: str, after: list[str]) -> Script:
        logs = self._folder.jobs / "logs"
        directives = directives | {"job-name": self._submission.job_name, "output": log}
        setup = [f"cd {shlex.quote(str(Path.cwd()))} 2>/dev/null", *self._site.setup] if self._site.setup else []
        if {"%", "\\"} & set(str(logs)):  # SLURM would rewrite the path, so the shell opens the log
            job = "${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}" if "array" in directives else "${SLURM_JOB_ID}"
            directives["output"], setup = "/dev/null", [f'exec >>"{job}.log" 2>&1', *setup]
        if after:
            directives["dependency"] = ":".join(["afterany", *after])
        return Script(f"submission-{self._submission.number}-{name}.sh", directives, setup, command, logs)

    def _hpcepi(self, command: str) -> list[str]:
        path = str(self._folder.path)
        if self._site.container is None:
            return [sys.executable, "-P", "-m", "hpcepi", command, path]
        fields = ",".join('"{}={}"'.format(key, path.replace('"', '""')) for key in ("source", "destination"))  # as CSV
        options = [*self._site.container_args, "--mount", f"type=bind,{fields}"]
        return ["apptainer", "run", *options, self._site.container, command, path]
