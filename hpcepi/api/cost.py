"""What `check` says that a study will cost."""

from dataclasses import dataclass, field

from hpcepi.errors import RunError
from hpcepi.models.interface import Size
from hpcepi.study.spec import Study


@dataclass
class Estimate:
    runs: int
    core_seconds: float
    least_seconds: float  # on any number of cores
    bytes: float
    warnings: list[str]  # of the trials' runs, which are the first ones of the study itself
    size: Size | None = None  # of a model with strata
    advice: str = ""  # on how to make it much faster
    remarks: list[str] = field(default_factory=list)  # on its data and its draws
    fit_seconds: float = 0.0  # the part of `core_seconds`


def failed_trial(study: Study, point: int, message: str) -> RunError:
    return RunError(f"{study.points.label(point)} fails in a trial: {message}")
