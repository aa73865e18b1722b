"""A model in TOML, behind the interface that all models share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcepi.errors import RunError
from hpcepi.models.interface import Batch, LaneModel, Mixture, MixtureResult, Tables, TimeLimit, Values
from hpcepi.models.lanes.layout import ENDED, GOING, NO_TRAJECTORY, Recording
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
        self._runners: dict[bool, Runner] = {}
        self.parameters = {name: model.parameter(name) for name in sorted(model.parameters)}
        self.outcomes = {name: model.units.get(name, _unit_of(node, model)) for name, node in model.outcomes.items()}
        usual_units = dict.fromkeys(model.compartments, "people")
        usual_units |= dict.fromkeys(model.flows, "events a day")
        usual_units |= dict.fromkeys([*model.switches, *model.noise, *model.values], "")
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

    def runner(self, *, keeps_series: bool = False) -> "Runner":
        from hpcepi.models.lanes.runs import Runner  # this loads numba, which reading a study does without

        if keeps_series not in self._runners:
            self._runners[keeps_series] = Runner(lower(self._model, keeps_series=keeps_series))
        return self._runners[keeps_series]

    def count_lanes(self) -> int:
        return self.runner().most_lanes

    def count_values(self) -> int:
        return self.runner().values_of_run + len(self.parameters)

    def describe_wait(self) -> str:
        if not self.runner().needs_compiling():
            return ""
        return (
            f"Compiling the {self._model.method} method for this machine, which takes up to half a minute. "
            "That is done once, and then serves every model."
        )

    def explain_long_runs(self) -> str:
        if self._model.method != "exact":
            return ""
        return (
            "The exact method makes every single event, so large numbers of people are slow. If they grow without "
            f"bound, a run fails only after {self._model.max_events:,} events. Lower [model] max_events to see that "
            "sooner."
        )

    def get_ready(self) -> None:
        self.runner().get_ready()

    def simulate(self, shared: Any, batch: Batch) -> None:
        runs = len(batch.streams)
        trajectory_of_run = np.arange(runs)
        trajectory_of_run[len(batch.trajectories) :] = NO_TRAJECTORY
        mixture = Mixture([shared], [runs], trajectory_of_run)
        failures = self.simulate_mixture(mixture, batch, limit=None).failures
        if failures:
            raise RunError(failures[min(failures)])

    def simulate_mixture(self, mixture: Mixture, batch: Batch, limit: TimeLimit | None) -> MixtureResult:
        runner = self.runner(keeps_series=len(batch.slots) > 0 or len(batch.trajectories) > 0)
        of_points = np.array(mixture.shared, float).reshape(len(mixture.shared), len(self.parameters))
        parameters = np.repeat(of_points, mixture.sizes, axis=0)
        recording = Recording(batch.slots, batch.recorded, mixture.trajectory_of_run, batch.trajectories)
        runs = runner.start(parameters, batch.streams, recording)
        runner.advance(runs, recording=recording, limit=limit)

        has_failed = runs.status > ENDED
        day, stopped = runner.read(runs, [DAY, STOPPED]).T
        batch.outcomes[:] = runner.read(runs, runner.program.outcomes)
        batch.lengths[:] = day + ~has_failed  # a failed run has not closed its last day
        if len(batch.slots):
            batch.latest[:] = runner.read(runs, runner.program.series)
        if self._model.stop_when:
            batch.cut_off[:] = np.where(stopped != 0, 0, day)
        first_failed = _first_of_each_part(has_failed, mixture.sizes)
        is_unfinished = runs.status == GOING
        return MixtureResult(
            finished=int(is_unfinished.argmax()) if is_unfinished.any() else len(runs),
            failures={run: self._diagnose(runner, runs, run) for run in first_failed},
            moves=runs.moves,
            was_dropped=is_unfinished & (runs.moves > 0),
        )

    def _diagnose(self, runner: "Runner", runs: "Runs", run: int) -> str:
        failed = runs.only(run)

        def read(names: Sequence[str], cells: list[str]) -> dict[str, float]:
            return dict(zip(names, runner.read(failed, cells)[0].tolist(), strict=True))

        compartments = list(self._model.compartments)
        evidence = Evidence(
            fault=Fault(int(failed.status[0])),
            time=runner.read(failed, [TIME])[0, 0],
            rates=read(list(self._model.flows), runner.program.rates),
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
    inner = outcome.operands[0]
    if outcome.word in ("first", "argmax", "argmin") or inner.names() == {"t"}:
        return "day"
    if all(node.kind == "sum" or node.word in model.compartments for node in inner.walk()):
        return "people"
    return "events" if outcome.word == "total" else ""
