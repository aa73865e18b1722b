"""What a study hands to the filters and to its method of fitting, for one point. It loads numba."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from hpcepi.data.spec import Data
from hpcepi.design.parameters import Values
from hpcepi.design.stages import Slots, SlotStage, Target
from hpcepi.inference.diagnostics import FEWEST_FOR_PATHS
from hpcepi.inference.likelihood import StateSpaceModel
from hpcepi.inference.paths import PathSampler
from hpcepi.inference.priors.space import draw_given
from hpcepi.inference.sharing import REPLICATES_A_FILTER
from hpcepi.methods.fitting.context import FitContext
from hpcepi.methods.fitting.outcome import FitOutcome
from hpcepi.models.loaded import LoadedModel
from hpcepi.rng.generator import streams
from hpcepi.study.spec import Study


def system_at(study: Study, model: LoadedModel, values: Values, names: list[str]) -> StateSpaceModel:
    """For all parameter values of one of its points. Runs have their own for `names`."""
    data = study.data or Data([], None, study.layout.start)
    is_deterministic = model.needs_one_particle(values, study.own_values, data.particles)
    return StateSpaceModel(model, data, values, names, is_deterministic)


class PointFit:
    """The fit at one point. The leader follows its plan, and the workers evaluate its target."""

    def __init__(self, study: Study, model: LoadedModel, point: int) -> None:
        if study.inputs:
            model = study.at(point).load_model()
        study = study.at(point)
        assert study.fit_method
        self.method = study.fit_method
        self.point = point
        self._key = study.points.keys[point]
        self._key_of = partial(study.key_of, self._key)
        system = system_at(study, model, model.with_defaults(study.points.values(point)), study.names_of_draws)
        self.system = replace(system, targets=self.method.fit.targets, key=self._key_of("runs"))

    def context(self, before_raise: FitOutcome | None = None) -> FitContext:
        stream = streams(self._key_of("plan"), 0, 1)
        fit = self.method.fit
        context = FitContext(
            fit, self.system, stream, can_refuse=self.method.can_refuse, earlier=fit.earlier.get(self._key)
        )
        context.before_raise = before_raise
        return context

    @cached_property
    def target(self) -> Target:
        return self.method.target(self.system)

    def recall(self, stage: SlotStage, slots: Slots) -> None:
        """A fit keeps no runs beside its stages, so no slot of a new one is finished already."""

    def step(self, number: int, stage: SlotStage, slots: Slots) -> None:
        """Make one step in these slots of the stage of this number. `stage` holds only them."""
        if slots.step == 0:
            first = int(slots.ids[0])
            slots["streams"] = streams(self._key_of("fit", number), first, int(slots.ids[-1]) + 1)[slots.ids - first]
        with np.errstate(all="ignore"):
            results = stage.step(slots, self.target)
        if results is None:
            slots.steps += 1
        else:
            slots.finish(results)


def with_later_values(study: Study, point: int, first_replicate: int, draws: np.ndarray) -> np.ndarray:
    """Add the values over time that each of these replicates draws for itself. `draws` is [replicate, name]."""
    known = study.points.values(point) | dict(zip(study.names_of_draws, draws.T, strict=True))
    key = study.key_of(study.stream_key(point).hex(), "later")
    with np.errstate(all="ignore"):
        known |= draw_given(study.later, known, streams(key, first_replicate, first_replicate + len(draws)))
    return np.column_stack([known[name] for name in study.points.stand_ins])


def path_sampler(
    study: Study, model: LoadedModel, point: int, draws: np.ndarray, fit: FitOutcome | None
) -> PathSampler:
    """In a scenario all points share the time up to the last row, and so its values and its streams."""
    assert study.data
    values = model.with_defaults(study.points.values(point))
    future = None
    if study.draws:
        future = {name: values[name] for name in study.draws.past}
        values |= study.draws.past

    particles = study.data.particles
    if fit:
        particles = fit.particles_for_paths or particles or (None if fit.budgets else FEWEST_FOR_PATHS)
    key_of = partial(study.key_of, "past" if study.draws else study.points.keys[point])
    return PathSampler(
        system_at(study, model, values, list(study.points.stand_ins)),
        draws,
        future,
        particles,
        key_of,
        fit.particles_of_labels if fit else (),
        shares_filters=bool(study.forecast and study.forecast.shares_filters),
        fewest_particles=0 if study.sharing and study.sharing.has_draws else REPLICATES_A_FILTER,
    )


def sampler_of_all_points(study: Study, model: LoadedModel) -> PathSampler:
    """For a deterministic sweep. Each run has the values of its own point for the parameters that the design varies."""
    assert study.data
    values = model.with_defaults(study.points.values(0))
    system = StateSpaceModel(model, study.data, values, list(study.points.varied), is_deterministic=True)
    return PathSampler(system, np.empty((1, 0)), None, 1, study.key_of)
