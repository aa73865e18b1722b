"""Find the model that a study names, and check that it keeps to the interface."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from typing import TYPE_CHECKING

from msgspec.structs import replace

from hpcepi.errors import InputError, describe_exception, listing, located, suggest
from hpcepi.models.compartmental.description import Description
from hpcepi.models.interface import Model, Names, Parameter
from hpcepi.models.names import INDEX_COLUMNS, check_name
from hpcepi.study.spec import Layout, ModelSource, Study

if TYPE_CHECKING:
    from hpcepi.jit.modules import UserModule

BUILT_IN = ("seiqrd", "seihrd", "queue", "suqihr")


def load_model(source: ModelSource) -> Model:
    if source.kind == "builtin":
        return getattr(import_module(f"hpcepi.models.papers.{source.name}"), source.name.capitalize())()
    if source.kind == "python":
        with located(source.file):
            return _load_python(source)
    from hpcepi.models.compartmental.model import CompartmentalModel

    return CompartmentalModel(read_description(source))


def read_description(source: ModelSource) -> Description:
    """Of a TOML model. It compiles nothing."""
    definition = json.loads(source.definition)
    return Description(definition["model"], definition["parameters"])


def with_data(source: ModelSource) -> ModelSource:
    """A Python model's source, with the digests of the data files that it reads now."""
    with located(source.file):
        return replace(source, data=_import(source).data)


def changed_data(before: ModelSource, now: ModelSource) -> list[str]:
    return [name for name, digest in before.data.items() if now.data.get(name, digest) != digest]


def _import(source: ModelSource) -> "UserModule":
    from hpcepi.jit.modules import user_module

    with _blaming(source):
        return user_module(source.text, source.file, source.data)


def _load_python(source: ModelSource) -> Model:
    names = vars(_import(source).module)
    classes = {name: item for name, item in names.items() if isinstance(item, type) and issubclass(item, Model)}
    if source.name not in classes:
        raise InputError(f"it defines no hpcepi.Model named {source.name}. {suggest(source.name, classes)}")
    if classes[source.name].simulate is Model.simulate:
        raise InputError(f"{source.name} has no method simulate(self, shared, batch). Add one.")
    with _blaming(source):
        return classes[source.name]()


@contextmanager
def _blaming(source: ModelSource) -> Iterator[None]:
    """Whatever a user's code raises while it is loaded is bad input."""
    try:
        yield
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
    if study.model.data and (changed := changed_data(study.model, with_data(study.model))):
        raise InputError(
            f"{listing(changed)}, which {study.model.file} reads, has been edited since this study began, so new runs "
            "would not match. Undo the edit, or run the study file with --overwrite or into a new folder."
        )
    return model
