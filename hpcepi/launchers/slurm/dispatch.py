"""Sending a proposal's jobs, one after the other.

The record is saved before each job is sent, so that no kill or lost answer can leave a job unaccounted for.
"""

from dataclasses import replace

from hpcepi.helpers.display import say
from hpcepi.helpers.polling import polls
from hpcepi.launchers.jobs.folder_jobs import FolderJobs
from hpcepi.launchers.jobs.submissions import Array, Submission, record_path
from hpcepi.launchers.slurm.commands import NotKnown, Refused, patience
from hpcepi.launchers.slurm.executor import submit_script
from hpcepi.launchers.slurm.planning import PlannedSubmission
from hpcepi.launchers.slurm.scheduler import Accepted, Slurm
from hpcepi.launchers.slurm.scripts import Script, ScriptWriter
from hpcepi.store.folder import Folder

_TRIES = 3
_SHARE_OF_PATIENCE = 2 / 3  # for which a job is looked for, once sbatch's answer is lost


def dispatch(slurm: Slurm, proposal: PlannedSubmission, earlier: FolderJobs) -> None:
    """Raises Refused or NotKnown. Either way, the proposal's submission then lists all that may be queued."""
    folder = earlier.folder
    submission = proposal.submission
    writer = ScriptWriter(folder, proposal.site, submission)
    array_ids = earlier.live_arrays

    for array in proposal.arrays:
        script = writer.array_script(array, array_ids)
        slurm = _send_array(slurm, script, array, submission, folder)
        array_ids.append(array.job)
        if array is proposal.arrays[0]:
            _cancel_gather_jobs(earlier)  # they would not wait for the new tasks

    if proposal.wants_gather_job(earlier.live_arrays):
        submission.save(folder)
        try:
            accepted = send(slurm, writer.gather_script(array_ids), folder)
            submission.gather_job = accepted.job
        except Refused:
            if not proposal.arrays:  # otherwise the last task gathers
                raise
        submission.save(folder)


def _send_array(slurm: Slurm, script: Script, array: Array, submission: Submission, folder: Folder) -> Slurm:
    """Returns the cluster that has taken it, to which the following jobs must go too."""
    submission.arrays.append(array)
    submission.save(folder)
    try:
        accepted = send(slurm, script, folder)
    except Refused:
        withdraw_last_array(submission, folder)
        raise

    array.job = accepted.job
    array.may_have_twin = accepted.may_have_twin
    if accepted.cluster not in (None, submission.cluster):  # a wrapper has chosen another
        submission.cluster = accepted.cluster
        slurm = Slurm(accepted.cluster)
    submission.save(folder)
    return slurm


def withdraw_last_array(submission: Submission, folder: Folder) -> None:
    submission.arrays.pop()
    if submission.arrays:
        submission.save(folder)
    else:
        record_path(folder, submission.number).unlink()


def _cancel_gather_jobs(jobs: FolderJobs) -> None:
    for sent in jobs.sent:
        gather_jobs = {job.id for job in sent.live if not job.is_array_task}
        sent.scheduler.cancel(gather_jobs)


def send(slurm: Slurm, script: Script, folder: Folder) -> Accepted:
    """Save the script in the folder, and submit it.

    Raises Refused if the job is surely not queued, and NotKnown if it may be.
    """
    lost_tries = 0
    while True:
        try:
            accepted = submit_script(slurm, script, folder.jobs / script.name)
        except Refused:
            if found := _look_after_refusal(slurm, script, lost_tries):
                return found
            raise
        except NotKnown as error:
            say(f"{error}\nLooking for the job {script.job_name}, which SLURM may have taken all the same.")
            if found := _look_for(slurm, script, seconds=patience() * _SHARE_OF_PATIENCE):
                return found
            lost_tries += 1
            if lost_tries == _TRIES:
                raise
        else:
            return replace(accepted, may_have_twin=lost_tries > 0)


def _look_after_refusal(slurm: Slurm, script: Script, lost_tries: int) -> Accepted | None:
    """A site's wrapper may fail after the job was taken, and an earlier try may be what fills a cap."""
    try:
        return _look_for(slurm, script, seconds=0)
    except NotKnown:
        if lost_tries:  # one of those may be in the queue, so the refusal settles nothing
            raise
        return None


def _look_for(slurm: Slurm, script: Script, seconds: float) -> Accepted | None:
    """A busy controller may work off a request well after sbatch has given up."""
    for _ in polls(seconds):
        ids = [job.parent for job in slurm.jobs([script.job_name])]
        if ids:
            oldest = min(ids, key=int)
            return Accepted(oldest, cluster=None, may_have_twin=True)
    return None
