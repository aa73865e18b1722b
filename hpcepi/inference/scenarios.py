"""Giving paths that have followed the data the values of a scenario, from the close of the last row on."""

import numpy as np

from hpcepi.design.parameters import Values
from hpcepi.inference.lane_model import LaneProblem
from hpcepi.inference.swarm import PausedRuns
from hpcepi.models.toml.lanes.layout import ENDED, GOING
from hpcepi.models.toml.lanes.runs import Runs
from hpcepi.models.toml.lower import ending
from hpcepi.models.toml.lower.builder import SOON
from hpcepi.models.toml.lower.event_stages import awaited_events, next_time_cell
from hpcepi.models.toml.lower.program import DAY, STOPPED, count_cell
from hpcepi.models.toml.model import TomlModel


class Scenario:
    """`future` holds the values that the design varies, and `point` all values up to the last row, on `day`."""

    def __init__(self, model: TomlModel, problem: LaneProblem, point: Values, future: Values, day: int) -> None:
        self._description = model.description
        self._problem = problem
        self._future = future
        self._changes_nothing = all(point[name] == value for name, value in future.items())
        self._day = day
        self._last_day = model.last_day({**point, **future})

    def begin(self, paths: PausedRuns, is_alive: np.ndarray) -> None:
        """The values may call back a path that has ended. If they do not, they still act on its outcomes."""
        if self._changes_nothing:
            return
        runs = paths.runs
        has_ended = is_alive & (runs.status == ENDED)
        if has_ended.any():
            woken = self._wait_for_last_row(paths, has_ended)
            goes_on = has_ended & self._is_called_back(paths, woken, has_ended)
            runs.values[goes_on] = woken.values[goes_on]
            runs.status[has_ended & ~goes_on] = GOING  # only to be finished again
        self._problem.change_values(paths.runner, runs, self._future, self._day)
        paths.runner.revisit(runs, ending.finishing)

    def _wait_for_last_row(self, paths: PausedRuns, has_ended: np.ndarray) -> Runs:
        """Return copies of the paths, in which those that have ended have stood still up to the last row."""
        runner = paths.runner
        woken = paths.runs.copy()
        days = runner.view(woken, DAY)[:, 0]
        counts = [cell for cell in map(count_cell, self._description.counted) if cell in runner.program.state]
        for day in range(int(days[has_ended].min()) + 1, self._day + 1):
            is_idle = has_ended & (days < day)
            days[is_idle] = day
            for cell in counts:
                runner.view(woken, cell)[is_idle] = 0.0
            woken.status[:] = np.where(is_idle, GOING, ENDED)
            runner.revisit(woken, ending.idle_day, paths.recording)
        woken.status[:] = np.where(has_ended, GOING, ENDED)
        return woken

    def _is_called_back(self, paths: PausedRuns, woken: Runs, has_ended: np.ndarray) -> np.ndarray:
        """Whether it is the scenario that lets each go on. A `stop_when` that merely no longer holds does not."""
        runner = paths.runner
        unchanged = woken.copy()
        runner.revisit(unchanged, ending.second_look)
        self._problem.change_values(runner, woken, self._future, self._day)
        runner.revisit(woken, ending.second_look)

        has_reason = (unchanged.status == ENDED) | (paths.view(STOPPED)[:, 0] == 0)
        for name in awaited_events(self._description):
            has_reason |= runner.view(woken, next_time_cell(name))[:, 0] <= self._last_day + SOON
        return has_reason & (woken.status != ENDED)
