"""Find the model that a study names, and check that it keeps to the interface."""

from collections.abc import Mapping
from importlib import import_module

from hpcepi.errors import InputError, located
from hpcepi.models.interface import Model, Names, Parameter
from hpcepi.models.names import INDEX_COLUMNS, check_name
from hpcepi.study.spec import Layout, ModelSource, Study

BUILT_IN = ("seiqrd", "seihrd", "queue", "suqihr")


def load_model(source: ModelSource) -> Model:
    return getattr(import_module(f"hpcepi.models.{source.name}"), source.name.capitalize())()


def describe_model(model: Model) -> Layout:
    outcomes, derived, series = (_with_units(names) for names in (model.outcomes, model.derived, model.series))
    if not outcomes:
        raise InputError("the model has no outcomes. Name at least one.")
    for name, parameter in model.parameters.items():
        if not isinstance(parameter, Parameter):
            raise InputError(f"parameter {name}: write it as hpcepi.Parameter({parameter!r}).")
    columns = [*model.parameters, *model.outcomes, *model.derived]
    for name in columns:
        check_name(name)
        if columns.count(name) > 1:
            raise InputError(f"{name} names two parameters or outcomes. Rename one.")
    for name in series:
        with located("series"):
            check_name(name, (*INDEX_COLUMNS, *model.parameters))
    units = {name: parameter.unit for name, parameter in model.parameters.items()} | outcomes | derived
    counts = list(model.daily_counts)
    return Layout(model.version, list(outcomes), list(derived), list(series), counts, units, series)


def _with_units(names: Names) -> dict[str, str]:
    if isinstance(names, str):
        raise InputError(f'expected a list of names such as ["{names}"], not text.')
    return dict(names) if isinstance(names, Mapping) else dict.fromkeys(names, "")


def load_stored_model(study: Study) -> Model:
    """The model of a stored study, if it still gives the same draws."""
    model = load_model(study.model)
    if model.version != study.layout.version:
        raise InputError(
            f"this study ran version {study.layout.version} of {study.model.name}, and version {model.version} draws "
            "differently. Its results still open, but new runs would not match: run the study file into a new folder."
        )
    return model
