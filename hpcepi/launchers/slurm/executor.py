"""submitit's executor as a site uses it: it generates each batch script, and sends it.

It is given a shell command in place of a pickled function. The methods that begin with an underscore are submitit's
hooks for that, which is why pyproject.toml caps its version.
"""

import shlex
import tempfile
from pathlib import Path

import submitit

from hpcepi.errors import RunError
from hpcepi.helpers.files import cannot_write, write_whole
from hpcepi.launchers.slurm.commands import guarded, overruled_by, read_guarded
from hpcepi.launchers.slurm.scheduler import Accepted, SbatchCall, Slurm, read_accepted
from hpcepi.launchers.slurm.scripts import Script

_DIRECTIVE = "#SBATCH "


def script_text(script: Script) -> str:
    return _SiteExecutor(script).text()


def submit_script(slurm: Slurm, script: Script, path: Path) -> Accepted:
    """Save the script at `path`, and try once to submit it. Raises Refused or NotKnown."""
    try:
        script.log_folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(script.log_folder, error) from None
    return _SiteExecutor(script).send(slurm, path)


def expected_start(slurm: Slurm, script: Script) -> str:
    """When the job would start. Nothing is queued. Raises Refused or NotKnown."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, script.name)
        call = _save(script, script_text(script), path)
        return slurm.expected_start(call)


class _SiteExecutor(submitit.SlurmExecutor):
    """For one script."""

    def __init__(self, script: Script) -> None:
        super().__init__(folder=tempfile.gettempdir())
        self._script = script
        self.update_parameters(
            job_name=script.job_name,
            dependency=":".join(["afterany", *script.waits_for]) if script.waits_for else None,
            additional_parameters={option: _escaped(value) for option, value in script.directives.items()},
            setup=script.setup or None,
            stderr_to_stdout=True,
            use_srun=False,  # submitit's srun would write a log for each rank
            time=None,  # what the profile leaves open is the cluster's to choose, and not submitit's
            nodes=None,
            wckey=None,
        )
        if script.array_size:
            self.parameters["map_count"] = script.array_size  # as map_array sets it
            self.parameters["array_parallelism"] = script.max_running or script.array_size

    @classmethod
    def affinity(cls) -> int:
        """A dry run shows its scripts on a machine without SLURM too."""
        return 1

    def text(self) -> str:
        return self._make_submission_file_text(self._script.command, uid="")

    def send(self, slurm: Slurm, path: Path) -> Accepted:
        self._slurm = slurm
        self._path = path
        with tempfile.TemporaryDirectory() as scratch:
            self.folder = Path(scratch)  # not the results folder, since submitit would rewrite a %j in its path
            try:
                self._submit_command(self._script.command)
            except submitit.core.utils.FailedJobError:  # as if this process had been killed
                raise RunError(
                    "the process that waited for sbatch was ended, so it is not known whether the job was taken. "
                    "The same command is safe to repeat."
                ) from None
        return self._accepted

    def _num_tasks(self) -> int:
        """How many results submitit would look for. It looks for none, since the shards say what is done."""
        return 1

    def _make_submission_file_text(self, command: str, uid: str) -> str:
        text = super()._make_submission_file_text(command, uid)
        size = self._script.array_size
        whole_array = f"{_DIRECTIVE}--array=0-{size - 1}"
        return text.replace(f"{whole_array}%{size}\n", f"{whole_array}\n")  # a throttle that holds nothing back

    def _make_submission_command(self, submission_file_path: Path) -> list[str]:
        call = _save(self._script, submission_file_path.read_text(), self._path)
        return guarded(self._slurm.sbatch_command(call), call.overruled)

    def _get_job_id_from_submission_command(self, string: bytes | str) -> str:  # type: ignore[override]
        self._accepted = read_accepted(read_guarded(string))
        return self._accepted.job


def _escaped(value: object) -> object:
    """sbatch reads a backslash in a script as an escape, even between quotes."""
    if isinstance(value, str):
        return value.replace("\\", "\\\\")
    return value


def _save(script: Script, text: str, path: Path) -> SbatchCall:
    """Write the text. Returns the call of sbatch that repeats its directives on the command line."""
    write_whole(path, text.encode())
    options = _options_in(text)
    names = [option.removeprefix("--").partition("=")[0] for option in options]
    overruled = overruled_by([*names, *script.switched_off])
    return SbatchCall(path.absolute(), [*options, f"--chdir={script.log_folder}"], overruled)


def _options_in(text: str) -> list[str]:
    """Those of the directives at the head of a script, as a command line takes them."""
    options = []
    for line in text.split("\n"):
        if line.startswith(_DIRECTIVE):
            (option,) = shlex.split(line.removeprefix(_DIRECTIVE))
            options.append(option.replace("\\\\", "\\"))
        elif options:
            break
    return options
