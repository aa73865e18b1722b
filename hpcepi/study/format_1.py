"""Studies that were stored in format 1: without a checksum, and before percentages were read alike everywhere."""

import json
import re
from collections.abc import Mapping
from typing import Any

from hpcepi.design.parameters import Parameter
from hpcepi.design.points import point_key
from hpcepi.errors import InputError, listing
from hpcepi.inputs import values
from hpcepi.inputs.toml import parse_toml, part_of
from hpcepi.models.toml.parse.description import Description
from hpcepi.models.toml.parse.switches import order_of_updates
from hpcepi.study.manifest import damaged
from hpcepi.study.models import read_description
from hpcepi.study.spec import Study

# What follows a name whose value is a list with a percentage before its last item, as in ` = ["10%", "20%"]`.
_LIST_WITH_PERCENTAGE = r"\W+\[[^\]]*%[^\]]*,"


def check_keys(study: Study, defaults: Mapping[str, Parameter]) -> None:
    """Raise InputError if a point's values do not fit its key, which is their digest and so serves as a checksum."""
    for point, key in enumerate(study.points.keys):
        stored_values = study.points.values(point)
        if key == point_key(stored_values, defaults):
            continue
        # JSON has no infinity, so an infinite default was stored as None.
        finite_values = {name: value for name, value in stored_values.items() if value is not None}
        if key != point_key(finite_values, defaults):
            raise damaged(f"the values of point {point} are not those that were run")


def check_against(study: Study, gathered: Study) -> None:
    """Raise InputError if the study differs from `gathered`, its copy in results.h5, in more than later extensions."""
    if study.fingerprint() != gathered.fingerprint():
        raise damaged("its model or its settings are not those in results.h5")
    points_in_both = min(len(study.points), len(gathered.points))
    for point in range(points_in_both):
        now = study.points.values(point)
        before = gathered.points.values(point)
        if study.points.keys[point] != gathered.points.keys[point]:
            continue
        for name, value in before.items():
            if now.get(name, value) != value:
                raise damaged(f"the values of point {point} are not those in results.h5")


def describe_misreading(study: Study) -> str:
    """Say how the stored runs differ from what the study's files say. Return "" if they do not."""
    if not study.from_format_1:
        return ""
    if study.model.kind == "toml" and (mistake := _describe_corrected(read_description(study.model))):
        return mistake
    misread = []
    for name, unit in study.layout.units.items():
        if unit == "%" and _was_misread(study, name):
            misread.append(name)
    if not misread:
        return ""
    return (
        f'hpcepi 0.1 read the percentages of {listing(misread)} a hundred times too small, "1%" as 0.01 although the '
        "unit is %, and the runs have those values"
    )


def _describe_corrected(model: Description) -> str:
    if order_of_updates(model.switches, model.definitions) != list(model.switches):
        return "hpcepi 0.1 updated a switch before another that it names, so that it turned late in these runs"
    for name, outcome in model.outcomes.items():
        for node in outcome.walk():
            if node.kind == "aggregate" and node.word in ("min", "argmin") and node.names() & model.flows.keys():
                return f"hpcepi 0.1 took day 0 for a day without events in {name}, and the runs have those values"
    return ""


def _was_misread(study: Study, name: str) -> bool:
    """Tell whether a percentage was written where it was misread: in a list, a swept range or a model's own file."""
    points = study.points
    stored_values = points.varied.get(name, [points.fixed.get(name)])

    if isinstance(stored_values[0], list | tuple):
        found = re.search(rf"\b{name}{_LIST_WITH_PERCENTAGE}", study.text)
        return found is not None

    swept_range = _written_value(study.text, "sweep", name)
    is_swept_over_range = name in points.swept and isinstance(swept_range, Mapping)
    if is_swept_over_range and any(_is_percentage(given) for given in swept_range.values()):
        return True

    if study.model.kind != "toml":
        return False
    in_model_file = _written_value(study.model.text, "parameters", name)
    return _is_percentage(in_model_file) and values.number(in_model_file) in stored_values


def _is_percentage(given: object) -> bool:
    """Tell whether this is text such as "5%". "0%" does not count, since it reads the same either way."""
    if not isinstance(given, str) or not given.strip().endswith("%"):
        return False
    return values.number(given) != 0


def _written_value(text: str, table: str, key: str) -> Any:
    """Return the value of a key in a table of a stored file, or None if it has none or cannot be read."""
    is_json = text.startswith("{")  # the study was given as a dict
    try:
        content = json.loads(text) if is_json else parse_toml(text)
    except (InputError, ValueError):
        return None
    return part_of(part_of(content, table), key)
