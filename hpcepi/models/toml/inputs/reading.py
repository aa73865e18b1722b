"""Reading `start`, [model.strata] and [model.inputs], with the files that they name."""

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from hpcepi.errors import InputError, located
from hpcepi.inputs import sheet, values
from hpcepi.inputs.columns import read_columns
from hpcepi.inputs.dates import read_date
from hpcepi.inputs.decimal_marks import may_mark_thousands
from hpcepi.inputs.labels import plain_label
from hpcepi.inputs.sheet import is_named_like_total
from hpcepi.inputs.text import read_text
from hpcepi.inputs.toml import Section
from hpcepi.models.names import check_name
from hpcepi.models.toml.inputs.entries import Entries, assemble
from hpcepi.models.toml.inputs.files import read_long_file, read_matrix_file, read_where
from hpcepi.models.toml.inputs.inline import InlineInput, read_between, read_over
from hpcepi.models.toml.inputs.model_data import Input, ModelData
from hpcepi.models.toml.inputs.strata import MOST_CELLS, Strata
from hpcepi.models.toml.parse.keys import KEYS, part_of_model

_KEYS_OF_FILE = ("file", "column", "time", "between", "lasts", "where", "over", "labels", "missing")
_EVERYBODY = re.compile(r"all( \w+)?|both sexes|overall|ensemble", re.IGNORECASE)


def read_data(content: object, folder: Path) -> ModelData:
    """`content` is the [model] table, and its files are looked for in `folder`."""
    model = Section(content, "[model]", KEYS)
    start = model.get("start", read_date, None)
    strata = _read_strata(part_of_model(model, "strata"), folder)
    table = part_of_model(model, "inputs")
    inputs = {}
    for name in table:
        if names_file(table[name]):
            inputs[name] = _read_file_input(table.section(name, _KEYS_OF_FILE), folder, strata, start)
        elif entries := InlineInput(table, name, strata, start).as_entries():
            with table.at(name):
                inputs[name] = assemble(entries, strata)
    return ModelData(start, strata, inputs)


def names_file(entry: object) -> bool:
    return isinstance(entry, Mapping) and any(values.match(str(key), ("file", "column")) for key in entry)


def _read_strata(table: Section, folder: Path) -> Strata:
    labels = {}
    for name in table:
        with table.at(name):
            check_name(name)
        if isinstance(table[name], Mapping):
            labels[name] = _read_labels_in_file(table.section(name, ("file", "column", "where")), name, folder)
        else:
            labels[name] = table.get(name, _read_labels)
    strata = Strata(labels)
    if strata.cells > MOST_CELLS:
        raise InputError(
            f"[model.strata]: they make {strata.cells:,} combinations, and the limit is {MOST_CELLS:,} cells. "
            "Merge some labels."
        )
    return strata


def _read_labels(given: object) -> list[str]:
    if isinstance(given, str):
        raise InputError('expected a list of labels such as ["child", "adult"], or { file = "…", column = "…" }.')
    labels: dict[str, None] = {}
    for item in values.items(given):
        is_whole_number = isinstance(item, int | np.integer) and not isinstance(item, bool)
        label = plain_label(str(item) if is_whole_number else values.text(item))
        if not label or label in labels:
            raise InputError(f'the label "{label}" is empty or is given twice. Give each label once.')
        labels[label] = None
    if not labels:
        raise InputError('it has no labels. Give some, as in ["child", "adult"].')
    return list(labels)


def _read_labels_in_file(entry: Section, stratum: str, folder: Path) -> list[str]:
    file_name = entry.get("file", values.text)
    column = entry.get("column", values.text, stratum)
    where = read_where(entry)
    with located(f"{entry.name}: {file_name}"):
        text = read_text(folder / file_name, sheet.MOST_MEGABYTES)
        rows = read_columns(text, [column], numeric=(), where=where)
        first_lines: dict[str, int] = {}
        for line, cells in rows.items():
            first_lines.setdefault(plain_label(cells[column]), line)
        _refuse_totals(first_lines)
        _refuse_stray_quotes(first_lines)
    return list(first_lines)


def _refuse_stray_quotes(first_lines: dict[str, int]) -> None:
    for label, line in first_lines.items():
        if label.endswith('"') and label[:-1] in first_lines:
            raise InputError(f"line {line} has a stray quote after {label[:-1]}. Remove it.")


def _refuse_totals(first_lines: dict[str, int]) -> None:
    for label, line in first_lines.items():
        if len(first_lines) > 2 and (is_named_like_total(label) or _EVERYBODY.fullmatch(label)):
            raise InputError(
                f"line {line}: {values.describe(label)} seems to be a total, which would count everybody twice. Delete "
                "its rows. If it is a group like the others, list the labels in the model."
            )


def _read_file_input(entry: Section, folder: Path, strata: Strata, start: date | None) -> Input:
    file_name = entry.get("file", values.text)
    over = read_over(entry, strata)
    is_linear = read_between(entry, follows_time="time" in entry)
    missing = entry.get("missing", values.number, None)
    lasts = entry.get("lasts", _read_length, None)
    if lasts and (is_linear or missing is None or "time" not in entry):
        raise InputError(
            f"{entry.place('lasts')}: it needs `time`, values that are held, and a value for the other days, as in "
            "missing = 0."
        )
    read = read_long_file(entry, over, strata, start) if "column" in entry else read_matrix_file(entry, over, strata)
    with located(f"{entry.name}: {file_name}"):
        text = read_text(folder / file_name, sheet.MOST_MEGABYTES)
        entries: Entries = read(text)
        from_file = assemble(entries._replace(is_linear=is_linear, missing=missing, lasts=lasts), strata)
    return replace(from_file, may_mark_thousands=may_mark_thousands(entries.numbers, text))


def _read_length(given: object) -> float:
    days = values.number(given)
    if days <= 0:
        raise InputError(f"it must be above 0 days, not {values.show(days)}.")
    return days
