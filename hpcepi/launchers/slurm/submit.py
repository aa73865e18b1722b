"""Submitting a study: finding what is left to do, and sending as many tasks as the cluster takes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

from hpcepi.engine.admission import check_can_grow, check_space, clear_outdated_runs, has_outdated_runs, merge
from hpcepi.engine.progress import read_progress, verify_progress
from hpcepi.errors import RunError, counted
from hpcepi.helpers.display import say
from hpcepi.launchers.jobs.claims import unclaimed_runs
from hpcepi.launchers.jobs.folder_jobs import (
    FolderJobs,
    look_up_jobs,
    look_up_settled_jobs,
    refuse_executors_jobs,
    require_no_jobs,
)
from hpcepi.launchers.jobs.job import Job
from hpcepi.launchers.jobs.submissions import Submission, submission_numbers
from hpcepi.launchers.slurm import commands
from hpcepi.launchers.slurm.clusters import choose_cluster, named_clusters
from hpcepi.launchers.slurm.commands import NotKnown, Refused
from hpcepi.launchers.slurm.dispatch import dispatch
from hpcepi.launchers.slurm.limits import Limits, read_limits
from hpcepi.launchers.slurm.planning import PlannedSubmission, explain_departures, propose, tasks_that_fit
from hpcepi.launchers.slurm.scheduler import Slurm, TooManyJobs
from hpcepi.launchers.slurm.scripts import Script
from hpcepi.launchers.slurm.site import Site
from hpcepi.store.folder import Folder
from hpcepi.store.overwrite import place_aside
from hpcepi.study.spec import Study

_CLOSING = ("COMPLETING",)  # such a job may yet close a shard, and still counts towards caps


def require_slurm(instead: str) -> None:
    """Raise RunError, and suggest the command `instead`, if SLURM is not installed."""
    if not commands.is_installed():
        raise RunError(f"there is no sbatch on PATH. On a cluster, load its SLURM module. Without one, use: {instead}")


def submit(wanted: Study, folder: Folder, site: Site) -> str:
    """Send what is neither finished nor still queued. Returns a sentence that says what that was."""
    return submit_missing(wanted, folder, partial(_submit_the_rest, site=site))


def submit_missing(wanted: Study, folder: Folder, submit_the_rest: Callable[[Study, FolderJobs], str]) -> str:
    """Claim the folder and check the study. If anything is left to do, `submit_the_rest` sends it."""
    check_space(folder, wanted)
    with folder.claimed():
        study = merge(wanted, folder)
        jobs = look_up_settled_jobs(folder, _CLOSING)
        if has_outdated_runs(folder, study):
            require_no_jobs(folder)  # they would go on writing runs of the earlier study
            clear_outdated_runs(folder, study)
        progress = verify_progress(folder, study)
        if progress.missing:
            study = check_can_grow(progress.ledger)
        elif folder.is_gathered(study):
            return "Nothing is left to submit: it is complete."

        jobs.require_known("nothing is submitted")
        jobs.tidy()
        if stuck := jobs.find_stuck():
            raise RunError(f"nothing is submitted, since {_describe_stuck(stuck, folder)}")
        if not unclaimed_runs(jobs, progress) and jobs.will_be_gathered():
            folder.write_study(study)
            return "Nothing is left to submit: the rest is queued or running. To change its settings, cancel it first."
        return submit_the_rest(study, jobs)


@contextmanager
def storing_study(folder: Folder, study: Study) -> Iterator[None]:
    """Write the study for the jobs that are sent within. An extension that comes to nothing is taken back."""
    earlier_study = folder.stored_study()
    earlier_submissions = submission_numbers(folder)
    folder.write_study(study)
    try:
        yield
    except Refused:
        nothing_was_sent = submission_numbers(folder) == earlier_submissions
        if earlier_study and nothing_was_sent:
            folder.write_study(earlier_study)
        raise


def _submit_the_rest(study: Study, jobs: FolderJobs, site: Site) -> str:
    folder = jobs.folder
    refuse_executors_jobs(jobs)
    try:
        slurm = choose_cluster(study, jobs, site)
        limits = read_limits(slurm, site)
    except NotKnown as error:
        fix = "Check the cluster's name, or try again later" if named_clusters(site) else "Try again later"
        raise NotKnown(f"SLURM cannot be asked ({error}), so nothing is submitted. {fix}.") from None

    with storing_study(folder, study):
        proposal = _send_what_fits(slurm, study, jobs, site, limits)

    look_at_new_jobs(folder)
    explain_departures(proposal, study, limits)
    return _describe_submitted(proposal, slurm)


def _send_what_fits(slurm: Slurm, study: Study, jobs: FolderJobs, site: Site, limits: Limits) -> PlannedSubmission:
    """Whenever sbatch refuses for a cap, start again with fewer tasks. Returns what was taken in the end."""
    folder = jobs.folder
    most_tasks = tasks_that_fit(limits, site)
    while True:
        unclaimed = unclaimed_runs(jobs, read_progress(folder, study))
        proposal = propose(study, folder, unclaimed, site, array_size=limits.array_size, most_tasks=most_tasks)
        submission = proposal.submission
        submission.cluster = slurm.find_name()
        try:
            dispatch(slurm, proposal, jobs)
        except TooManyJobs as refusal:
            most_tasks = _fewer_tasks(submission, limits)
            if most_tasks == 0:
                raise Refused(f"{refusal}\n{_describe_no_room(limits)}") from None
            slurm.cancel([array.job for array in submission.arrays])  # what they have finished is kept
            jobs = look_up_settled_jobs(folder, _CLOSING)
            jobs.require_known("nothing more is submitted")
        except Refused as refusal:
            raise Refused(
                f"{refusal}\n{describe_so_far(submission)} Correct the profile, and the same command sends the rest."
            ) from None
        except NotKnown as error:
            raise NotKnown(
                f"{error}\n{describe_so_far(submission)} It is not known whether the next job was taken. The same "
                "command is safe to repeat: it first looks for that job, and sends only what is not queued."
            ) from None
        else:
            return proposal


def _fewer_tasks(refused: Submission, limits: Limits) -> int:
    """As many as were taken before the refusal or, if none were, half of the first array."""
    taken = sum(array.size for array in refused.arrays)
    if taken:
        return taken
    first_array = min(len(refused.tasks), limits.array_size)
    return first_array // 2


def look_at_new_jobs(folder: Folder) -> None:
    with suppress(NotKnown):  # the jobs are queued either way
        jobs = look_up_jobs(folder)
        jobs.tidy()
        if stuck := jobs.find_stuck():
            say(f"The jobs are queued, but {_describe_stuck(stuck, folder)}")


def _describe_stuck(job: Job, folder: Folder) -> str:
    return (
        f"job {job.parent} can never start ({job.reason}). Use `hpcepi cancel {folder}`, "
        f"{job.remedy}, and submit again."
    )


def _describe_submitted(proposal: PlannedSubmission, slurm: Slurm) -> str:
    submission = proposal.submission
    work = proposal.describe(has_gather_job=bool(submission.gather_job))
    is_elsewhere = slurm.cluster or submission.cluster != slurm.find_name()
    place = f" on the cluster {submission.cluster}" if is_elsewhere else ""
    ids = ", ".join(submission.job_ids)
    return f"Submitted {work}. Job ids{place}: {ids}."


def describe_so_far(submission: Submission) -> str:
    queued = [array for array in submission.arrays if array.job]
    queued_tasks = sum(array.size for array in queued)
    all_tasks = counted(len(submission.tasks), "task")
    sentence = f"Submitted so far: {queued_tasks:,} of {all_tasks}"
    if not queued:
        return f"{sentence}."
    ids = ", ".join(array.job for array in queued)
    return f"{sentence} (job ids: {ids})."


def _describe_no_room(limits: Limits) -> str:
    cap = limits.tightest
    if cap and cap.most == 0:
        return f"Nothing is submitted: {cap.owner} allows no jobs. Name another account or qos in the profile."
    return (
        "Nothing is submitted: the cluster takes not even one more job. Submit again once some of yours "
        "have ended, or name another account or qos in the profile."
    )


@dataclass(frozen=True)
class DryRun:
    description: str  # in words that follow "Would submit"
    scripts: list[Script]


def dry_run(wanted: Study, folder: Folder, site: Site, *, afresh: bool = False) -> DryRun:
    """What `submit` would do. It changes nothing, and needs no SLURM. `afresh` plans as for an empty folder."""
    looked_at = Folder(place_aside(folder)) if afresh else folder  # nothing is at that place yet
    jobs = look_up_jobs(looked_at)
    study = merge(wanted, looked_at)
    progress = read_progress(looked_at, study)
    if progress.missing:
        check_can_grow(progress.ledger)

    cluster, limits = _find_destination(study, jobs, site)
    missing = progress.missing if jobs.problem else unclaimed_runs(jobs, progress)
    if not missing and (jobs.will_be_gathered() or looked_at.is_gathered(study)):
        return DryRun("nothing, since all is finished or queued", scripts=[])

    refuse_executors_jobs(jobs)
    most_tasks = tasks_that_fit(limits, site)
    proposal = propose(study, looked_at, missing, site, array_size=limits.array_size, most_tasks=most_tasks)
    explain_departures(proposal, study, limits)
    description = proposal.describe(proposal.wants_gather_job(jobs.live_arrays))
    if cluster:
        description += f", to the cluster {cluster}"
    return DryRun(description, proposal.scripts(folder, jobs.live_arrays))


def _find_destination(study: Study, jobs: FolderJobs, site: Site) -> tuple[str, Limits]:
    """The cluster, which is empty for the local one, and its limits. Without SLURM, only the profile tells."""
    problem = jobs.problem
    if commands.is_installed() and not problem:
        try:
            slurm = choose_cluster(study, jobs, site)
            return slurm.cluster or "", read_limits(slurm, site)
        except NotKnown as error:
            problem = str(error)
    if problem:
        say(f"SLURM cannot be asked ({problem}), so this plan knows neither its caps nor what is queued.")
    return ",".join(named_clusters(site)), Limits()
