"""[sample]: points that are spread evenly over a range of each of some parameters."""

import math
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from hpcepi.design.factors import MOST_POINTS, Baseline, Factor, check_size
from hpcepi.design.parameters import Parameter
from hpcepi.design.points import Sample
from hpcepi.errors import InputError
from hpcepi.inputs import values
from hpcepi.inputs.dates import is_date
from hpcepi.inputs.toml import Section

_METHODS = ("lhs", "sobol", "saltelli")
_DIGITS = 12  # a sampled value is what a table shows, and can be typed into another study


SAMPLE_KEYS = ("method", "points", "ranges")


class DrawnSample(NamedTuple):
    factor: Factor  # the values
    sample: Sample  # how they were drawn


class Span(NamedTuple):
    low: float
    high: float
    is_logarithmic: bool
    is_whole: bool = False
    is_of_dates: bool = False

    def nearest_inside(self, value: float) -> float:
        return min(max(value, self.low), self.high)


def read_sample(top: Section, baseline: Baseline, seed: int) -> DrawnSample | None:
    """Draw the sample that [sample] describes. Return None if there is none, or if all its parameters are pinned."""
    if "sample" not in top:
        return None
    table = top.section("sample", SAMPLE_KEYS)
    method = table.choice("method", _METHODS, default="lhs")
    count = table.whole("points", least=2, most=MOST_POINTS)
    ranges = _read_ranges(table, baseline)
    if not ranges:
        return None

    row_count = count
    if method == "saltelli":  # two samples, and a mixture of them for each parameter
        row_count *= len(ranges) + 2
    with table.at("points"):
        check_size(row_count)

    shares = _sample_unit_cube(method, count, len(ranges), seed)
    columns = {}
    for dimension, name in enumerate(ranges):
        columns[name] = _scaled(shares[:, dimension], ranges[name])
    logarithmic = [name for name in ranges if ranges[name].is_logarithmic]
    return DrawnSample(
        factor=Factor(place="[sample]", size=len(shares), columns=columns, has_numbered_rows=True),
        sample=Sample(method=method, parameters=list(ranges), logarithmic=logarithmic),
    )


def _read_ranges(sample_table: Section, baseline: Baseline) -> dict[str, Span]:
    """Return the range of each sampled parameter that is not pinned."""
    table = baseline.parameter_table(sample_table, "ranges")
    names = list(table)
    if not names:
        raise InputError("[sample] ranges: this key is required. Add `ranges = { beta = [0.3, 0.7] }`.")
    ranges = {}
    for name in names:
        if name in baseline.labels:
            raise InputError(f"{table.place(name)}: it stands in braces, so it has no range. List it under [sweep].")
        if name not in baseline.pinned:
            ranges[name] = read_range(table, name, baseline.model.parameters[name])
    return ranges


def read_range(table: Section, name: str, parameter: Parameter) -> Span:
    """Read `name = [low, high]` or `name = { log = [low, high] }`."""
    is_logarithmic = isinstance(table[name], Mapping)
    if is_logarithmic:
        inner_table = table.section(name, ["log"])
        ends = inner_table.get("log", values.items)
    else:
        ends = table.get(name, values.items)

    with table.at(name):
        if isinstance(parameter.default, str | bool | tuple):
            raise InputError("only numbers have a range. List its values under [sweep].")
        if len(ends) != 2:
            raise InputError("expected [low, high] or { log = [low, high] }.")
        low = parameter.convert(ends[0])
        high = parameter.convert(ends[1])
        if is_logarithmic and not 0 < low < high:
            raise InputError("the first end must be below the second, and above 0.")
        if low >= high:
            raise InputError("the first end must be below the second.")
    return Span(low, high, is_logarithmic, isinstance(parameter.default, int), all(map(is_date, ends)))


def _sample_unit_cube(method: str, count: int, dimensions: int, seed: int) -> np.ndarray:
    """Return numbers from 0 to 1, with a row for each point and a column for each dimension."""
    from scipy.stats import qmc

    generator = np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # the manual recommends a power of two
        if method == "lhs":
            return qmc.LatinHypercube(dimensions, rng=generator).random(count)
        if method == "sobol":
            return qmc.Sobol(dimensions, rng=generator).random(count)

        from SALib.sample import sobol as saltelli

        problem = {
            "num_vars": dimensions,
            "names": list(range(dimensions)),
            "bounds": [[0, 1]] * dimensions,
        }
        return saltelli.sample(problem, count, calc_second_order=False, seed=generator)


def _scaled(shares: np.ndarray, limits: Span) -> list[Any]:
    """Turn numbers from 0 to 1 into values of the parameter that lie within `limits`."""
    is_whole = limits.is_whole
    low = limits.low
    high = limits.high
    if is_whole:
        high += 1  # values are rounded down, so this gives the highest number its full share

    if limits.is_logarithmic:
        from hpcepi.rng.elementary import exp, log  # unlike NumPy's, these round alike on every machine

        log_width = log(high / low)
        drawn = [low * exp(share * log_width) for share in shares.tolist()]
    else:
        width = high - low
        drawn = (low + shares * width).tolist()

    column = []
    for value in drawn:
        rounded = math.floor(value) if is_whole else _to_shown_digits(value)
        column.append(limits.nearest_inside(rounded))  # rounding may have crossed a limit
    return column


def _to_shown_digits(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")
