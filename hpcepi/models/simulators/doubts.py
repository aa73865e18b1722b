"""The warnings that follow from a function's first runs. `name` is the function's."""

from collections.abc import Iterator

import numpy as np

from hpcepi.errors import listing
from hpcepi.inputs.values import show
from hpcepi.models.simulators.hosts import FirstRun
from hpcepi.models.simulators.printed import is_name_of_time
from hpcepi.models.simulators.spec import Simulator

_MOST_NAMED = 3
_TIMES_SHOWN = 4


def doubt_what_is_left_out(name: str, left_out: list[str]) -> Iterator[str]:
    if left_out:
        yield (
            f"{name} returns {listing(left_out)}, which the results leave out. They hold only numbers and flat "
            "sequences of numbers. Return each part under a key of its own, or drop the key."
        )


def doubt_repeats(name: str, runs: list[FirstRun], changing: list[str]) -> Iterator[str]:
    """`changing` are the keys that had other values when the first run was repeated."""
    if not changing:
        return
    finding = f"{name} gave other values for {listing(changing)} when a run was repeated with the same seed."
    changed = list(dict.fromkeys(variable for run in runs for variable in run.changed))
    if changed:
        yield (
            f"{finding} It changes {listing(changed, _MOST_NAMED)} as it runs, so each run may depend on those before "
            "it, and the results may be wrong. Let it change only a copy, which it makes in each call."
        )
        return
    fix = "Draw only from its argument `rng` or `seed`, and keep nothing from one call to the next"
    if runs[0].is_of_program:
        fix = "Pass it {seed}, and let it seed its generator with that"
    elif any(run.has_started_processes for run in runs):
        fix = "Hand each task of its own processes a seed that you draw from its argument `rng` or `seed`"
    yield f"{finding} So this study cannot be repeated bit for bit. {fix}."


def doubt_days(name: str, runs: list[FirstRun], series: list[str]) -> Iterator[str]:
    evidence = next(filter(None, (_find_other_days(run, series) for run in runs)), "")
    if evidence:
        yield (
            f"the values of a series are taken to be those of days 0, 1, 2 and so on, but {name} returns {evidence} "
            "and so on. So every day that hpcepi names is off. Return one value a day from day 0, as a list or an "
            "array, with a series of its own for each group."
        )


def _find_other_days(run: FirstRun, series: list[str]) -> str:
    """A series of times says more than an index, which may be left over from picking rows."""
    arrays = {key: value for key in series if isinstance(value := run.values.get(key), np.ndarray) and len(value) > 1}
    lengths_by_day = set()
    for key in filter(is_name_of_time, arrays):
        times = arrays[key]
        if np.allclose(times, np.arange(len(times))):
            lengths_by_day.add(len(times))
        elif _may_be_times(times):
            return f"{key} as " + ", ".join(show(float(f"{time:.4g}")) for time in times[:_TIMES_SHOWN])
    for key, beginning in run.odd_indexes.items():
        if key in arrays and len(arrays[key]) not in lengths_by_day:
            return f"{key} with the index {beginning}"
    return ""


def _may_be_times(times: np.ndarray) -> bool:
    """They rise, or begin anew for each group. Otherwise they are something else, such as lengths of stay."""
    falls = np.flatnonzero(np.diff(times) < 0)
    return bool(times.max() > times[0] and (times[falls + 1] == times[0]).all())


def doubt_files(name: str, runs: list[FirstRun], simulator: Simulator) -> Iterator[str]:
    missed = [simulator.as_named(path) for path in runs[-1].missed]  # the last knows of all
    if missed:
        yield (
            f"{name} looks for {listing(missed, _MOST_NAMED)}, but a run finds only the files that the study keeps. So "
            f'it may give other results than it does by hand. Put files = ["{missed[0]}"] at the top of the study, '
            "with any others that it reads."
        )
