"""Whether a study's model is deterministic, so that one particle gives its likelihood. That is decided only here."""

from collections.abc import Iterator

from hpcepi.design.parameters import Values
from hpcepi.inference.trial_values import trial_values
from hpcepi.models.interface import Model
from hpcepi.models.simulators.models import FunctionModel
from hpcepi.models.toml.model import TomlModel
from hpcepi.study.spec import Study

_VALUES_FROM_PRIORS = 256


def is_deterministic(study: Study, model: Model, values: Values) -> bool:
    """Whether it is so at this point, whatever values its fitted or drawn parameters take."""
    if isinstance(model, TomlModel):
        return model.is_deterministic(values) and not (model.description.noise and study.points.stand_ins)
    if isinstance(model, FunctionModel):
        return model.seems_deterministic and not (study.data and (study.data.particles or 0) > 1)
    return all(model.is_deterministic({**values, **own}) for own in _own_values_of_replicates(study))


def _own_values_of_replicates(study: Study) -> Iterator[dict[str, float]]:
    yield {}
    if study.draws:
        for row in dict.fromkeys(map(tuple, study.draws.values)):
            yield dict(zip(study.draws.names, row, strict=True))
    elif study.fit:
        yield from trial_values(study.fit, None, _VALUES_FROM_PRIORS)
