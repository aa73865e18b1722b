"""What a submission will consist of: its tasks, its arrays and their scripts."""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import chain, pairwise

from hpcepi.design.ranges import Range
from hpcepi.engine.ranges import RangeQueue
from hpcepi.errors import counted
from hpcepi.helpers.display import say
from hpcepi.launchers.jobs.submissions import Array, Submission, submission_numbers
from hpcepi.launchers.slurm.limits import Limits
from hpcepi.launchers.slurm.scripts import Script, ScriptWriter
from hpcepi.launchers.slurm.site import Site
from hpcepi.store.fits import unfitted_points
from hpcepi.store.folder import Folder
from hpcepi.study.spec import FORMAT, Study

MOST_TASKS = 100_000
_MOST_LETTERS_IN_NAME = 40


@dataclass(frozen=True)
class PlannedSubmission:
    """A submission that has not been sent."""

    submission: Submission  # which has no arrays yet
    arrays: list[Array]
    site: Site
    is_packed: bool  # into fewer tasks than the profile asks for

    def wants_gather_job(self, earlier_arrays: list[str]) -> bool:
        """Tasks of several ranks gather by themselves, unless arrays that were sent earlier may outlast them."""
        if earlier_arrays or not self.arrays:
            return True
        return not self.site.has_several_ranks

    def describe(self, has_gather_job: bool) -> str:
        runs = counted(self.submission.count_runs(), "run")
        tasks = counted(len(self.submission.tasks), "task")
        ranks = counted(self.site.ranks, "rank")
        arrays = counted(len(self.arrays), "array")
        ending = "and a gather job" if has_gather_job else "of which the last to end gathers"
        return f"{runs} as {tasks} of {ranks} in {arrays}, {ending}"

    def scripts(self, folder: Folder, earlier_arrays: list[str]) -> list[Script]:
        """As they would be sent, with a name in place of each job id that only SLURM can give."""
        writer = ScriptWriter(folder, self.site, self.submission)
        array_ids = list(earlier_arrays)
        scripts = []
        for number, array in enumerate(self.arrays, start=1):
            scripts.append(writer.array_script(array, array_ids))
            array_ids.append(f"ARRAY_{number}")
        if self.wants_gather_job(earlier_arrays):
            scripts.append(writer.gather_script(array_ids))
        return scripts


def tasks_that_fit(limits: Limits, site: Site, *, may_add_gather_job: bool = True) -> int:
    """At least one, since only sbatch can say for sure that there is no room."""
    if limits.room is None:
        return MOST_TASKS
    gather_jobs = 1 if may_add_gather_job and not site.has_several_ranks else 0
    room_for_tasks = min(limits.room - gather_jobs, MOST_TASKS)
    return max(1, room_for_tasks)


def propose(
    study: Study, folder: Folder, missing: list[Range], site: Site, *, array_size: int, most_tasks: int
) -> PlannedSubmission:
    """Divide the `missing` runs into tasks, and those into arrays. Nothing is written."""
    tasks_per_point = 1 if _keeps_points_whole(study) else site.tasks_per_point
    shared = _points_to_share(study, folder, missing) if tasks_per_point > 1 else set()
    tasks = divide(missing, site.points_per_task, tasks_per_point, most_tasks, shared)
    tasks_with_more_room = divide(missing, site.points_per_task, tasks_per_point, 2 * most_tasks, shared)

    arrays = []
    for first_task in range(0, len(tasks), array_size):
        size = min(array_size, len(tasks) - first_task)
        arrays.append(Array(job="", first_task=first_task, size=size))

    submission = Submission(
        format=FORMAT,
        number=max(submission_numbers(folder), default=0) + 1,
        folder=str(folder.path.resolve()),
        job_name=_unique_job_name(study, site),
        site=site.source,
        tasks=tasks,
    )
    return PlannedSubmission(submission, arrays, site, is_packed=len(tasks) < len(tasks_with_more_room))


def _unique_job_name(study: Study, site: Site) -> str:
    wanted = str(site.sbatch.get("job-name") or study.name)
    plain = re.sub(r"[^A-Za-z0-9_.-]", "_", wanted)
    random_digits = os.urandom(4).hex()
    return f"{plain[:_MOST_LETTERS_IN_NAME]}-{random_digits}"


def sample_script(study: Study, folder: Folder, site: Site) -> Script:
    """One task of one run, with which to ask SLURM about the profile."""
    one_run = Range(point=0, start=0, stop=1)
    proposal = propose(study, folder, [one_run], site, array_size=1, most_tasks=1)
    return proposal.scripts(folder, earlier_arrays=[])[0]


def _keeps_points_whole(study: Study) -> bool:
    """Rounds of replicates are decided within one task, so that none waits in the queue. A fit has a team."""
    return bool(study.replicates_method.watched) and study.fit is None


def _points_to_share(study: Study, folder: Folder, missing: list[Range]) -> set[int]:
    """Those whose work is not known beforehand."""
    points = {runs.point for runs in missing}
    if study.replicates_method.watched:
        return points
    unfitted = {study.points.keys[point] for point in unfitted_points(folder, study, points)}
    return {point for point in points if study.points.keys[point] in unfitted}


def explain_departures(proposal: PlannedSubmission, study: Study, limits: Limits) -> None:
    """Tell the user where the tasks are not as the profile asks, and why."""
    heading = study.replicates_method.heading
    if _keeps_points_whole(study) and proposal.site.tasks_per_point > 1:
        say(f"With {heading} a point stays in one task, which decides its rounds: tasks_per_point is unused.")
    if not proposal.is_packed:
        return
    tasks = len(proposal.submission.tasks)
    cap = limits.tightest
    fitting = tasks_that_fit(limits, proposal.site, may_add_gather_job=not proposal.submission.executor)
    if cap and tasks == fitting:
        reason = f"{cap.owner} allows {counted(cap.most, 'job')}"
    else:
        reason = "there is room for no more"
    say(f"The work is packed into {counted(tasks, 'task')}, since {reason}.")


def divide(
    missing: list[Range], points_per_task: int, tasks_per_point: int, most_tasks: int, shared: Collection[int] = ()
) -> list[list[Range]]:
    """Return each task's ranges. The tasks of a `shared` point each get all of its ranges, and work as a team.

    They are divided as asked for, unless that gives more than `most_tasks`: then points are split less, or packed more.
    """
    by_point: dict[int, list[Range]] = {}
    for gap in missing:
        by_point.setdefault(gap.point, []).append(gap)
    points = list(by_point.values())
    if not points:
        return []
    if tasks_per_point == 1 or len(points) > most_tasks:
        return _pack_points(points, points_per_task, most_tasks)
    parts = min(tasks_per_point, most_tasks // len(points))
    tasks = []
    for ranges in points:
        tasks += [ranges] * parts if ranges[0].point in shared else _split_point(ranges, parts)
    return tasks


def _split_point(ranges: list[Range], parts: int) -> list[list[Range]]:
    """Cut it into so many tasks of nearly equal size, or into single runs if it has fewer."""
    queue = RangeQueue(ranges)
    return [queue.deal(queue.waiting // tasks_left) for tasks_left in range(min(parts, queue.total), 0, -1)]


def _pack_points(points: list[list[Range]], points_per_task: int, most_tasks: int) -> list[list[Range]]:
    if len(points) > points_per_task * most_tasks:
        starts = [len(points) * task // most_tasks for task in range(most_tasks)]
    else:
        starts = list(range(0, len(points), points_per_task))
    return [list(chain.from_iterable(points[start:stop])) for start, stop in pairwise([*starts, len(points)])]
