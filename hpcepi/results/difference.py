"""The paired difference between two points, with Student's t interval (1908).

With d_i = x_i - y_i for replicate i, the 95% interval is mean(d) ± t(0.975, n - 1) sd(d) / √n. Common random numbers
save the share 1 - var(d) / (var(x) + var(y)) of the variance.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.helpers.display import warn
from hpcepi.inference.sharing import filters_of
from hpcepi.results.archive import Archive
from hpcepi.results.inference_warnings import warn_of_refitting
from hpcepi.results.selection import Selection, Where
from hpcepi.summaries.statistics import by_statistic, summarise

_TOP_OF_95_PERCENT_INTERVAL = 0.975
_LEVELS_OF_DRAWS = (0.025, 0.5, 0.975)  # these carry their uncertainty, which more replicates do not shrink


def paired_difference(
    archive: Archive, point: Where, baseline: Where, day: int | None = None, levels: Sequence[float] | None = None
) -> pd.DataFrame:
    """Return one row for each outcome, with the mean of `point` less `baseline` and its 95% interval.

    Only replicates that have a value on both sides count. Raises InputError unless each side picks exactly one point.
    """
    from scipy import stats  # it is slow to load, and no other table needs it

    point_selection = archive.select(point)
    names = archive.names(day, point_selection)
    baseline_selection = archive.select(baseline)
    at_point = _values_by_replicate(archive, point_selection, names, day)
    at_baseline = _values_by_replicate(archive, baseline_selection, names, day)

    lineages = archive.study.points.lineages
    if archive.study.draws and lineages:
        first, second = (lineages[side.points[0]] for side in (point_selection, baseline_selection))
        if first.first_draw != second.first_draw:
            raise InputError("these points have run on different draws. Compare two of one round, or of the check.")

    deterministic = archive.study.points.deterministic
    point_is_deterministic = deterministic[point_selection.points[0]]
    baseline_is_deterministic = deterministic[baseline_selection.points[0]]
    # The one run of a deterministic side pairs with every replicate of the other side.
    if not point_is_deterministic and not baseline_is_deterministic:
        pairs = min(at_point.shape[1], at_baseline.shape[1])
        at_point = at_point[:, :pairs]
        at_baseline = at_baseline[:, :pairs]
    both_are_deterministic = point_is_deterministic and baseline_is_deterministic
    derived = archive.study.layout.derived if day is None else []  # these follow from the parameters alone
    is_exact = np.array([both_are_deterministic or name in derived for name in names])

    warn(warn_of_refitting(archive.study))
    differences = at_point - at_baseline
    clusters = filters_of(archive.study.sharing, np.arange(differences.shape[1]))
    shown_levels = levels or (_LEVELS_OF_DRAWS if archive.study.draws else ())
    paired = by_statistic(summarise(differences, is_exact, clusters, shown_levels), shown_levels)
    independent = paired["n"] if clusters is None else np.minimum(paired["n"], len(np.unique(clusters)))
    mean = paired["mean"]
    se = paired["se"]
    student = stats.t.ppf(_TOP_OF_95_PERCENT_INTERVAL, independent - 1)
    margin = np.where(se > 0, student, 1.0) * se  # one exact value has no Student's factor, but its margin is 0

    nan_if_unpaired = 0 * differences
    point_sd = by_statistic(summarise(at_point + nan_if_unpaired, is_exact))["sd"]
    baseline_sd = by_statistic(summarise(at_baseline + nan_if_unpaired, is_exact))["sd"]
    variance_if_independent = point_sd**2 + baseline_sd**2
    with np.errstate(all="ignore"):
        variance_saved = 1 - paired["sd"] ** 2 / variance_if_independent

    columns = {
        "outcome": names,
        "n": paired["n"],
        "difference": mean,
        "se": se,
        "low": mean - margin,
        "high": mean + margin,
        "variance_saved": variance_saved,
    }
    return pd.DataFrame(columns | {name: column for name, column in paired.items() if name.startswith("q")})


def _values_by_replicate(archive: Archive, selection: Selection, names: list[str], day: int | None) -> np.ndarray:
    """Return one point's values by (name, replicate number), with NaN for replicates that are missing or not picked."""
    if len(selection.points) > 1:
        raise InputError(f"a difference is between two points, and one side fits {len(selection.points):,}. Name one.")
    runs = next(archive.replicates(selection, names, day))
    target = archive.targets[runs.point]
    values = np.full((len(names), target), np.nan)
    values[:, runs.replicates] = runs.values
    return values
