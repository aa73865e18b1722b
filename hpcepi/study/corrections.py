"""Studies that an earlier release has stored. Format 1 has no checksum, and read some percentages wrongly.

A folder that a corrected fault may have touched still opens, but is not extended.
"""

import json
import re
from collections.abc import Mapping
from typing import Any

from hpcepi.design.parameters import Parameter
from hpcepi.design.points import point_key
from hpcepi.errors import InputError, listing
from hpcepi.inputs import values
from hpcepi.inputs.toml import parse_toml, part_of
from hpcepi.study.manifest import damaged
from hpcepi.study.spec import FORMAT, Study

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


def describe_corrected(study: Study) -> str:
    """Say what an earlier release has done wrongly, or return ""."""
    if study.first_format == FORMAT:
        return ""
    of_model = study.kind.describe_corrected(study.use_of_model())
    return of_model or (_describe_misreading(study) if study.from_format_1 else "")


def _describe_misreading(study: Study) -> str:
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
