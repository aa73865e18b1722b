"""The `model` key of a study file: a built-in name, a [model] table, a TOML file or a Python class."""

import json
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from hpcepi.errors import InputError, located, suggest
from hpcepi.inputs import toml, values
from hpcepi.inputs.text import LEGACY_ENCODING, first_undecoded_line, read_text
from hpcepi.inputs.toml import Section, parse_toml
from hpcepi.models.language.description import KEYS as MODEL_KEYS
from hpcepi.models.language.description import Description
from hpcepi.study.keys import STUDY_KEYS, refuse_misplaced
from hpcepi.study.models import BUILT_IN, with_data
from hpcepi.study.parameter_table import ParameterTable, read_parameter_table
from hpcepi.study.spec import ModelSource

# Such as "mine.py:Mine". It also fits if the class is left out, so that the message can ask for it.
_PYTHON_MODEL = re.compile(r"(?P<file>.+\.py)(:(?P<class_name>\w*))?", re.IGNORECASE)


class NamedModel(NamedTuple):
    """The model that a study file names."""

    source: ModelSource
    values: dict[str, Any]  # the parameter values that the model's own TOML file gives
    in_study: dict[str, Any] | None = None  # for a TOML model, the study's [parameters] less the derived ones
    replaced: Collection[str] = ()  # derived parameters to which the design gives values instead


def read_model(top: Section, folder: Path, names_in_design: Collection[str]) -> NamedModel:
    """Read the model of a study file that lies in `folder`. Raises InputError if it is absent or wrong.

    A TOML model may use `names_in_design` as parameters, although no [parameters] table declares them.
    """
    if "model" in top and isinstance(top["model"], Mapping):
        return _read_model_table(top, names_in_design)

    name = top.get("model", values.text)
    if built_in := values.match(name, BUILT_IN):
        return NamedModel(ModelSource(kind="builtin", name=built_in), values={})
    if python_model := _PYTHON_MODEL.fullmatch(name):
        file_name = python_model["file"]
        with top.at("model"), located(file_name):
            source = _read_python_file(folder, file_name, python_model["class_name"])
        return NamedModel(with_data(source), values={})
    if name.lower().endswith(".toml"):
        in_study = read_parameter_table(top.section("parameters"))
        with top.at("model"), located(name):
            return _read_toml_file(folder, name, in_study, names_in_design)
    raise InputError(
        f"model: there is no built-in model {name}. {suggest(name, BUILT_IN)} Your own is a [model] table, "
        '"mine.toml" or "mine.py:Mine".'
    )


def _read_model_table(top: Section, names_in_design: Collection[str]) -> NamedModel:
    in_study = read_parameter_table(top.section("parameters"))
    derived = _still_derived(in_study.derived, names_in_design)
    declared = [name for name in top.section("parameters") if name not in derived]
    description = Description(top["model"], declared, names_in_design, derived)
    source = ModelSource(kind="toml", name="the model", definition=_definition(top["model"], description, derived))
    return NamedModel(source, {}, in_study.given, replaced=in_study.derived.keys() - derived.keys())


def _still_derived(derived: Mapping[str, str], given_elsewhere: Collection[str]) -> dict[str, str]:
    """A parameter to which the design or --set gives values is no longer derived."""
    return {name: text for name, text in derived.items() if name not in given_elsewhere}


def _read_toml_file(
    folder: Path, file_name: str, in_study: ParameterTable, names_in_design: Collection[str]
) -> NamedModel:
    text = read_text(folder / file_name, toml.MOST_MEGABYTES)
    content = parse_toml(text)
    if "compartments" in content:  # the keys of [model], without that heading
        parameters = content.pop("parameters", {})
        content = {"parameters": parameters, "model": content}
    model_file = Section(content, known=STUDY_KEYS)  # a whole study may lend its model
    refuse_misplaced(model_file)
    if "model" not in model_file:
        raise InputError(f"it has no [model] table. Add one, with the keys {', '.join(MODEL_KEYS)}.")

    in_file = read_parameter_table(model_file.section("parameters"))
    written_derived = _still_derived(in_file.derived, in_study.given) | in_study.derived
    derived = _still_derived(written_derived, names_in_design)
    declared = [name for name in model_file.section("parameters") if name not in derived]
    names_in_study = [*names_in_design, *in_study.given]
    description = Description(model_file["model"], declared, names_in_study, derived)
    given = Section(in_file.given, "[parameters]")
    parameter_values = {}
    for name in given:
        if name not in written_derived:
            parameter_values[name] = given.get(name, description.parameter(name).convert)
    source = ModelSource(
        kind="toml",
        name=file_name,
        file=file_name,
        text=text,
        definition=_definition(model_file["model"], description, derived),
    )
    return NamedModel(source, parameter_values, in_study.given, replaced=written_derived.keys() - derived.keys())


def _definition(model_table: object, description: Description, derived: Mapping[str, str]) -> str:
    """Return the model as JSON, without its comments or its parameters' values."""
    definition = {"model": model_table, "parameters": sorted(description.parameters)}
    if derived:
        definition["derived"] = derived
    return json.dumps(definition, default=float)  # a dict from Python may hold NumPy's numbers


def _read_python_file(folder: Path, file_name: str, class_name: str | None) -> ModelSource:
    if not class_name:
        raise InputError(f'name the class too, as in "{file_name}:Mine".')
    text = read_text(folder / file_name, toml.MOST_MEGABYTES)
    if line_number := first_undecoded_line(text):
        raise InputError(f"line {line_number} {LEGACY_ENCODING}")
    return ModelSource(kind="python", name=class_name, file=file_name, text=text)
