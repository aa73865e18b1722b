"""A model in TOML, behind the interface that all models share."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcepi.errors import RunError
from hpcepi.models.interface import Batch, LaneModel, Mixture, Tables, Values
from hpcepi.models.lanes.layout import ENDED, NO_TRAJECTORY, Recording
from hpcepi.models.language.description import Description
from hpcepi.models.language.diagnosis import Evidence, diagnose
from hpcepi.models.language.lowering import lower
from hpcepi.models.language.program import DAY, STOPPED, TIME, Fault
from hpcepi.models.language.settings import Settings
from hpcepi.models.language.syntax import Node

if TYPE_CHECKING:
    from hpcepi.models.lanes.runs import Runner, Runs


class TomlModel(LaneModel):
    has_defaults = False  # a file's values are not defaults: a point's stream must not depend on where it is written

    def __init__(self, model: Description) -> None:
        self._model = model
        self._settings = Settings(model)
        self.parameters = {name: model.parameter(name) for name in sorted(model.parameters)}
        self.outcomes = {name: model.units.get(name, _unit_of(node, model)) for name, node in model.outcomes.items()}
        usual_units = dict.fromkeys(model.compartments, "people")
        usual_units |= dict.fromkeys(model.flows, "events a day")
        usual_units |= dict.fromkeys([*model.switches, *model.noise], "")
        self.series = {name: model.units.get(name, unit) for name, unit in usual_units.items()}
        self.daily_counts = list(model.flows)

    def check(self, p: Values) -> None:
        self._settings.at(p)

    def is_deterministic(self, p: Values) -> bool:
        return self._model.method == "ode" and not self._settings.at(p).has_noise

    def last_day(self, p: Values) -> int:
        return self._settings.at(p).last_day

    def prepare(self, p: Values, tables: Tables) -> list[float]:
        return [p[name] for name in self.parameters]

    @cached_property
    def runner(self) -> "Runner":
        from hpcepi.models.lanes.runs import Runner  # this loads numba, which reading a study does without

        return Runner(lower(self._model))

    def count_lanes(self) -> int:
        return self.runner.most_lanes

    def describe_wait(self) -> str:
        if not self.runner.needs_compiling():
            return ""
        return (
            f"Compiling the {self._model.method} method for this machine, which takes up to half a minute. "
            "That is done once, and then serves every model."
        )

    def simulate(self, shared: Any, batch: Batch) -> None:
        runs = len(batch.streams)
        trajectory_of_run = np.arange(runs)
        trajectory_of_run[len(batch.trajectories) :] = NO_TRAJECTORY
        failed = self.simulate_mixture(Mixture([shared], [runs], trajectory_of_run), batch)
        if failed:
            raise RunError(failed[min(failed)])

    def simulate_mixture(self, mixture: Mixture, batch: Batch) -> dict[int, str]:
        runner = self.runner
        of_points = np.array(mixture.shared, float).reshape(len(mixture.shared), len(self.parameters))
        parameters = np.repeat(of_points, mixture.sizes, axis=0)
        recording = Recording(batch.slots, batch.recorded, mixture.trajectory_of_run, batch.trajectories)
        runs = runner.start(parameters, batch.streams, recording)
        runner.advance(runs, recording=recording)

        has_failed = runs.status > ENDED
        day, stopped = runner.read(runs, [DAY, STOPPED]).T
        batch.outcomes[:] = runner.read(runs, runner.program.outcomes)
        batch.lengths[:] = day + ~has_failed  # a failed run has not closed its last day
        if len(batch.slots):
            batch.latest[:] = runner.read(runs, runner.program.series)
        if self._model.stop_when:
            batch.cut_off[:] = np.where(stopped != 0, 0, day)
        return {run: self._diagnose(runs, run) for run in _first_of_each_part(has_failed, mixture.sizes)}

    def _diagnose(self, runs: "Runs", run: int) -> str:
        def read(names: Sequence[str], cells: list[str]) -> dict[str, float]:
            return dict(zip(names, self.runner.read(runs, cells)[run].tolist(), strict=True))

        compartments = list(self._model.compartments)
        evidence = Evidence(
            fault=Fault(int(runs.status[run])),
            time=self.runner.read(runs, [TIME])[run, 0],
            rates=read(list(self._model.flows), self.runner.program.rates),
            people=read(compartments, compartments),
        )
        return diagnose(self._model, evidence)


def _first_of_each_part(is_chosen: np.ndarray, sizes: Sequence[int]) -> list[int]:
    chosen = np.flatnonzero(is_chosen)
    parts = np.searchsorted(np.cumsum(sizes), chosen, side="right")
    _, firsts = np.unique(parts, return_index=True)
    return chosen[firsts].tolist()


def _unit_of(outcome: Node, model: Description) -> str:
    """The unit of an outcome that is a single aggregate, where it is plain."""
    if outcome.kind != "aggregate":
        return ""
    (inner,) = outcome.operands
    if outcome.word in ("first", "argmax", "argmin") or inner.names() == {"t"}:
        return "day"
    if all(node.kind == "sum" or node.word in model.compartments for node in inner.walk()):
        return "people"
    return "events" if outcome.word == "total" else ""
