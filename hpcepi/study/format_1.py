"""Studies that were stored in format 1: without a checksum, and before percentages were read alike everywhere."""

import json
import re
from collections.abc import Mapping
from typing import Any

from hpcepi.errors import InputError, listing
from hpcepi.inputs import values
from hpcepi.inputs.toml import parse_toml
from hpcepi.models.interface import Parameter
from hpcepi.study.design import point_key
from hpcepi.study.keys import part_of
from hpcepi.study.manifest import damaged
from hpcepi.study.spec import Study


def check_keys(study: Study, defaults: Mapping[str, Parameter]) -> None:
    """A point's key is a digest of its values, so it serves as their checksum."""
    for point, key in enumerate(study.points.keys):
        stored = study.points.values(point)
        if key == point_key(stored, defaults):
            continue
        given = {name: value for name, value in stored.items() if value is not None}  # JSON has no infinite default
        if key != point_key(given, defaults):
            raise damaged(f"the values of point {point} are not those that were run")


def check_against(study: Study, gathered: Study) -> None:
    """`gathered` is the copy in results.h5, which may lack later extensions but can differ in nothing else."""
    if study.fingerprint() != gathered.fingerprint():
        raise damaged("its model or its settings are not those in results.h5")
    for point, (key, gathered_key) in enumerate(zip(study.points.keys, gathered.points.keys, strict=False)):
        now, before = study.points.values(point), gathered.points.values(point)
        if key == gathered_key and any(now.get(name, value) != value for name, value in before.items()):
            raise damaged(f"the values of point {point} are not those in results.h5")


def describe_misreading(study: Study) -> str:
    """How the stored values differ from what the study's files say, or nothing if they do not."""
    in_percent = [name for name, unit in study.layout.units.items() if unit == "%"] if study.from_format_1 else []
    misread = [name for name in in_percent if _was_misread(study, name)]
    if not misread:
        return ""
    return (
        f'hpcepi 0.1 read the percentages of {listing(misread)} a hundred times too small, "1%" as 0.01 although the '
        "unit is %, and the runs have those values"
    )


def _was_misread(study: Study, name: str) -> bool:
    points = study.points
    taken = points.varied.get(name, [points.fixed.get(name)])
    if isinstance(taken[0], list | tuple):
        return bool(re.search(rf"\b{name}\W+\[[^\]]*%[^\]]*,", study.text))
    span = part_of(part_of(_content(study.text), "sweep"), name)
    if name in points.swept and isinstance(span, Mapping) and any(map(_is_percentage, span.values())):
        return True
    if study.model.kind != "toml":
        return False
    lent = part_of(part_of(_content(study.model.text), "parameters"), name)
    return _is_percentage(lent) and values.number(lent) in taken


def _is_percentage(given: object) -> bool:
    return isinstance(given, str) and given.strip().endswith("%") and values.number(given) != 0


def _content(text: str) -> Any:
    try:
        return json.loads(text) if text.startswith("{") else parse_toml(text)
    except (InputError, ValueError):
        return {}
