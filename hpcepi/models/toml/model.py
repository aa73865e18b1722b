"""A model in TOML, behind the interface that all models share."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hpcepi.design.parameters import Values
from hpcepi.errors import RunError
from hpcepi.models.interface import Batch, LaneModel, Mixture, MixtureResult, Size, Stratification, Tables, TimeLimit
from hpcepi.models.names import cell_name
from hpcepi.models.toml.check.failed_runs import Evidence, diagnose
from hpcepi.models.toml.check.settings import Settings
from hpcepi.models.toml.lanes.layout import ENDED, GOING, NO_TRAJECTORY, Recording
from hpcepi.models.toml.lower.lowering import lower
from hpcepi.models.toml.lower.network import Room
from hpcepi.models.toml.lower.program import DAY, STOPPED
from hpcepi.models.toml.parse.description import DEFAULT_STEP, Description
from hpcepi.models.toml.parse.syntax import Node

if TYPE_CHECKING:
    from hpcepi.models.toml.lanes.runs import Runner, Runs

_RUNNERS_REMEMBERED = 8
_EVENTS_A_STEP_WORTH_ADVICE = 20


class Prepared(NamedTuple):
    """What the runs of one point share."""

    parameters: list[float]
    room: Room


class TomlModel(LaneModel):
    """Without `draws`, every random number is replaced by its mean."""

    has_defaults = False  # a file's values are not defaults: a point's stream must not depend on where it is written

    def __init__(self, model: Description, *, draws: bool = True) -> None:
        self.description = model
        self._draws = draws
        self.settings = Settings(model)
        self._remembered_runner = lru_cache(_RUNNERS_REMEMBERED)(self._make_runner)
        self.parameters = {name: model.parameter(name) for name in sorted(model.parameters)}
        outcome_units = {name: _unit_of(node, model) for name, node in model.outcomes.items()}
        self.outcomes = self._by_cell(model.outcome_strata, outcome_units)
        series_units = dict.fromkeys(model.compartments, "people") | dict.fromkeys(model.counted, "events a day")
        self.series = self._by_cell(model.series, series_units)
        counts = {name: over for name, over in model.series.items() if name in model.counted}
        self.daily_counts = list(self._by_cell(counts, {}))

    def _by_cell(self, outputs: Mapping[str, Sequence[str]], usual_units: Mapping[str, str]) -> dict[str, str]:
        """Return the unit of each cell of these outputs, which are given with their strata."""
        units: dict[str, str] = {}
        for name, over in outputs.items():
            unit = self.description.units.get(name, usual_units.get(name, ""))
            units |= {cell_name(name, labels): unit for labels in self.description.strata.combinations(over)}
        return units

    def describe_strata(self) -> Stratification:
        model = self.description
        return Stratification(
            start=model.data.start,
            labels=model.strata.as_lists(),
            of_outcomes={name: list(over) for name, over in model.outcome_strata.items() if over},
            of_series={name: list(over) for name, over in model.series.items() if over},
        )

    def check(self, p: Values) -> None:
        self.settings.at(p)

    def is_deterministic(self, p: Values) -> bool:
        return self.description.method == "ode" and not self.settings.at(p).has_noise

    def last_day(self, p: Values) -> int:
        return self.settings.at(p).last_day

    def prepare(self, p: Values, tables: Tables) -> Prepared:
        return Prepared([p[name] for name in self.parameters], self.settings.at(p).room)

    def runner(self, room: Room | None = None, *, keeps_series: bool = False, keeps_outcomes: bool = True) -> "Runner":
        return self._remembered_runner(tuple((room or {}).items()), keeps_series, keeps_outcomes)

    def runner_for(self, points: Sequence[Prepared], *, keeps_series: bool = False) -> "Runner":
        room = {flow: max(point.room[flow] for point in points) for flow in points[0].room}
        return self.runner(room, keeps_series=keeps_series)

    def _make_runner(self, room: tuple[tuple[str, int], ...], keeps_series: bool, keeps_outcomes: bool) -> "Runner":
        from hpcepi.models.toml.lanes.runs import Runner  # this loads numba, which reading a study does without

        program = lower(
            self.description, dict(room), keeps_series=keeps_series, keeps_outcomes=keeps_outcomes, draws=self._draws
        )
        return Runner(program)

    def count_lanes(self) -> int:
        return self.runner().most_lanes

    def count_values(self, p: Values) -> int:
        return self.runner(self.settings.at(p).room).values_of_run + len(self.parameters)

    def measure(self, p: Values) -> Size:
        settings = self.settings.at(p)
        return Size(settings.cells, self.runner(settings.room).count_bytes())

    def advise_on_method(self, p: Values, moves: float) -> str:
        steps = self.last_day(p) / DEFAULT_STEP
        if self.description.method != "exact" or moves < _EVENTS_A_STEP_WORTH_ADVICE * steps:
            return ""
        return (
            f"The exact method is a poor choice here: a run makes about {moves:,.0f} events, one at a time. With "
            f'method = "binomial" it would take {steps:,.0f} steps, each about as dear as a few of those.'
        )

    def describe_wait(self) -> str:
        if not self.runner().needs_compiling():
            return ""
        return (
            f"Compiling the {self.description.method} method for this machine, which takes up to a minute. "
            "That is done once, and then serves every model of this kind."
        )

    def explain_long_runs(self) -> str:
        if self.description.method != "exact":
            return ""
        return (
            "The exact method makes every single event, so large numbers of people are slow. If they grow without "
            f"bound, a run fails only after {self.description.max_events:,} events. Lower [model] max_events to see "
            'that sooner. With millions of people, exact is a poor choice: use method = "binomial".'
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
        points: Sequence[Prepared] = mixture.shared
        runner = self.runner_for(points, keeps_series=len(batch.slots) > 0 or len(batch.trajectories) > 0)
        of_points = np.array([point.parameters for point in points], float).reshape(len(points), len(self.parameters))
        parameters = np.repeat(of_points, mixture.sizes, axis=0)
        recording = Recording(batch.slots, batch.recorded, mixture.trajectory_of_run, batch.trajectories)
        runs = runner.start(parameters, batch.streams, recording)
        runner.advance(runs, recording=recording, limit=limit)

        self.fill_batch(batch, runner, runs)
        first_failed = _first_of_each_part(runs.status > ENDED, mixture.sizes)
        is_unfinished = runs.status == GOING
        return MixtureResult(
            finished=int(is_unfinished.argmax()) if is_unfinished.any() else len(runs),
            failures={run: self.diagnose(runner, runs.only(run)) for run in first_failed},
            moves=runs.moves,
            was_dropped=is_unfinished & (runs.moves > 0),
        )

    def fill_batch(self, batch: Batch, runner: "Runner", runs: "Runs") -> None:
        """Fill in all but the series, which the runs have recorded on their way."""
        has_failed = runs.status > ENDED
        day, stopped = runner.read(runs, [DAY, STOPPED]).T
        batch.outcomes[:] = runner.read(runs, runner.program.outcomes)
        batch.lengths[:] = day + ~has_failed  # a failed run has not closed its last day
        if len(batch.slots):
            batch.latest[:] = runner.read(runs, runner.program.series)
        if self.description.stop_when:
            batch.cut_off[:] = np.where(stopped != 0, 0, day)

    def diagnose(self, runner: "Runner", failed: "Runs") -> str:
        evidence = Evidence(
            self.description, runner.program, int(failed.status[0]), read=lambda cell: runner.read(failed, [cell])[0]
        )
        return diagnose(self.description, evidence)


def _first_of_each_part(is_chosen: np.ndarray, sizes: Sequence[int]) -> list[int]:
    chosen = np.flatnonzero(is_chosen)
    parts = np.searchsorted(np.cumsum(sizes), chosen, side="right")
    _, firsts = np.unique(parts, return_index=True)
    return chosen[firsts].tolist()


def _unit_of(outcome: Node, model: Description) -> str:
    """The unit of an outcome that is a single aggregate, where it is plain."""
    if outcome.kind == "select" or (outcome.kind == "over" and _unit_of(outcome.operands[0], model) != "day"):
        return _unit_of(outcome.operands[0], model)
    if outcome.kind != "aggregate":
        return ""
    inner = outcome.operands[0]
    if outcome.word in ("first", "argmax", "argmin") or inner.names() == {"t"}:
        return "day"
    if all(node.kind in ("sum", "over", "select", "text") or node.word in model.compartments for node in inner.walk()):
        return "people"
    return "events" if outcome.word == "total" else ""
