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
from hpcepi.study.spec import ModelSource

# Such as "mine.py:Mine". It also fits if the class is left out, so that the message can ask for it.
_PYTHON_MODEL = re.compile(r"(?P<file>.+\.py)(:(?P<class_name>\w*))?", re.IGNORECASE)


class NamedModel(NamedTuple):
    """The model that a study file names."""

    source: ModelSource
    values: dict[str, Any]  # the parameter values that the model's own TOML file gives


def read_model(top: Section, folder: Path, names_in_design: Collection[str]) -> NamedModel:
    """Read the model of a study file that lies in `folder`. Raises InputError if it is absent or wrong.

    A TOML model may use `names_in_design` as parameters, although no [parameters] table declares them.
    """
    if "model" in top and isinstance(top["model"], Mapping):
        return NamedModel(_read_model_table(top, names_in_design), values={})

    name = top.get("model", values.text)
    if built_in := values.match(name, BUILT_IN):
        return NamedModel(ModelSource(kind="builtin", name=built_in), values={})
    if python_model := _PYTHON_MODEL.fullmatch(name):
        file_name = python_model["file"]
        with top.at("model"), located(file_name):
            source = _read_python_file(folder, file_name, python_model["class_name"])
        return NamedModel(with_data(source), values={})
    if name.lower().endswith(".toml"):
        with top.at("model"), located(name):
            return _read_toml_file(folder, name, top, names_in_design)
    raise InputError(
        f"model: there is no built-in model {name}. {suggest(name, BUILT_IN)} Your own is a [model] table, "
        '"mine.toml" or "mine.py:Mine".'
    )


def _read_model_table(top: Section, names_in_design: Collection[str]) -> ModelSource:
    declared = list(top.section("parameters"))
    description = Description(top["model"], declared, names_in_design)
    return ModelSource(kind="toml", name="the model", definition=_definition(top["model"], description))


def _read_toml_file(folder: Path, file_name: str, top: Section, names_in_design: Collection[str]) -> NamedModel:
    text = read_text(folder / file_name, toml.MOST_MEGABYTES)
    content = parse_toml(text)
    if "compartments" in content:  # the keys of [model], without that heading
        parameters = content.pop("parameters", {})
        content = {"parameters": parameters, "model": content}
    model_file = Section(content, known=STUDY_KEYS)  # a whole study may lend its model
    refuse_misplaced(model_file)
    if "model" not in model_file:
        raise InputError(f"it has no [model] table. Add one, with the keys {', '.join(MODEL_KEYS)}.")

    declared = model_file.section("parameters")
    names_in_study = [*names_in_design, *top.section("parameters")]
    description = Description(model_file["model"], list(declared), names_in_study)
    parameter_values = {}
    for name in declared:
        parameter = description.parameter(name)
        parameter_values[name] = declared.get(name, parameter.convert)
    source = ModelSource(
        kind="toml",
        name=file_name,
        file=file_name,
        text=text,
        definition=_definition(model_file["model"], description),
    )
    return NamedModel(source, parameter_values)


def _definition(model_table: object, description: Description) -> str:
    """Return the model as JSON, without its comments or its parameters' values."""
    definition = {"model": model_table, "parameters": sorted(description.parameters)}
    return json.dumps(definition, default=float)  # a dict from Python may hold NumPy's numbers


def _read_python_file(folder: Path, file_name: str, class_name: str | None) -> ModelSource:
    if not class_name:
        raise InputError(f'name the class too, as in "{file_name}:Mine".')
    text = read_text(folder / file_name, toml.MOST_MEGABYTES)
    if line_number := first_undecoded_line(text):
        raise InputError(f"line {line_number} {LEGACY_ENCODING}")
    return ModelSource(kind="python", name=class_name, file=file_name, text=text)
