"""Designs that are lists of points: a CSV file, or a space-filling sample."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcepi.errors import InputError, listing, located
from hpcepi.inputs import sheet, values
from hpcepi.inputs.text import read_text
from hpcepi.inputs.toml import Section
from hpcepi.inputs.totals import sign_of_totals
from hpcepi.models.interface import Parameter
from hpcepi.study.design import MOST_POINTS, Factor, Settings, check_size
from hpcepi.study.keys import SAMPLE_KEYS
from hpcepi.study.spec import Points, Sample

_DIGITS = 12  # a sampled value is what a table shows, and can be typed into another study


def read_beside(top: Section, key: str, home: Path) -> str | None:
    """The text of the CSV file that this key names."""
    if (name := top.get(key, values.text, None)) is None:
        return None
    with top.at(key), located(name):
        return read_text(home / name, sheet.MOST_MEGABYTES)


def read_points(top: Section, text: str | None, settings: Settings) -> list[Factor]:
    if text is None:
        return []
    with top.at("points"), located(top["points"]):
        parameters = settings.model.parameters
        words = ["case", *(name for name in parameters if isinstance(parameters[name].default, str | tuple))]
        check_size(text.count("\n") // 2)  # before parsing, and allowing for empty rows
        listed = sheet.parse_sheet(text, sheet.Columns(["case", *parameters], settings.problem, words))
        rows = listed.rows
        distinct: dict[tuple[Any, ...], dict[str, Any]] = {}
        lines: dict[tuple[Any, ...], str] = {}
        for row in rows:
            point = settings.read(row)
            case = row.get("case", values.text, None)
            if (earlier := lines.setdefault((case, *point.values()), row.name)) != row.name:
                raise InputError(f"{row.name} it repeats {earlier.rstrip(':')}. Keep one, or raise replicates.")
            distinct.setdefault((case, *(point[name] for name in point if name not in settings.pinned)), point)
    cases = [key[0] for key in distinct] if "case" in rows[0] else None
    factor = settings.from_rows("points", list(distinct.values()), cases)
    factor.numbers_rows = True
    if sign := sign_of_totals(listed):
        factor.doubt_of_last_row = f"{top['points']} {rows[-1].name.rstrip(':')} {sign}"
    return [factor]


def warn_of_totals(factors: list[Factor], points: Points) -> list[str]:
    found = []
    for factor in factors:
        if factor.doubt_of_last_row:
            affected = [point for point, row in enumerate(points.rows) if row == factor.size - 1]
            found.append(
                f"{factor.doubt_of_last_row}, so it may be a total and not a setting. It is run all the same, as "
                f"{listing(map(points.label, affected), 3)}. If it is a total, delete that line."
            )
    return found


class _Span(NamedTuple):
    low: float
    high: float
    logarithmic: bool


def read_sample(top: Section, settings: Settings, seed: int) -> tuple[list[Factor], Sample | None]:
    if "sample" not in top:
        return [], None
    sample = top.section("sample", SAMPLE_KEYS)
    method, count = sample.choice("method", ("lhs", "sobol", "saltelli"), "lhs"), sample.whole("points", 2, MOST_POINTS)
    ranges, parameters = settings.section(sample, "ranges"), settings.model.parameters
    if not list(ranges):
        raise InputError("[sample] ranges: this key is required. Add `ranges = { beta = [0.3, 0.7] }`.")
    spans = {name: _read_span(ranges, name, parameters[name]) for name in ranges if name not in settings.pinned}
    if not spans:
        return [], None
    with sample.at("points"):
        check_size(count * (len(spans) + 2 if method == "saltelli" else 1))
    unit = _unit_sample(method, count, len(spans), seed)
    columns = {name: _scaled(shares, spans[name], parameters[name]) for name, shares in zip(spans, unit.T, strict=True)}
    logarithmic = [name for name, span in spans.items() if span.logarithmic]
    return [Factor("[sample]", len(unit), columns, numbers_rows=True)], Sample(method, list(spans), logarithmic)


def _read_span(ranges: Section, name: str, parameter: Parameter) -> _Span:
    logarithmic = isinstance(ranges[name], Mapping)
    ends = ranges.section(name, ["log"]).get("log", values.items) if logarithmic else ranges.get(name, values.items)
    with ranges.at(name):
        if isinstance(parameter.default, str | bool | tuple):
            raise InputError("only numbers can be sampled. List its values under [sweep].")
        if len(ends) != 2:
            raise InputError("expected [low, high] or { log = [low, high] }.")
        low, high = map(parameter.convert, ends)
        if low >= high or (logarithmic and low <= 0):
            raise InputError(f"the first end must be below the second{', and above 0' * logarithmic}.")
    return _Span(low, high, logarithmic)


def _unit_sample(method: str, count: int, dimensions: int, seed: int) -> np.ndarray:
    from scipy.stats import qmc

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # the manual recommends a power of two
        if method == "saltelli":
            from SALib.sample import sobol

            problem = {"num_vars": dimensions, "names": list(range(dimensions)), "bounds": [[0, 1]] * dimensions}
            return sobol.sample(problem, count, calc_second_order=False, seed=np.random.default_rng(seed))
        engine = qmc.LatinHypercube if method == "lhs" else qmc.Sobol
        return engine(dimensions, rng=np.random.default_rng(seed)).random(count)


def _scaled(shares: np.ndarray, span: _Span, parameter: Parameter) -> list[Any]:
    is_whole = isinstance(parameter.default, int)
    low, high = span.low, span.high + is_whole  # each whole number gets its full share
    if span.logarithmic:
        from hpcepi.rng.elementary import exp, log  # the same bits on every machine

        width = log(high / low)
        drawn = [low * exp(share * width) for share in shares.tolist()]
    else:
        drawn = (low + shares * (high - low)).tolist()
    rounded = map(math.floor, drawn) if is_whole else (float(f"{value:.{_DIGITS}g}") for value in drawn)
    return [min(max(value, span.low), span.high) for value in rounded]
