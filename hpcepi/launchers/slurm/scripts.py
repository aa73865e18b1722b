"""The batch scripts.

A script runs `hpcepi task` with a folder and two numbers. Nothing is pickled, so a job does not need the submitter's
Python, and can run in a container.
"""

import re
import shlex
import sys
from dataclasses import dataclass
from pathlib import Path

from hpcepi.launchers.slurm.environment import overruled_by
from hpcepi.launchers.slurm.scheduler import Request
from hpcepi.launchers.slurm.site import Site
from hpcepi.launchers.slurm.submissions import Submission, continue_marker
from hpcepi.store.folder import Folder

SETUP_FAILED = "hpcepi: this line of setup failed:"

_WARNING_SECONDS = 20  # before the time limit; SLURM may send it up to a minute earlier
_PLAIN_PATH = re.compile(r"[\w./+=@-]+")
# With a grace time SLURM first signals the step alone. Before 24.05, a job that then ends by itself is not requeued.
_REQUEUE = """job=${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}
if rm MARKER"$task" 2>/dev/null; then  # out of time, after making progress
  scontrol requeue "$job" || echo "hpcepi: this cluster does not requeue the task. Submit again to continue."
elif [ "$status" != 0 ] && scontrol show job "$job" | grep -q 'PreemptTime=[^N ]'; then
  echo "hpcepi: the task has been preempted."
  scontrol requeue "$job" || sleep 3600  # until the grace time ends, when SLURM decides
fi
exit "$status\""""


@dataclass(frozen=True)
class Script:
    name: str
    directives: dict[str, object]
    switched_off: list[str]  # options that the profile sets to false
    lines: list[str]
    log_folder: Path

    @property
    def job_name(self) -> str:
        return str(self.directives["job-name"])

    def text(self) -> str:
        header = []
        for option, value in sorted(self.directives.items()):
            escaped = str(value).replace("\\", "\\\\")  # sbatch reads a backslash as an escape, even between quotes
            header.append(f"#SBATCH --{option}" if value is True else f"#SBATCH --{option}={shlex.quote(escaped)}")
        return "\n".join(["#!/bin/bash", *header, "", *self.lines, ""])

    def request(self, path: Path) -> Request:
        """For the script as saved at `path`."""
        options = [f"--{key}" if value is True else f"--{key}={value}" for key, value in self.directives.items()]
        overruled = overruled_by([*self.directives, *self.switched_off])
        return Request(path.absolute(), [*options, f"--chdir={self.log_folder}"], overruled)


class Scripts:
    def __init__(self, folder: Folder, site: Site, submission: Submission) -> None:
        self._folder, self._site, self._submission = Folder(folder.path.resolve()), site, submission

    def array(self, first_task: int, size: int, after: list[str]) -> Script:
        site, number = self._site, self._submission.number
        # --export, since a job that was submitted with --export=NONE would pass that on and lose its setup.
        srun = ["srun", "--kill-on-bad-exit=1", "--export=ALL"]
        if site.mpi:
            srun.append(f"--mpi={site.mpi}")
        if cores := site.sbatch.get("cpus-per-task"):  # which srun does not inherit in every version
            srun.append(f"--cpus-per-task={cores}")
        lines = [f"task=$(({first_task} + SLURM_ARRAY_TASK_ID))"]
        launcher, arguments = shlex.join(srun), f'{number} "$task"'
        if ranks := _count_ranks(site):
            lines.append(f"ranks={ranks}")
            launcher, arguments = f'{launcher} --ntasks="$ranks"', f'{arguments} --ranks "$ranks"'
        lines += ["status=0", f"{launcher} {self._hpcepi('task')} {arguments} || status=$?"]
        marker = shlex.quote(str(continue_marker(self._folder, number, "")))
        lines.append(_REQUEUE.replace("MARKER", marker))

        throttle = f"%{site.max_running}" if site.max_running else ""
        own = {"array": f"0-{size - 1}{throttle}", "job-name": self._submission.name_of_array(first_task)}
        return self._script(f"tasks-from-{first_task}", own, lines, after)

    def gather(self, after: list[str]) -> Script:
        """It has the size of a task, since a site may allow no smaller job."""
        return self._script("gather", {"job-name": self._submission.name_of_gather}, [self._hpcepi("gather")], after)

    def _script(self, name: str, own: dict[str, str], lines: list[str], after: list[str]) -> Script:
        site, logs = self._site, self._folder.jobs / "logs"
        is_array = "array" in own
        directives: dict[str, object] = site.directives() | own
        directives |= {"output": "%A_%a.log" if is_array else "%j.log", "open-mode": "append"}
        directives["signal"] = f"USR2@{_WARNING_SECONDS}"
        if "no-requeue" not in site.sbatch and "requeue" not in site.sbatch:
            directives["requeue"] = True
        if after:
            directives["dependency"] = ":".join(["afterany", *after])
        opening = []
        if {"%", "\\"} & set(str(logs)):  # SLURM would rewrite the path, so the shell opens the log
            job = "${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}" if is_array else "${SLURM_JOB_ID}"
            directives["output"] = "/dev/null"
            opening.append(f'exec >>"{job}.log" 2>&1')
        switched_off = [option for option, value in site.sbatch.items() if value is False]
        file = f"submission-{self._submission.number}-{name}.sh"
        return Script(file, directives, switched_off, [*opening, *self._setup(), *lines], logs)

    def _setup(self) -> list[str]:
        lines = []
        if self._site.setup:
            lines.append(f"cd {shlex.quote(str(Path.cwd()))} 2>/dev/null")
            lines.append(f"""trap 'echo "{SETUP_FAILED} $BASH_COMMAND"' ERR""")
            lines += [*self._site.setup, "trap - ERR", ""]
        if self._site.container:
            lines.append("container=(apptainer run)")
            lines.append(
                "command -v apptainer >/dev/null || ! command -v singularity >/dev/null || container=(singularity run)"
            )
        return lines

    def _hpcepi(self, command: str) -> str:
        path = str(self._folder.path)
        if self._site.container is None:
            return shlex.join([sys.executable, "-P", "-m", "hpcepi", command, path])
        words = [*self._site.container_args, *_bind(path), self._site.container, command, path]
        return f'"${{container[@]}}" {shlex.join(words)}'


def _count_ranks(site: Site) -> str:
    """As the shell works it out. Nothing if it depends on the nodes' hardware, which leaves it to srun."""
    asked = site.directives()
    if "ntasks" in asked:
        return shlex.quote(str(asked["ntasks"]))
    if "ntasks-per-node" not in asked and any(option.startswith("ntasks-per-") for option in asked):
        return ""
    on_each_node = str(asked.get("ntasks-per-node", 1))
    return f"$((SLURM_JOB_NUM_NODES * {on_each_node}))" if on_each_node.isdigit() else ""


def _bind(path: str) -> list[str]:
    if _PLAIN_PATH.fullmatch(path):
        return ["--bind", path]  # which every version of Singularity knows
    quoted = path.replace('"', '""')  # as CSV
    return ["--mount", f'type=bind,"source={quoted}","destination={quoted}"']
