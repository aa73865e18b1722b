"""What a function's first runs say of it: its outcomes and series."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcepi.design.parameters import Values
from hpcepi.errors import InputError
from hpcepi.models.names import INDEX_COLUMNS
from hpcepi.models.simulators.arguments import names_in_results
from hpcepi.models.simulators.hosts import FirstRun
from hpcepi.models.simulators.printed import is_name_of_time
from hpcepi.models.simulators.returns import has_parts_among
from hpcepi.models.simulators.spec import Outputs, Simulator
from hpcepi.models.simulators.warnings import doubt_days, doubt_files, doubt_repeats, doubt_what_is_left_out

_NAME_OF_LENGTH = re.compile(r"((n|num|max|sim|total)_?)?days|t|t_?(max|end)|horizon", re.IGNORECASE)
_SIGNS_OF_CHANCE = re.compile(rb"random|\brng\b|rvs|subprocess|ctypes|system")


class Tried(NamedTuple):
    parameters: Values
    run: FirstRun


def learn_outputs(
    name: str, simulator: Simulator, tried: list[Tried], again: FirstRun | None, taken: Collection[str]
) -> Outputs:
    """`again` is the first run done once more. Raises InputError if the function returns no numbers at all."""
    runs = [one.run for one in tried]
    first = runs[0]
    left_out = list(dict.fromkeys(key for run in runs for key in run.left_out))
    keys = [key for key in dict.fromkeys(key for run in runs for key in run.values) if key not in left_out]
    keys = [key for key in keys if not _is_empty_whole(key, keys, runs)]
    series = [key for key in keys if any(_is_series(run, key) for run in runs)]
    outcomes = [key for key in keys if key not in series]
    with_last_values = [] if outcomes else [key for key in series if not is_name_of_time(key)]
    if not outcomes and not with_last_values:
        raise InputError(f'{name} returns no numbers. Return a dict such as {{"peak": 120, "cases": [1, 3, 8]}}.')
    names_of_last = names_in_results([f"last_{key}" for key in with_last_values], taken)

    lengths = [_length_of(run, series) for run in runs]
    length_from, days_after = _find_length(tried[0].parameters, lengths[0])
    changing = differing_outputs(first, again) if again else []
    return Outputs(
        outcomes=names_in_results(outcomes, taken),
        series=names_in_results(series, INDEX_COLUMNS),
        last_values=dict(zip(with_last_values, names_of_last.values(), strict=True)),
        left_out=left_out,
        length_from=length_from,
        days_after=days_after,
        usual_length=lengths[0] if len(set(lengths)) == 1 else 0,
        seems_deterministic=not (changing or simulator.signature.takes_seed or first.has_drawn or first.is_of_program),
        mentions_chance=_mentions_chance(simulator),
        is_repeatable=again is not None and not changing,
        libraries=first.libraries,
        warnings=[
            *doubt_what_is_left_out(name, left_out),
            *doubt_repeats(name, runs, changing),
            *doubt_days(name, runs, series),
            *doubt_files(name, runs, simulator),
        ],
    )


def _is_empty_whole(key: str, keys: list[str], runs: list[FirstRun]) -> bool:
    """Whether some runs give None where others give a dict."""
    return all(run.values.get(key) is None for run in runs) and has_parts_among(key, keys)


def _is_series(run: FirstRun, key: str) -> bool:
    """A program's CSV with one row holds outcomes, and R writes a single number in JSON as a list."""
    value = run.values.get(key)
    return isinstance(value, np.ndarray) and not (run.is_of_program and len(value) == 1)


def _length_of(run: FirstRun, series: list[str]) -> int:
    return max((len(value) for key in series if isinstance(value := run.values.get(key), np.ndarray)), default=0)


def _find_length(parameters: Values, length: int) -> tuple[str, int]:
    """Return the parameter that says how many days a run has, and the last day less its value."""
    last_day = length - 1
    for name, value in parameters.items():
        if length and _NAME_OF_LENGTH.fullmatch(name) and value in (last_day, length):
            return name, last_day - int(value)
    return "", 0


def differing_outputs(run: FirstRun, again: FirstRun) -> list[str]:
    def as_array(one: FirstRun, key: str) -> np.ndarray:
        return np.asarray(one.values.get(key), float)

    return [key for key in run.values if not np.array_equal(as_array(run, key), as_array(again, key), equal_nan=True)]


def _mentions_chance(simulator: Simulator) -> bool:
    assert simulator.origin
    code = list(simulator.origin.made.values())
    code += [Path(simulator.origin.root, name).read_bytes() for name in simulator.files if name.endswith(".py")]
    return any(_SIGNS_OF_CHANCE.search(text) for text in code)
