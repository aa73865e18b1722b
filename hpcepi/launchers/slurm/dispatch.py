"""Sending a proposal's jobs, one after the other.

The record is saved before each job is sent, so that no kill or lost answer can leave a job unaccounted for.
"""

from hpcepi.launchers.slurm.commands import Refused
from hpcepi.launchers.slurm.folder_jobs import FolderJobs
from hpcepi.launchers.slurm.planning import Proposal
from hpcepi.launchers.slurm.scheduler import Slurm
from hpcepi.launchers.slurm.scripts import Script, ScriptWriter
from hpcepi.launchers.slurm.sending import send
from hpcepi.launchers.slurm.submissions import Array, Submission, record_path
from hpcepi.store.folder import Folder


def dispatch(slurm: Slurm, proposal: Proposal, earlier: FolderJobs) -> None:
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
