"""Find the model that a study names, and check that it keeps to the interface."""

import json
from collections.abc import Mapping
from importlib import import_module

from hpcepi.errors import InputError, describe_exception, located, suggest
from hpcepi.models.interface import Model, Names, Parameter
from hpcepi.models.names import INDEX_COLUMNS, check_name
from hpcepi.study.spec import Layout, ModelSource, Study

BUILT_IN = ("seiqrd", "seihrd", "queue", "suqihr")


def load_model(source: ModelSource) -> Model:
    if source.kind == "builtin":
        return getattr(import_module(f"hpcepi.models.{source.name}"), source.name.capitalize())()
    if source.kind == "python":
        with located(source.file):
            return _load_python(source)
    from hpcepi.models.compartmental.description import Description
    from hpcepi.models.compartmental.model import CompartmentalModel

    definition = json.loads(source.definition)
    return CompartmentalModel(Description(definition["model"], definition["parameters"]))


def _load_python(source: ModelSource) -> Model:
    from hpcepi.jit.modules import module_from_source

    try:
        names = vars(module_from_source(source.text, source.file))
        classes = {name: item for name, item in names.items() if isinstance(item, type) and issubclass(item, Model)}
        if source.name not in classes:
            raise InputError(f"it defines no hpcepi.Model named {source.name}. {suggest(source.name, classes)}")
        if classes[source.name].simulate is Model.simulate:
            raise InputError(f"{source.name} has no method simulate(self, shared, batch). Add one.")
        return classes[source.name]()
    except (Exception, SystemExit) as error:
        raise InputError(describe_exception(error, source.file)) from None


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
            check_name(name, INDEX_COLUMNS)
    if unknown := [name for name in model.daily_counts if name not in series]:
        raise InputError(f"daily_counts: {unknown[0]} is no series. {suggest(unknown[0], series)}")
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
