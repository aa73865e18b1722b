"""Dividing missing ranges into array tasks."""

from collections.abc import Collection
from itertools import pairwise

from hpcepi.design.ranges import Range
from hpcepi.engine.ranges import RangeQueue


def divide(
    missing: list[Range], points_per_task: int, tasks_per_point: int, most_tasks: int, shared: Collection[int] = ()
) -> list[list[Range]]:
    """Return each task's ranges. The tasks of a `shared` point each get all of its ranges, and work as a team.

    They are divided as asked for, unless that gives more than `most_tasks`: then points are split less, or packed more.
    """
    points = _ranges_by_point(missing)
    if not points:
        return []
    if tasks_per_point == 1 or len(points) > most_tasks:
        return _pack_points(points, points_per_task, most_tasks)
    parts = min(tasks_per_point, most_tasks // len(points))
    tasks = []
    for ranges in points:
        tasks += [ranges] * parts if ranges[0].point in shared else _split_point(ranges, parts)
    return tasks


def _ranges_by_point(missing: list[Range]) -> list[list[Range]]:
    by_point: dict[int, list[Range]] = {}
    for gap in missing:
        by_point.setdefault(gap.point, []).append(gap)
    return list(by_point.values())


def _split_point(ranges: list[Range], parts: int) -> list[list[Range]]:
    """Cut it into so many tasks of nearly equal size, or into single runs if it has fewer."""
    queue = RangeQueue(ranges)
    return [queue.deal(queue.waiting // tasks_left) for tasks_left in range(min(parts, queue.total), 0, -1)]


def _pack_points(points: list[list[Range]], points_per_task: int, most_tasks: int) -> list[list[Range]]:
    if len(points) > points_per_task * most_tasks:
        starts = [len(points) * task // most_tasks for task in range(most_tasks)]
    else:
        starts = list(range(0, len(points), points_per_task))

    tasks = []
    for start, stop in pairwise([*starts, len(points)]):
        task = []
        for ranges in points[start:stop]:
            task += ranges
        tasks.append(task)
    return tasks
