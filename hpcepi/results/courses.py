"""Who is hit, and when: one flow day by day under each label of each stratum.

A study seldom keeps its series by every stratum. So the first few replicates of a point are run again, with the bits
that they had.
"""

from dataclasses import dataclass, replace

import numpy as np
from msgspec import structs

from hpcepi.engine.mixed_simulation import MixedSimulation
from hpcepi.engine.simulation import describe_wait
from hpcepi.engine.simulations import simulation_of
from hpcepi.errors import InputError, RunError
from hpcepi.inference.outcome import FitOutcome
from hpcepi.models.interface import TimeLimit
from hpcepi.models.language.description import Description
from hpcepi.models.language.series import SeriesChoice
from hpcepi.models.toml_model import TomlModel
from hpcepi.notices import say
from hpcepi.ranges import Range
from hpcepi.results.archive import pad_to_longest
from hpcepi.store.block import Block
from hpcepi.study.definition import Definition
from hpcepi.study.inferring import with_more_outcomes
from hpcepi.study.models import describe_model, read_description
from hpcepi.study.spec import Record, Study
from hpcepi.study.stratified import series_of

_MOST_RUNS = 8
_SECONDS_A_STRATUM = 30.0


@dataclass
class Course:
    """The means of some runs."""

    stratum: str
    labels: list[str]
    flow: str
    runs: int
    events: np.ndarray  # [day, label]
    people: np.ndarray  # [day, label], in all compartments

    @property
    def per_head(self) -> np.ndarray:
        """[day, label]. A label without people has no events."""
        return np.divide(self.events, self.people, out=np.zeros_like(self.events), where=self.people > 0)


def find_courses(study: Study, point: int, fit: FitOutcome | None = None) -> dict[str, Course | None]:
    """By stratum. None stands for one whose runs fail or take too long."""
    if not study.layout.strata:
        return {}
    flow = _main_flow(read_description(study.model))
    return {stratum: _run_again(study, point, stratum, flow, fit) for stratum in study.layout.strata}


def _main_flow(model: Description) -> str:
    """The first that an outcome counts, or else the first of all."""
    in_outcomes = set().union(*(aggregate.names() for aggregate in model.aggregates()))
    return next((name for name in model.counted if name in in_outcomes), model.counted[0])


def _run_again(study: Study, point: int, stratum: str, flow: str, fit: FitOutcome | None) -> Course | None:
    compartments = list(read_description(study.model).compartments)
    kept = SeriesChoice(by=[stratum], names=[*compartments, flow])
    model = TomlModel(replace(Definition.from_json(study.model.definition), kept=kept).describe())
    if notice := describe_wait(model):
        say(notice)
    model.get_ready()
    runs = min(_MOST_RUNS, study.first_target(point))
    layout = with_more_outcomes(describe_model(model), study.points, has_data=study.data is not None)
    block = _first_runs(structs.replace(study, layout=layout, record=Record(trajectories=runs)), model, point, fit)
    if block is None:
        return None

    days = pad_to_longest(block.trajectories, block.lengths, np.arange(len(block.lengths)), layout)
    days = days[~np.isnan(days[:, 0, 0])]  # a filter that has died has no path
    if not len(days):
        return None
    means = days.mean(axis=0)
    series = series_of(layout)
    people = np.sum([means[:, series[name].columns] for name in compartments], axis=0)
    return Course(stratum, layout.strata[stratum], flow, len(days), means[:, series[flow].columns], people)


def _first_runs(study: Study, model: TomlModel, point: int, fit: FitOutcome | None) -> Block | None:
    runs = study.record.trajectories
    if study.is_plain:
        results = MixedSimulation(study, model).run(
            [Range(point, 0, runs)], TimeLimit(_SECONDS_A_STRATUM, gives_up=True)
        )
        return results[0] if results and isinstance(results[0], Block) else None
    try:
        simulation = simulation_of(study, model, point, fit)
        return simulation.run(0, min(runs, simulation.largest_batch(0)))
    except (InputError, RunError):
        return None
