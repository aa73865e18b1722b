"""Submitting a study."""

from contextlib import suppress

from hpcepi.engine.admission import check_can_grow, check_space, merge
from hpcepi.engine.progress import read_progress, take_stock
from hpcepi.errors import RunError, counted
from hpcepi.launchers.slurm import commands
from hpcepi.launchers.slurm.commands import NotKnown, Refused
from hpcepi.launchers.slurm.limits import Limits, read_limits
from hpcepi.launchers.slurm.planning import Proposal, choose_cluster, most_tasks, named_clusters, propose
from hpcepi.launchers.slurm.queue import Queue, settled
from hpcepi.launchers.slurm.scheduler import Slurm, TooManyJobs
from hpcepi.launchers.slurm.scripts import Script, Scripts
from hpcepi.launchers.slurm.sending import send
from hpcepi.launchers.slurm.site import Site
from hpcepi.launchers.slurm.submissions import Submission, record_path, submission_numbers
from hpcepi.notices import say
from hpcepi.store.folder import Folder
from hpcepi.store.overwrite import place_aside
from hpcepi.study.spec import Study

_CLOSING = ("COMPLETING",)  # such a job may yet close a shard, and still counts towards caps


def require_slurm(instead: str) -> None:
    if not commands.is_installed():
        raise RunError(f"there is no sbatch on PATH. On a cluster, load its SLURM module. Without one, use: {instead}")


def dry_run(wanted: Study, folder: Folder, site: Site, *, afresh: bool = False) -> tuple[str, list[Script]]:
    """The plan in words, and the scripts. Nothing is written or sent. `afresh` plans as for an empty folder."""
    planned = Folder(place_aside(folder)) if afresh else folder  # nothing is there yet
    queue, progress = Queue(planned), read_progress(planned, merge(wanted, planned))
    if progress.missing:
        check_can_grow(progress.ledger)
    limits, cluster, problem = Limits(), ",".join(named_clusters(site)), queue.problem
    if commands.is_installed() and not problem:
        try:
            slurm = choose_cluster(progress.study, queue, site)
            limits, cluster = read_limits(slurm, site), slurm.cluster or ""
        except NotKnown as error:
            problem = str(error)
    if problem:
        say(f"SLURM cannot be asked ({problem}), so this plan knows neither its caps nor what is queued.")
    missing = progress.missing if queue.problem else queue.unclaimed(progress)
    if not missing and (_will_be_gathered(queue) or planned.is_gathered(progress.study)):
        return "nothing, since all is finished or queued", []
    proposal = propose(progress.study, planned, missing, site, limits.array_size, most_tasks(limits, site))
    _explain(proposal, progress.study, limits)
    earlier = _live_arrays(queue)
    plan = proposal.describe(proposal.wants_gather_job(earlier))
    return f"{plan}, to the cluster {cluster}" if cluster else plan, proposal.scripts(folder, earlier)


def submit(wanted: Study, folder: Folder, site: Site) -> str:
    """Send what is neither finished nor still queued, and say what that was."""
    check_space(folder, wanted)
    with folder.claimed():
        study = merge(wanted, folder)
        queue = settled(folder, _CLOSING)
        progress = take_stock(folder, study)
        if progress.missing:
            study = check_can_grow(progress.ledger)
        elif folder.is_gathered(study):
            return "Nothing is left to submit: it is complete."
        queue.require_known("nothing is submitted")
        queue.tidy()
        if stuck := _describe_stuck(queue):
            raise RunError(f"nothing is submitted, since {stuck}")
        if not queue.unclaimed(progress) and _will_be_gathered(queue):
            folder.write_study(study)
            return "Nothing is left to submit: the rest is queued or running."
        try:
            slurm = choose_cluster(study, queue, site)
            limits = read_limits(slurm, site)
        except NotKnown as error:
            fix = "Check the cluster's name, or try again later" if named_clusters(site) else "Try again later"
            raise NotKnown(f"SLURM cannot be asked ({error}), so nothing is submitted. {fix}.") from None
        earlier_study, earlier_numbers = folder.stored_study(), submission_numbers(folder)
        folder.write_study(study)
        try:
            return _send_what_fits(slurm, study, queue, site, limits)
        except Refused:
            if earlier_study and submission_numbers(folder) == earlier_numbers:  # an extension that came to nothing
                folder.write_study(earlier_study)
            raise


def _describe_stuck(queue: Queue) -> str:
    for job in queue.live:
        if job.can_never_start:
            return (
                f"job {job.parent} can never start ({job.reason}). Use `hpcepi cancel {queue.folder}`, "
                f"{job.remedy}, and submit again."
            )
    return ""


def _will_be_gathered(queue: Queue) -> bool:
    """By the newest submission's gather job or, if it has none, by the last task."""
    gather_job = queue.sent[-1].submission.gather_job if queue.sent else None
    return any(gather_job in (None, job.id) for job in queue.live)


def _live_arrays(queue: Queue) -> list[str]:
    return sorted({job.parent for job in queue.live if "_" in job.id}, key=int)


def _explain(proposal: Proposal, study: Study, limits: Limits) -> None:
    if study.precision and proposal.site.tasks_per_point > 1:
        say("With [precision] a point stays in one task, which decides its rounds: tasks_per_point is unused.")
    if proposal.is_packed:
        cap = limits.tightest
        is_known = cap and len(proposal.submission.tasks) == most_tasks(limits, proposal.site)
        reason = f"{cap.owner} allows {counted(cap.most, 'job')}" if cap and is_known else "there is room for no more"
        say(f"The work is packed into {counted(len(proposal.submission.tasks), 'task')}, since {reason}.")


def _send_what_fits(slurm: Slurm, study: Study, queue: Queue, site: Site, limits: Limits) -> str:
    """Whenever sbatch refuses for a cap, start again with fewer tasks."""
    folder, most = queue.folder, most_tasks(limits, site)
    while True:
        proposal = propose(study, folder, queue.unclaimed(read_progress(folder, study)), site, limits.array_size, most)
        submission = proposal.submission
        submission.cluster = slurm.cluster or slurm.settings.get("ClusterName")
        try:
            _send_proposal(slurm, proposal, queue)
            break
        except TooManyJobs as refusal:
            taken = sum(array.size for array in submission.arrays)
            most = taken or min(len(submission.tasks), limits.array_size) // 2
            if most == 0:
                raise Refused(_describe_no_room(refusal, limits)) from None
            slurm.cancel([array.job for array in submission.arrays])  # what they have finished is kept
            queue = settled(folder, _CLOSING)
            queue.require_known("nothing more is submitted")
        except Refused as refusal:
            raise Refused(
                f"{refusal}\n{_describe_sent(submission)} Correct the profile, and the same command sends the rest."
            ) from None
        except NotKnown as error:
            raise NotKnown(
                f"{error}\n{_describe_sent(submission)} It is not known whether the next job was taken. The same "
                "command is safe to repeat: it first looks for that job, and sends only what is not queued."
            ) from None
    with suppress(NotKnown):  # the jobs are queued either way
        queue = Queue(folder)
        queue.tidy()
        if stuck := _describe_stuck(queue):
            say(f"The jobs are queued, but {stuck}")
    _explain(proposal, study, limits)
    jobs = ", ".join(filter(None, [*(array.job for array in submission.arrays), submission.gather_job]))
    is_elsewhere = slurm.cluster or submission.cluster != slurm.settings.get("ClusterName")
    where = f" on the cluster {submission.cluster}" if is_elsewhere else ""
    return f"Submitted {proposal.describe(bool(submission.gather_job))}. Job ids{where}: {jobs}."


def _send_proposal(slurm: Slurm, proposal: Proposal, queue: Queue) -> None:
    """The record is saved before each job is sent, so that no kill or lost answer can leave a job unaccounted for."""
    folder, site, submission = queue.folder, proposal.site, proposal.submission
    scripts, earlier = Scripts(folder, site, submission), _live_arrays(queue)
    earlier_gathers = {job.id for job in queue.live if "_" not in job.id}
    for array in proposal.arrays:
        submission.arrays.append(array)
        submission.save(folder)
        after = earlier[-1:] if site.max_running else []  # so that max_running holds across the arrays
        try:
            accepted = send(slurm, scripts.array(array.first_task, array.size, after), folder)
        except Refused:
            submission.arrays.pop()
            _save_or_forget(submission, folder)
            raise
        array.job, array.may_have_twin = accepted.job, accepted.may_have_twin
        if accepted.cluster not in (None, submission.cluster):  # a wrapper has chosen another
            submission.cluster, slurm = accepted.cluster, Slurm(accepted.cluster)
        submission.save(folder)
        earlier.append(array.job)
        for sent in queue.sent:  # their gather jobs would not wait for the new tasks
            sent.slurm.cancel(earlier_gathers & {job.id for job in sent.live})
        earlier_gathers = set()
    if proposal.wants_gather_job(_live_arrays(queue)):
        submission.save(folder)
        try:
            submission.gather_job = send(slurm, scripts.gather(earlier), folder).job
        except Refused:
            if not proposal.arrays:  # otherwise the last task gathers
                raise
        submission.save(folder)


def _save_or_forget(submission: Submission, folder: Folder) -> None:
    if submission.arrays:
        submission.save(folder)
    else:
        record_path(folder, submission.number).unlink()


def _describe_sent(submission: Submission) -> str:
    queued = [array for array in submission.arrays if array.job]
    tasks = f"{sum(array.size for array in queued):,} of {counted(len(submission.tasks), 'task')}"
    jobs = f" (job ids: {', '.join(array.job for array in queued)})" if queued else ""
    return f"Submitted so far: {tasks}{jobs}."


def _describe_no_room(refusal: TooManyJobs, limits: Limits) -> str:
    cap = limits.tightest
    if cap and cap.most == 0:
        return (
            f"{refusal}\nNothing is submitted: {cap.owner} allows no jobs. Name another account or qos in the profile."
        )
    return (
        f"{refusal}\nNothing is submitted: the cluster takes not even one more job. Submit again once some of yours "
        "have ended, or name another account or qos in the profile."
    )
