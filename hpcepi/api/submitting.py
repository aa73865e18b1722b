"""`hpcepi.submit`, the handle that it returns, and the steps that it shares with the command."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcepi.api.public import in_pythons_terms, with_keys
from hpcepi.api.request import Request, check_can_make_room, make_room, read_request
from hpcepi.api.results import Results
from hpcepi.api.running import describe_results
from hpcepi.errors import InputError, RunError, located
from hpcepi.helpers.display import say, warn
from hpcepi.launchers.executors import submit as executors
from hpcepi.launchers.executors.submit import UsersExecutor, read_executor
from hpcepi.launchers.jobs import waiting
from hpcepi.launchers.jobs.folder_jobs import refuse_live_jobs
from hpcepi.launchers.jobs.status import describe_status, read_status, status_as_json
from hpcepi.launchers.slurm import submit as slurm
from hpcepi.launchers.slurm.executor import script_text
from hpcepi.launchers.slurm.site import Site, read_points_per_task, read_site
from hpcepi.launchers.slurm.submit import dry_run as plan_dry_run
from hpcepi.models.simulators.first_runs import FirstRuns
from hpcepi.results.archive import Archive
from hpcepi.results.run_warnings import results_warnings, status_warnings
from hpcepi.store.folder import Folder
from hpcepi.store.overwrite import is_occupied, place_aside
from hpcepi.study.warnings import study_warnings
from hpcepi.study.written import Overrides

if TYPE_CHECKING:
    import submitit


class StatusReport(dict[str, Any]):
    """It has the keys of `hpcepi status --json`, and shows itself in the sentences of `hpcepi status`."""

    def __init__(self, keys: Mapping[str, Any], text: str) -> None:
        super().__init__(keys)
        self._text = text

    def __repr__(self) -> str:
        return self._text


class Jobs:
    """The jobs of a results folder. The folder holds all that is known of them, so they outlive this handle."""

    def __init__(self, folder: Path, *, quiet: bool) -> None:
        self.folder = folder.absolute()  # a notebook may change its working folder
        self._quiet = quiet

    def __repr__(self) -> str:
        return f"<the jobs of {self.folder}: use status(), wait() or cancel()>"

    def status(self) -> StatusReport:
        """How far the study is, and how its jobs stand."""
        found = read_status(Folder(self.folder))
        warnings = status_warnings(found)
        warn(warnings)
        return StatusReport(status_as_json(found, warnings), describe_status(found))

    def cancel(self) -> int:
        """Stop the jobs, and return how many there were. Finished work is kept, and submitting again continues it."""
        return waiting.cancel(Folder(self.folder))

    def wait(self) -> Results:
        """Wait for the jobs to end, and open the results. Raises RunError if the study is not complete by then."""
        with in_pythons_terms():
            wait_for_results(Folder(self.folder), quiet=self._quiet)
        return Results(self.folder)


def submit(
    study: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    output: str | os.PathLike[str] | None = None,
    *,
    site: str | os.PathLike[str] | None = None,
    executor: "submitit.Executor | None" = None,
    points_per_task: int | str | None = None,
    model: Callable[..., Any] | str | None = None,
    points: Any = None,
    replicates: int | None = None,
    seed: int | None = None,
    parameters: Mapping[str, object] | None = None,
    quiet: bool = False,
    overwrite: bool = False,
    dry_run: bool = False,
) -> Jobs:
    """Send what is neither finished nor queued of a study to a cluster, and return a handle on its jobs.

    `site` is a profile's file or a built-in name, as for `hpcepi submit --site`. In its place, `executor` is a
    submitit executor, which gets one task for each point, or for each group of `points_per_task`. With `dry_run`, a
    site's plan and scripts are printed, and nothing is sent. The other arguments are those of `hpcepi.run`.
    """
    with in_pythons_terms():
        if dry_run and executor is not None:
            raise InputError("dry_run: an executor shows no scripts before it sends them. Leave one of the two out.")
        destination = _read_destination(site, executor, points_per_task)
        source = with_keys(study, model=model, points=points)
        overrides = Overrides(replicates, seed, parameters or {})
        request = read_request(source, output, overrides, afresh=overwrite, first_runs=FirstRuns(quiet=quiet))
        warn(study_warnings(request.study))
        jobs = Jobs(request.folder.path, quiet=quiet)
        if isinstance(destination, Site):
            if dry_run:
                show_dry_run(request, destination, overwrite=overwrite)
                return jobs
            slurm.require_slurm(instead="hpcepi.run")
        sentence = send(request, destination, overwrite=overwrite)
    if not quiet:
        say(sentence)
    return jobs


def _read_destination(site: Any, executor: object, points_per_task: object) -> Site | UsersExecutor:
    if executor is None:
        if points_per_task is not None:
            raise InputError("points_per_task: the argument goes with executor. With a site, set it in the profile.")
        if site is not None and not isinstance(site, str | os.PathLike):
            raise InputError(f"site: give a profile's file or a built-in name, and not a {type(site).__name__}.")
        return read_site(None if site is None else os.fspath(site))
    if site is not None:
        raise InputError("site and executor both say how the jobs are sent. Keep one.")
    with located("points_per_task"):
        count = 1 if points_per_task is None else read_points_per_task(points_per_task)
    return read_executor(executor, count)


def show_dry_run(request: Request, site: Site, *, overwrite: bool) -> None:
    folder = request.folder
    would_move = overwrite and is_occupied(folder)
    if would_move:
        check_can_make_room(request)
        refuse_live_jobs(folder)
    planned = plan_dry_run(request.study, folder, site, afresh=would_move)
    if would_move:
        say(f"Would first move {folder.path} to {place_aside(folder)}.")
    print(f"# Would submit {planned.description}.")
    for script in planned.scripts:
        print(f"\n# ---- {folder.jobs / script.name} ----")
        print(script_text(script), end="")


def send(request: Request, destination: Site | UsersExecutor, *, overwrite: bool) -> str:
    """Submit the jobs, and return a sentence that says what was sent."""
    if overwrite:
        request = make_room(request)
    try:
        if isinstance(destination, Site):
            return slurm.submit(request.study, request.folder, destination)
        return executors.submit(request.study, request.folder, destination)
    except RunError as error:
        if not overwrite:
            raise
        raise RunError(f"{error}\nLeave out --overwrite when you repeat it, or the folder moves again.") from None


def wait_for_results(folder: Folder, *, quiet: bool) -> None:
    waiting.wait(folder, quiet)
    warn(results_warnings(Archive(folder.results)))
    if not quiet:
        say(describe_results(folder, folder.read_study()))
