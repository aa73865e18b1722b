"""A plain sweep: every point gets the replicates that the study asks for."""

import numpy as np

from hpcepi.design.ranges import Range
from hpcepi.strategies.interface import Stage, Strategy
from hpcepi.study.spec import Study


class Sweep(Strategy):
    """One chain for each point, with one stage."""

    def __init__(self, study: Study) -> None:
        self._study = study

    def first_stages(self, point: int) -> list[Stage]:
        runs = Range(point, 0, self._study.first_target(point))
        return [Stage(runs=runs, is_last=True)]

    def next_stage(self, finished: Stage, values: np.ndarray) -> None:
        return None
