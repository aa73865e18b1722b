"""Dividing missing ranges into array tasks."""

from itertools import groupby, pairwise

from hpcepi.engine.plan import Plan
from hpcepi.ranges import Range


def divide(missing: list[Range], points_per_task: int, tasks_per_point: int, most_tasks: int) -> list[list[Range]]:
    """As asked for, unless that gives more than `most_tasks`: then points are split less, or packed more."""
    points = [list(ranges) for _, ranges in groupby(missing, key=lambda gap: gap.point)]
    if tasks_per_point > 1 and len(points) <= most_tasks:
        parts = min(tasks_per_point, most_tasks // max(len(points), 1))
        return [task for ranges in points for task in _split(ranges, parts)]
    if len(points) > points_per_task * most_tasks:
        starts = [len(points) * task // most_tasks for task in range(most_tasks)]
    else:
        starts = list(range(0, len(points), points_per_task))
    return [[gap for ranges in points[a:b] for gap in ranges] for a, b in pairwise([*starts, len(points)])]


def _split(ranges: list[Range], parts: int) -> list[list[Range]]:
    plan = Plan(ranges)
    return [plan.deal(plan.waiting // left) for left in range(min(parts, plan.total), 0, -1)]
