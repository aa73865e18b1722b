"""Reasons to wait that a sandbox cannot be made to give. They are spelled as SLURM's squeue prints them."""

import pytest

from hpcepi.launchers.jobs.job import Job


@pytest.mark.parametrize(
    ("reason", "remedy"),
    [
        ("MaxMemPerLimit", "lower memory in the profile"),
        ("ReservationDeleted", "name another reservation in the profile"),
        ("launch failure limit exceeded requeued held", "ask the cluster's support"),
    ],
)
def test_a_job_that_will_never_start_is_not_said_to_wait(reason, remedy):
    assert (
        f"which it will never get past. Cancel it, and {remedy}" in Job("7", "PENDING", reason=reason).describe_wait()
    )


@pytest.mark.parametrize("reason", ["Reservation", "Resources", "QOSGrpMemLimit"])
def test_a_job_that_only_waits_is_left_to_wait(reason):
    assert not Job("7", "PENDING", reason=reason).can_never_start
