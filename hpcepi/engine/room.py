"""Refusing a study for which the disk or the memory could never do, before any work is spent on it."""

import shutil

from hpcepi.errors import RunError
from hpcepi.helpers.display import describe_bytes
from hpcepi.models.kinds import RunSize
from hpcepi.store.folder import Folder
from hpcepi.study.spec import BYTES_A_VALUE, Study

_COPIES_OF_PARTICLES = 2  # since resampling copies them from one array to another
_POINTS_LOOKED_AT = 1000


def check_space(folder: Folder, study: Study) -> None:
    """Refuse a study whose values, as they are before compression, could never fit."""
    runs = sum(study.first_target(point) for point in range(len(study.points)))
    needed = BYTES_A_VALUE * (study.values_with_observations() * runs + _count_values_of_trajectories(study))
    nearest = folder.path.absolute()
    while not nearest.exists():
        nearest = nearest.parent
    free = shutil.disk_usage(nearest).free
    if needed > free and not folder.is_gathered(study):
        raise RunError(
            f"the results need up to {describe_bytes(needed)}, and {nearest} has {describe_bytes(free)} free. "
            "Free some space, choose another disk with -o, or keep fewer replicates, days or trajectories."
        )


def check_memory(study: Study, memory: int) -> None:
    """Refuse a study of which a single filter or trajectory needs more than so many bytes."""
    particles = (study.data.particles if study.data else None) or 0
    for _, size in _measure_some_points(study) if particles or study.record.trajectories else ():
        of_filter = BYTES_A_VALUE * _COPIES_OF_PARTICLES * particles * size.cells
        if of_filter > memory and not size.is_deterministic:
            raise RunError(
                f"[data] particles: a filter of {particles:,} particles with {size.cells:,} cells each needs "
                f"{_describe_shortage(of_filter, memory)}. Use fewer particles."
            )
        of_trajectory = BYTES_A_VALUE * len(study.layout.series) * (size.last_day + 1)
        if of_trajectory > memory and study.record.trajectories:
            raise RunError(
                f"[record] trajectories: a single one needs {_describe_shortage(of_trajectory, memory)}. "
                "Keep fewer series with `series` or `by`, or record some days instead."
            )


def _describe_shortage(needed: int, memory: int) -> str:
    return f"{describe_bytes(needed)} of memory, and this machine has {describe_bytes(memory)}"


def _count_values_of_trajectories(study: Study) -> int:
    """They count only if the study shows how long they are."""
    sizes = _measure_some_points(study) if study.record.trajectories else []
    days = 0
    for point, size in sizes:
        if not size.may_end_early:
            days += min(study.record.trajectories, study.first_target(point)) * (size.last_day + 1)
    return len(study.layout.series) * days * len(study.points) // max(len(sizes), 1)


def _measure_some_points(study: Study) -> list[tuple[int, RunSize]]:
    kind = study.kind
    sizes = {point: kind.measure(study.points.values(point)) for point in study.points.spread(_POINTS_LOOKED_AT)}
    return [(point, size) for point, size in sizes.items() if size]
