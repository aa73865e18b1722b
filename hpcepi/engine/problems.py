"""The likelihood of a study's data at one point, and the streams of the stages that explore it."""

import hashlib

import numpy as np

from hpcepi.design.parameters import Values
from hpcepi.engine.determinism import is_deterministic
from hpcepi.inference.filtering import ParticleFilter
from hpcepi.inference.jobs import Job, Output
from hpcepi.inference.likelihood import Likelihood
from hpcepi.inference.space import Space
from hpcepi.inference.whole_runs import WholeRuns
from hpcepi.models.interface import Model
from hpcepi.models.simulators.models import FunctionModel
from hpcepi.models.toml.model import TomlModel
from hpcepi.rng.generator import streams
from hpcepi.study.models import values_at
from hpcepi.study.spec import Study


def make_likelihood(study: Study, model: Model, values: Values, names: list[str]) -> Likelihood:
    assert study.data
    is_plain = is_deterministic(study, model, values)
    if isinstance(model, TomlModel):
        return ParticleFilter(model, study.data, values, names, is_deterministic=is_plain)
    if isinstance(model, FunctionModel):
        model.must_not_draw = is_plain
    return WholeRuns(model, study.model.file, study.data, values, names, is_deterministic=is_plain)


def key_of(study: Study, *parts: object) -> bytes:
    """The key of some streams. It is not that of any point's replicates."""
    text = " ".join(map(str, ["hpcepi", study.seed, *parts]))
    return hashlib.sha256(text.encode()).digest()


class FitProblem:
    """It does the jobs of one point's fit. A slot's stream follows from the seed, the point, the stage and the slot."""

    def __init__(self, study: Study, model: Model, point: int) -> None:
        assert study.fit
        self.point = point
        self._study = study
        self._space = Space(study.fit)
        self._likelihood = make_likelihood(study, model, values_at(study, model, point), list(study.fit.priors))

    def do(self, stage: int, job: Job) -> Output:
        key = key_of(self._study, self._study.points.keys[self.point], "fit", stage)
        with np.errstate(all="ignore"):
            return job.run(self._likelihood, self._space, streams(key, job.first_slot, job.first_slot + len(job)))
