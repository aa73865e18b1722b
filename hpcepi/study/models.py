"""Load the model that a study names, and check that it keeps to the interface.

Models are imported only when they are asked for, because importing one loads numba.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from hpcepi.design.parameters import Parameter
from hpcepi.errors import InputError, describe_exception, listing, located, suggest
from hpcepi.models.interface import LaneModel, Model, Names
from hpcepi.models.names import INDEX_COLUMNS, check_name, name_without_labels
from hpcepi.models.simulators.spec import FUNCTION
from hpcepi.models.toml.definition import description_in
from hpcepi.models.toml.parse.description import Description
from hpcepi.study.spec import Layout, ModelSource, Study

if TYPE_CHECKING:
    from hpcepi.jit.modules import UserModule

BUILT_IN = ("seiqrd", "seihrd", "queue", "suqihr")


def load_model(source: ModelSource) -> Model:
    """Make the model that `source` describes. Raises InputError if a user's Python code fails to load."""
    if source.kind == "toml":
        from hpcepi.models.toml.model import TomlModel

        return TomlModel(read_description(source))
    if source.kind == "builtin":
        model = getattr(built_in_module(source.name), source.name.capitalize())()
    else:
        with located(source.file):
            model = _load_simulator(source) if source.simulator else _load_python_model(source)
    if source.observation_parameters:
        model.parameters = {**model.parameters, **dict.fromkeys(source.observation_parameters, Parameter(None))}
    return model


def load_stored_model(study: Study) -> Model:
    """Make the model of a stored study. Raises InputError if it would no longer give the same draws."""
    source = study.model
    model = load_model(source)
    if model.version != study.layout.version:
        raise InputError(
            f"this study ran version {study.layout.version} of {source.name}, and version {model.version} draws "
            "differently. Its results still open, but new runs would not match: run the study file into a new folder."
        )
    if not source.data:
        return model
    if changed_files := changed_data(source, with_data(source)):
        raise InputError(
            f"{listing(changed_files)}, which {source.file} reads, has been edited since this study began, so new runs "
            "would not match. Undo the edit, or run the study file with --overwrite or into a new folder."
        )
    return model


def values_at(study: Study, model: Model, point: int) -> dict[str, Any]:
    """Return every parameter's value. The defaults cover those that the model has gained since the study was stored."""
    defaults = {name: parameter.default for name, parameter in model.parameters.items()}
    return defaults | study.points.values(point)


def built_in_module(name: str) -> ModuleType:
    """Import the package of one of the BUILT_IN models."""
    return import_module(f"hpcepi.models.papers.{name}")


def read_description(source: ModelSource) -> Description:
    """Return the description of a TOML model. Nothing is compiled."""
    return description_in(source.definition)


def with_data(source: ModelSource) -> ModelSource:
    """Import a Python model, and return its source with the digests of the data files that it reads now."""
    with located(source.file):
        imported = _import_user_module(source)
    return replace(source, data=imported.data)


def changed_data(before: ModelSource, now: ModelSource) -> list[str]:
    """Return the names of the data files that both read, and whose content differs."""
    digests_now = now.data
    if now.simulator:  # the class has neighbours, which an earlier release did not keep
        digests_now = {Path(path).name: digest for path, digest in now.simulator.watched.items()}
    changed = []
    for file_name, digest in before.data.items():
        if file_name in digests_now and digests_now[file_name] != digest:
            changed.append(file_name)
    return changed


def _import_user_module(source: ModelSource) -> "UserModule":
    from hpcepi.jit.modules import user_module

    with _as_input_errors(source):
        return user_module(source.text, source.file, source.data)


def _load_simulator(source: ModelSource) -> Model:
    from hpcepi.models.simulators.models import ClassModel, FunctionModel

    assert source.simulator
    if source.kind == FUNCTION:
        return FunctionModel(source.simulator, source.name)
    return ClassModel(source.simulator, source.name)


def _load_python_model(source: ModelSource) -> Model:
    module = _import_user_module(source).module
    model_classes = {}
    for name, item in vars(module).items():
        if isinstance(item, type) and issubclass(item, Model):
            model_classes[name] = item
    if source.name not in model_classes:
        raise InputError(f"it defines no hpcepi.Model named {source.name}. {suggest(source.name, model_classes)}")
    model_class = model_classes[source.name]
    if model_class.simulate is Model.simulate:
        raise InputError(f"{source.name} has no method simulate(self, shared, batch). Add one.")
    with _as_input_errors(source):
        return model_class()


@contextmanager
def _as_input_errors(source: ModelSource) -> Iterator[None]:
    """Turn whatever a user's code raises inside the `with` block into an InputError that names its line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        raise InputError(describe_exception(error, source.file)) from None


def describe_model(model: Model) -> Layout:
    """Return the names and units of what a model gives. Raises InputError if it declares them wrongly."""
    outcome_units = _units_by_name(model.outcomes)
    derived_units = _units_by_name(model.derived)
    series_units = _units_by_name(model.series)
    if not outcome_units:
        raise InputError("the model has no outcomes. Name at least one.")
    parameter_units = {}
    for name, parameter in model.parameters.items():
        if not isinstance(parameter, Parameter):
            raise InputError(f"parameter {name}: write it as hpcepi.Parameter({parameter!r}).")
        parameter_units[name] = parameter.unit

    series = list(series_units)
    layout = Layout(
        version=model.version,
        outcomes=list(outcome_units),
        derived=list(derived_units),
        series=series,
        daily_counts=list(model.daily_counts),
        units=parameter_units | outcome_units | derived_units,
        series_units=series_units,
    )
    if isinstance(model, LaneModel):
        return _with_strata(layout, model)
    _check_column_names([*model.parameters, *model.outcomes, *model.derived])
    _check_series_names(series, list(model.daily_counts))
    return layout


def _with_strata(layout: Layout, model: LaneModel) -> Layout:
    parameters = dict.fromkeys(name.partition(".")[0] for name in model.parameters)
    outcomes = dict.fromkeys(map(name_without_labels, layout.outcomes))
    _check_column_names([*parameters, *outcomes])
    strata = model.describe_strata()
    return replace(
        layout,
        start=strata.start,
        strata=strata.labels,
        outcome_strata=strata.of_outcomes,
        series_strata=strata.of_series,
    )


def _units_by_name(names: Names) -> dict[str, str]:
    """A model declares its outputs as a list of names, or as a dict that gives each name a unit."""
    if isinstance(names, str):
        raise InputError(f'expected a list of names such as ["{names}"], not text.')
    if isinstance(names, Mapping):
        return dict(names)
    return dict.fromkeys(names, "")


def _check_column_names(names: list[str]) -> None:
    """Parameters, outcomes and derived values become the columns of one table."""
    for name, count in Counter(names).items():
        check_name(name)
        if count > 1:
            raise InputError(f"{name} names two parameters or outcomes. Rename one.")


def _check_series_names(series: list[str], daily_counts: list[str]) -> None:
    with located("series"):
        for name in series:
            check_name(name, INDEX_COLUMNS)
    for name in daily_counts:
        if name not in series:
            raise InputError(f"daily_counts: {name} is no series. {suggest(name, series)}")
