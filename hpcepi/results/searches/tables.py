"""`table --best` and `table --limits`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hpcepi.design.points import ROUND
from hpcepi.errors import InputError, NoSuchPoint
from hpcepi.methods.search.spec import Search
from hpcepi.results import frames
from hpcepi.results.archive import Archive
from hpcepi.results.searches.checks import Check, Interval
from hpcepi.results.selection import Where
from hpcepi.summaries.statistics import USUAL_LEVELS


def require_search(archive: Archive) -> Search:
    if archive.study.search is None:
        raise InputError("this study has no [search], so it has no best point. Add that table, and run it again.")
    return archive.study.search


def of_checks(archive: Archive, where: Where) -> dict[str, object]:
    """Return the conditions that pick the answers among these points."""
    require_search(archive)
    if ROUND in (where or {}):
        raise InputError(f'the answers are those of the {ROUND} "check". Leave that condition out.')
    archive.select(where)  # which refuses conditions that no point meets
    return {**(where or {}), ROUND: "check"}


def best(
    archive: Archive, where: Where = None, day: int | None = None, levels: Sequence[float] = USUAL_LEVELS
) -> pd.DataFrame:
    """Return the statistics of the last check. They have no rows where a search has no answer."""
    conditions = of_checks(archive, where)
    try:
        return frames.table(archive, conditions, day, levels)
    except NoSuchPoint:
        return frames.table(archive, {"point": 0}, day, levels)[:0]


def limits(archive: Archive, where: Where = None) -> pd.DataFrame:
    """Return one row for each point of an answer and each limit."""
    search = require_search(archive)
    of_checks(archive, where)
    points = np.intersect1d(archive.select(where).points, archive.study.points.list_checks()).astype(int).tolist()
    rows = []
    for point in points:
        check = Check(archive, search, point)
        for limit in search.limits:
            interval = check.estimate(limit.estimate)
            rows.append((limit.text, *interval, check.judge(limit, interval)))
    table = pd.DataFrame(rows, columns=["limit", *Interval._fields, "verdict"])
    if not rows:
        return frames.points(archive)[:0].join(table)
    return frames.with_points(archive, points, len(search.limits), {name: table[name].to_numpy() for name in table})
