"""The `model` key of a study file: a built-in name, a [model] table, a TOML file or a Python class."""

import json
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from hpcepi.errors import InputError, located, suggest
from hpcepi.inputs import toml, values
from hpcepi.inputs.code_page import UNDECODED
from hpcepi.inputs.text import LEGACY_ENCODING, read_text
from hpcepi.inputs.toml import Section, parse_toml
from hpcepi.models.compartmental.description import KEYS, Description
from hpcepi.study.keys import STUDY_KEYS, refuse_misplaced
from hpcepi.study.models import BUILT_IN, with_data
from hpcepi.study.spec import ModelSource


def read_model(top: Section, home: Path, offered: Collection[str]) -> tuple[ModelSource, dict[str, Any]]:
    """The model, and the parameter values that its own file gives. `offered` are the names that the design sets."""
    if "model" in top and isinstance(top["model"], Mapping):
        declared = list(top.section("parameters"))
        described = Description(top["model"], declared, offered)
        return ModelSource("toml", "the model", definition=_define(top["model"], described)), {}
    name = top.get("model", values.text)
    if built_in := values.match(name, BUILT_IN):
        return ModelSource("builtin", built_in), {}
    if python := re.fullmatch(r"(.+\.py)(?::(\w*))?", name, re.IGNORECASE):
        with top.at("model"), located(python[1]):
            source = _read_python(home, python[1], python[2])
        return with_data(source), {}
    if not name.lower().endswith(".toml"):
        raise InputError(
            f"model: there is no built-in model {name}. {suggest(name, BUILT_IN)} Your own is a [model] table, "
            '"mine.toml" or "mine.py:Mine".'
        )
    with top.at("model"), located(name):
        text = read_text(home / name, toml.MOST_MEGABYTES)
        content = parse_toml(text)
        if "compartments" in content:  # the keys of [model], without that heading
            content = {"parameters": content.pop("parameters", {}), "model": content}
        file = Section(content, known=STUDY_KEYS)  # a whole study may lend its model
        refuse_misplaced(file)
        if "model" not in file:
            raise InputError(f"it has no [model] table. Add one, with the keys {', '.join(KEYS)}.")
        defaults = file.section("parameters")
        described = Description(file["model"], list(defaults), [*offered, *top.section("parameters")])
        given = {key: defaults.get(key, described.parameter(key).convert) for key in defaults}
    return ModelSource("toml", name, name, text, _define(file["model"], described)), given


def _define(table: object, described: Description) -> str:
    """The model without its comments or its parameters' values."""
    return json.dumps({"model": table, "parameters": sorted(described.parameters)}, default=float)


def _read_python(home: Path, file: str, name: str | None) -> ModelSource:
    if not name:
        raise InputError(f'name the class too, as in "{file}:Mine".')
    text = read_text(home / file, toml.MOST_MEGABYTES)
    for number, line in enumerate(text.split("\n"), 1):
        if UNDECODED in line.partition("#")[0]:
            raise InputError(f"line {number} {LEGACY_ENCODING}")
    return ModelSource("python", name, file, text)
