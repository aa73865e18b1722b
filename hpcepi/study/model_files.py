"""The `model` key of a study file: a built-in name, a [model] table, a TOML file, or something in Python."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any, NamedTuple

from msgspec import structs

from hpcepi.data.table import read_observe
from hpcepi.errors import InputError, located, suggest
from hpcepi.inputs import toml, values
from hpcepi.inputs.text import LEGACY_ENCODING, first_undecoded_line, read_text
from hpcepi.inputs.toml import Section, parse_toml
from hpcepi.models.simulators.spec import FUNCTION, Pickled
from hpcepi.models.toml.definition import Definition, description_in
from hpcepi.models.toml.inputs import read_data
from hpcepi.models.toml.parse.keys import KEYS as MODEL_KEYS
from hpcepi.models.toml.parse.observations import read_observation
from hpcepi.models.toml.parse.parameter_table import read_parameter_table
from hpcepi.study.fit_table import names_with_priors
from hpcepi.study.function_parameters import GivenNames, values_not_given, with_parameters
from hpcepi.study.inferring import reserved_names
from hpcepi.study.keys import STUDY_KEYS, refuse_misplaced, refuse_misplaced_files
from hpcepi.study.models import BUILT_IN, load_model, with_data
from hpcepi.study.observed import find_observation_parameters
from hpcepi.study.record import read_series_choice
from hpcepi.study.simulator_files import read_pickled_model, read_python_model
from hpcepi.study.spec import ModelSource

# Such as "mine.py:simulate". It also fits if the name is left out, so that the message can ask for it.
_PYTHON_MODEL = re.compile(r"(?P<file>.+\.py)(:(?P<name>\w*))?", re.IGNORECASE)


class NamedModel(NamedTuple):
    """The model that a study file names."""

    source: ModelSource
    values: dict[str, Any]  # the parameter values that the model's own TOML file gives
    in_study: dict[str, Any] | None = None  # for a TOML model, the study's [parameters] less the derived ones
    replaced: Collection[str] = ()  # derived parameters to which the design gives values instead
    once_fitted: Collection[str] = ()  # the parameters that have a prior in the model's own file


class OfferedNames(NamedTuple):
    """The names to which the design, --set or the draws give values, and which a model may take as parameters."""

    possibly: Collection[str]  # with some that are only words near the top of a CSV file
    surely: Collection[str]


def read_model(top: Section, folder: Path, offered: OfferedNames, heed: Callable[[], None]) -> NamedModel:
    """Read the model of a study file that lies in `folder`. Raises InputError if it is absent or wrong.

    `heed` is called now and then while a user's code is imported, and may raise an error to end that.
    """
    source = _read_python_source(top, folder, heed)
    if source is None:
        named_model = _read_other_model(top, folder, offered.possibly)
    elif source.kind == FUNCTION:
        named_model = _with_arguments(source, top, offered)
    else:
        named_model = _with_observations(source, top, offered.possibly)
    if "files" in top and source is None:
        raise InputError("files: only a model in Python needs them listed. Remove the line.")
    if "daily_counts" in top and named_model.source.kind != FUNCTION:
        raise InputError("daily_counts: only a function or a command needs them named here. Remove the line.")
    return named_model


def _read_python_source(top: Section, folder: Path, heed: Callable[[], None]) -> ModelSource | None:
    """None for a model that is not the user's own in Python."""
    written = top["model"] if "model" in top else None  # noqa: SIM401
    python_model = _PYTHON_MODEL.fullmatch(str(written).strip()) if isinstance(written, str | PurePath) else None
    if not python_model and not isinstance(written, Pickled):
        return None
    if not python_model:
        return read_pickled_model(top["model"], top, folder, heed)
    with top.at("model"), located(python_model["file"]):
        source = _read_python_file(folder, python_model["file"], python_model["name"])
    source = read_python_model(source, top, folder, heed)
    return source if source.simulator else with_data(source)


def _with_arguments(source: ModelSource, top: Section, offered: OfferedNames) -> NamedModel:
    """For a function. Its series are not known yet, so [data.observe] is checked later."""
    observe = read_observe(top)
    observed = set()
    for column, text in observe.items():
        with located(f"[data.observe] {column}"):
            observed |= read_observation(text).names()
    assert source.simulator
    refuse_misplaced_files(top, source.simulator.signature.arguments)
    in_parameters = list(top.section("parameters"))
    of_observations = observed.intersection([*offered.possibly, *in_parameters]) - {
        *source.simulator.signature.arguments
    }
    source = with_parameters(source, GivenNames([*offered.surely, *in_parameters], observed), reserved_names(observe))
    return NamedModel(structs.replace(source, observation_parameters=sorted(of_observations)), values_not_given(source))


def _read_other_model(top: Section, folder: Path, names_in_design: Collection[str]) -> NamedModel:
    """A TOML model may use `names_in_design` as parameters, although no [parameters] table declares them."""
    if "model" in top and isinstance(top["model"], Mapping):
        return _read_model_table(top, folder, names_in_design)

    name = top.get("model", values.text)
    if built_in := values.match(name, BUILT_IN):
        return _with_observations(ModelSource(kind="builtin", name=built_in), top, names_in_design)
    if name.lower().endswith(".toml"):
        return _read_toml_file(top, folder, name, names_in_design)
    raise InputError(
        f"model: there is no built-in model {name}. {suggest(name, BUILT_IN)} Your own is a [model] table, "
        '"mine.toml" or "mine.py:simulate".'
    )


def _with_observations(source: ModelSource, top: Section, names_in_design: Collection[str]) -> NamedModel:
    """For a model that is not in TOML."""
    if observe := read_observe(top):
        offered = [*names_in_design, *top.section("parameters")]
        names = find_observation_parameters(load_model(source), observe, offered)
        source = structs.replace(source, observation_parameters=names)
    return NamedModel(source, values={})


def _read_model_table(top: Section, folder: Path, names_in_design: Collection[str]) -> NamedModel:
    data = read_data(top["model"], folder)
    in_study = read_parameter_table(top.section("parameters"), data, known_tables={})
    _require_fitted_tables(top, in_study.tables)
    derived = _still_derived(in_study.derived, names_in_design)
    declared = [name for name in in_study.names() if name not in derived]
    definition = Definition(
        top["model"], declared, derived, in_study.tables, data, read_series_choice(top), read_observe(top)
    )
    source = ModelSource(kind="toml", name="the model", definition=_complete(definition, names_in_design))
    return NamedModel(source, {}, in_study.given, replaced=in_study.derived.keys() - derived.keys())


def _require_fitted_tables(top: Section, tables: Collection[str]) -> None:
    for name in names_with_priors(top):
        table, point, _ = name.partition(".")
        if point and table not in tables:
            raise InputError(
                f"[fit.priors] {name}: {table} must also be a table under [parameters], which says what its labels "
                "are. Give it any value for each."
            )


def _complete(definition: Definition, offered: Collection[str]) -> str:
    """Return its JSON, with those of the offered names among its parameters that the model uses."""
    parameters = definition.describe(frozenset(offered)).parameters
    return replace(definition, parameters=list(parameters)).to_json()


def _still_derived(derived: Mapping[str, str], given_elsewhere: Collection[str]) -> dict[str, str]:
    """A parameter to which the design or --set gives values is no longer derived."""
    return {name: text for name, text in derived.items() if name not in given_elsewhere}


def _read_toml_file(top: Section, folder: Path, file_name: str, names_in_design: Collection[str]) -> NamedModel:
    place = f"{top.place('model')}: {file_name}"
    with located(place):
        text = read_text(folder / file_name, toml.MOST_MEGABYTES)
        model_file = _parse_model_file(text)
        data = read_data(model_file["model"], (folder / file_name).parent)
        in_file = read_parameter_table(model_file.section("parameters"), data, known_tables={})
    in_study = read_parameter_table(top.section("parameters"), data, in_file.tables)
    kept = read_series_choice(top)

    once_fitted = names_with_priors(model_file)
    written_derived = _still_derived(in_file.derived, in_study.given) | in_study.derived
    derived = _still_derived(written_derived, names_in_design)
    elements = [name for name in in_study.names() if "." in name]
    declared = [name for name in dict.fromkeys([*in_file.names(), *elements]) if name not in derived]
    with _located_unless_in_study(place):
        definition = Definition(model_file["model"], declared, derived, in_study.tables, data, kept, read_observe(top))
        offered = [*names_in_design, *in_study.given]
        as_json = _complete(definition, [*offered, *once_fitted])
        for name in sorted(description_in(as_json).parameters.difference(declared, offered)):
            raise InputError(
                f"{name} is fitted there, and has no value here. Name a fit or a file that has it, with "
                '`draws = "…"` at the top of this study. Or give it a value under [parameters].'
            )
        given = Section(in_file.given, "[parameters]")
        parameter_values = {}
        for name in given:
            if name not in written_derived:
                parameter_values[name] = given.get(name, description_in(as_json).parameter(name).convert)
    source = ModelSource(kind="toml", name=file_name, file=file_name, text=text, definition=as_json)
    return NamedModel(source, parameter_values, in_study.given, written_derived.keys() - derived.keys(), once_fitted)


@contextmanager
def _located_unless_in_study(place: str) -> Iterator[None]:
    """A model from a file is checked together with the study's [data] and [record], which do not stand there."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(("[data", "[record]")):
            raise
        raise InputError(f"{place}: {error}") from None


def _parse_model_file(text: str) -> Section:
    content = parse_toml(text)
    if "compartments" in content:  # the keys of [model], without that heading
        parameters = content.pop("parameters", {})
        content = {"parameters": parameters, "model": content}
    model_file = Section(content, known=STUDY_KEYS)  # a whole study may lend its model
    refuse_misplaced(model_file)
    if "model" not in model_file:
        raise InputError(f"it has no [model] table. Add one, with the keys {', '.join(MODEL_KEYS)}.")
    return model_file


def _read_python_file(folder: Path, file_name: str, name: str | None) -> ModelSource:
    if not name:
        raise InputError(f'name the function or the class too, as in "{file_name}:simulate".')
    text = read_text(folder / file_name, toml.MOST_MEGABYTES)
    if line_number := first_undecoded_line(text):
        raise InputError(f"line {line_number} {LEGACY_ENCODING}")
    return ModelSource(kind="python", name=name, file=file_name, text=text)
