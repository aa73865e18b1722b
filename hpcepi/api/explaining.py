"""The program that a study's model is run as."""

from hpcepi.errors import InputError
from hpcepi.models.toml.check.settings import Settings
from hpcepi.models.toml.lower.explanation import explain, show_reading
from hpcepi.models.toml.lower.lowering import lower
from hpcepi.study.models import read_description
from hpcepi.study.spec import Study


def explain_model(study: Study) -> str:
    if study.model.kind != "toml":
        name = study.model.name
        raise InputError(f"--explain shows the program of a model in TOML, but {name} is in Python. Leave it out.")
    keeps_series = bool(study.record.days or study.record.trajectories)
    model = read_description(study.model)
    room = Settings(model).at(study.points.values(0)).room
    program = lower(model, room, keeps_series=keeps_series)
    return f"{show_reading(model)}\n\n{explain(program)}"
