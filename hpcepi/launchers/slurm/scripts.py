"""What each batch script must hold, for submitit to generate it.

A script runs `hpcepi task` with a folder and two numbers. Nothing is pickled, so a job does not need the submitter's
Python, and can run in a container.
"""

import re
import shlex
import sys
from dataclasses import dataclass, replace
from pathlib import Path

from hpcepi.launchers.jobs.submissions import Array, Submission, continue_marker
from hpcepi.launchers.slurm.site import Site
from hpcepi.store.folder import Folder

SETUP_FAILED = "hpcepi: this line of setup failed:"

_WARNING_SECONDS = 20  # before the time limit; SLURM may send it up to a minute earlier
_CHOOSE_CONTAINER_PROGRAM = [
    "container=(apptainer run)",
    "command -v apptainer >/dev/null || ! command -v singularity >/dev/null || container=(singularity run)",
]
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
    name: str  # of its file
    job_name: str
    directives: dict[str, object]  # sbatch's long options. One that takes no value has True
    switched_off: list[str]  # options that the profile sets to false
    waits_for: list[str]  # ids of jobs
    setup: list[str]
    command: str
    log_folder: Path
    array_size: int = 0  # if it is an array
    max_running: int | None = None


class ScriptWriter:
    """Lays out the scripts of one submission."""

    def __init__(self, folder: Folder, site: Site, submission: Submission) -> None:
        self._folder = Folder(folder.path.resolve())
        self._site = site
        self._submission = submission

    def array_script(self, array: Array, earlier_arrays: list[str]) -> Script:
        """`earlier_arrays` are the ids of the folder's live arrays, oldest first."""
        max_running = self._site.max_running
        script = self._script(
            name=f"tasks-from-{array.first_task}",
            job_name=self._submission.name_of_array(array.first_task),
            command="\n".join(self._task_lines(array)),
            waits_for=earlier_arrays[-1:] if max_running else [],  # so that max_running holds across the arrays
            is_array=True,
        )
        return replace(script, array_size=array.size, max_running=max_running)

    def gather_script(self, arrays: list[str]) -> Script:
        """It waits for the arrays of these ids. It has the size of a task, since a site may allow no smaller job."""
        return self._script(
            name="gather",
            job_name=self._submission.name_of_gather,
            command=self._hpcepi("gather"),
            waits_for=list(arrays),
            is_array=False,
        )

    def _task_lines(self, array: Array) -> list[str]:
        number = self._submission.number
        lines = [f"task=$(({array.first_task} + SLURM_ARRAY_TASK_ID))"]
        srun = self._srun()
        arguments = f'{number} "$task"'
        if ranks := _count_ranks(self._site):
            lines.append(f"ranks={ranks}")
            srun += ' --ntasks="$ranks"'
            arguments += ' --ranks "$ranks"'
        lines.append("status=0")
        lines.append(f"{srun} {self._hpcepi('task')} {arguments} || status=$?")

        marker = continue_marker(self._folder, number, task="")  # the shell adds the task's number
        lines.append(_REQUEUE.replace("MARKER", shlex.quote(str(marker))))
        return lines

    def _srun(self) -> str:
        # --export, since a job that was submitted with --export=NONE would pass that on and lose its setup.
        words = ["srun", "--kill-on-bad-exit=1", "--export=ALL"]
        if self._site.mpi:
            words.append(f"--mpi={self._site.mpi}")
        if cores := self._site.sbatch.get("cpus-per-task"):  # which srun does not inherit in every version
            words.append(f"--cpus-per-task={cores}")
        return shlex.join(words)

    def _script(self, *, name: str, job_name: str, command: str, waits_for: list[str], is_array: bool) -> Script:
        site = self._site
        log_folder = self._folder.logs

        directives: dict[str, object] = site.directives()
        directives.pop("job-name", None)  # the job's own name begins with it
        directives["open-mode"] = "append"
        directives["output"] = "%A_%a.log" if is_array else "%j.log"
        directives["signal"] = f"USR2@{_WARNING_SECONDS}"  # whatever SUBMITIT_PREEMPT_SIGNAL says
        if "no-requeue" not in site.sbatch and "requeue" not in site.sbatch:
            directives["requeue"] = True

        setup = []
        if "%" in str(log_folder) or "\\" in str(log_folder):  # SLURM would rewrite it, so the shell opens the log
            job = "${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}" if is_array else "${SLURM_JOB_ID}"
            directives["output"] = "/dev/null"
            setup.append(f'exec >>"{job}.log" 2>&1')
        setup += self._setup_lines()

        switched_off = [option for option, value in site.sbatch.items() if value is False]
        file_name = f"submission-{self._submission.number}-{name}.sh"
        return Script(file_name, job_name, directives, switched_off, waits_for, setup, command, log_folder)

    def _setup_lines(self) -> list[str]:
        lines = []
        if self._site.setup:
            working_folder = shlex.quote(str(Path.cwd()))
            lines.append(f"cd {working_folder} 2>/dev/null")
            lines.append(f"""trap 'echo "{SETUP_FAILED} $BASH_COMMAND"' ERR""")
            lines += self._site.setup
            lines.append("trap - ERR")
        if self._site.container:
            lines += _CHOOSE_CONTAINER_PROGRAM
        return lines

    def _hpcepi(self, command: str) -> str:
        """The shell's words for running this command of hpcepi on the folder."""
        site = self._site
        path = str(self._folder.path)
        if site.container is None:
            return shlex.join([sys.executable, "-P", "-m", "hpcepi", command, path])
        words = [*site.container_args, *_bind(path), site.container, command, path]
        return '"${container[@]}" ' + shlex.join(words)


def _count_ranks(site: Site) -> str:
    """As the shell works it out. It is empty if it depends on the nodes' hardware, which leaves it to srun."""
    asked = site.directives()
    if "ntasks" in asked:
        return shlex.quote(str(asked["ntasks"]))
    is_per_part_of_node = any(option.startswith("ntasks-per-") for option in asked)
    if is_per_part_of_node and "ntasks-per-node" not in asked:
        return ""
    on_each_node = str(asked.get("ntasks-per-node", 1))
    if not on_each_node.isdigit():
        return ""
    return f"$((SLURM_JOB_NUM_NODES * {on_each_node}))"


def _bind(path: str) -> list[str]:
    if _PLAIN_PATH.fullmatch(path):
        return ["--bind", path]  # which every version of Singularity knows
    quoted = path.replace('"', '""')  # as CSV
    return ["--mount", f'type=bind,"source={quoted}","destination={quoted}"']
