"""Refusing a study for which the disk or the memory could never do, before any work is spent on it."""

import shutil

from hpcepi.errors import RunError
from hpcepi.helpers.display import describe_bytes
from hpcepi.models.toml.model import TomlModel
from hpcepi.store.folder import Folder
from hpcepi.study.models import read_description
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
    particles = study.data.particles if study.data else None
    if study.model.kind != "toml" or not (particles or study.record.trajectories):
        return
    model = TomlModel(read_description(study.model))
    for point in _some_points(study):
        settings = model.settings.at(study.points.values(point))
        of_filter = BYTES_A_VALUE * _COPIES_OF_PARTICLES * (particles or 0) * settings.cells
        if of_filter > memory and not model.is_deterministic(study.points.values(point)):
            raise RunError(
                f"[data] particles: a filter of {particles:,} particles with {settings.cells:,} cells each needs "
                f"{_describe_shortage(of_filter, memory)}. Use fewer particles."
            )
        of_trajectory = BYTES_A_VALUE * len(study.layout.series) * (settings.last_day + 1)
        if of_trajectory > memory and study.record.trajectories:
            raise RunError(
                f"[record] trajectories: a single one needs {_describe_shortage(of_trajectory, memory)}. "
                "Keep fewer series with `series` or `by`, or record some days instead."
            )


def _describe_shortage(needed: int, memory: int) -> str:
    return f"{describe_bytes(needed)} of memory, and this machine has {describe_bytes(memory)}"


def _count_values_of_trajectories(study: Study) -> int:
    """They count only if the study shows how long they are, as a TOML model without stop_when does."""
    if not study.record.trajectories or study.model.kind != "toml":
        return 0
    model = TomlModel(read_description(study.model))
    if model.description.stop_when:
        return 0
    points = _some_points(study)
    days = 0
    for point in points:
        kept = min(study.record.trajectories, study.first_target(point))
        days += kept * (model.last_day(study.points.values(point)) + 1)
    return len(study.layout.series) * days * len(study.points) // len(points)


def _some_points(study: Study) -> range:
    return range(0, len(study.points), len(study.points) // _POINTS_LOOKED_AT + 1)
