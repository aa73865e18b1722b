"""The horizon of a fitted study: the parameters that say how long its runs go on.

A fit looks only as far as the last row of its data. So these are left out of the points' keys, and raising one keeps
the fit, just as raising a number written as `days` does.
"""

from collections.abc import Mapping

from msgspec.structs import replace

from hpcepi.design.factors import stream_defaults
from hpcepi.design.parameters import Values
from hpcepi.design.points import Points, point_key
from hpcepi.models.interface import Model
from hpcepi.models.toml.check.parameter_uses import names_that_only_end_runs
from hpcepi.models.toml.parse.observations import read_observation
from hpcepi.study.models import read_description
from hpcepi.study.spec import ModelSource


def with_horizon(points: Points, source: ModelSource, model: Model, observe: Mapping[str, str]) -> Points:
    """Return the points with their horizon named, and with keys that do not depend on it."""
    if source.kind == "toml":
        names = names_that_only_end_runs(read_description(source))
    else:
        names = _names_that_move_last_day(model, points.values(0))
        for text in observe.values():
            names -= read_observation(text).names()
    horizon = sorted(names.intersection(points.fixed))
    if not horizon:
        return points

    defaults = stream_defaults(model)
    left_out = {*horizon, *points.stand_ins}
    keys = []
    for point in range(len(points)):
        values = {name: value for name, value in points.values(point).items() if name not in left_out}
        keys.append(point_key(values, defaults))
    return replace(points, keys=keys, horizon=horizon)


def _names_that_move_last_day(model: Model, values: Values) -> set[str]:
    """The model may use them for more than that. `engine.recheck` looks before a fit is kept."""
    last_day = model.last_day(values)
    names = set()
    for name, value in values.items():
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if is_number and model.last_day({**values, name: value + 1}) != last_day:
            names.add(name)
    return names
