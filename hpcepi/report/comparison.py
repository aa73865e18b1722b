"""Results beside reference values."""

import math
from functools import cache

import numpy as np
import pandas as pd

from hpcepi.errors import InputError
from hpcepi.store import frames
from hpcepi.store.archive import Archive
from hpcepi.study.conditions import select
from hpcepi.study.reference import Reference, parse_reference

AGREES, EXPLAINED, DIFFERS, NOT_RUN = "agrees", "differs, explained", "differs", "not run"


def compare(archive: Archive, text: str) -> pd.DataFrame:
    """One row for each reference value. For a published single run, the result is the median."""
    study = archive.study

    @cache
    def summary(where: tuple[tuple[str, str], ...], day: int | None) -> pd.DataFrame:
        return frames.table(archive, dict(where), day).set_index("outcome")

    def measure(reference: Reference) -> tuple[float, float, float] | None:
        """The result, and the range in which a reference value would match it exactly."""
        points = select(study, reference.where).points
        if len(points) > 1:
            raise InputError(f"{reference.place} where: it fits {len(points):,} points. Name the values of one.")
        if len(points) == 0 or reference.day not in (None, *study.record.days):
            return None
        if reference.statistic != "run":
            row = summary(tuple(reference.where.items()), reference.day).loc[reference.outcome]
            return (float(row[reference.statistic]),) * 3
        runs = next(archive.replicates(archive.select(reference.where), [reference.outcome], reference.day))[2]
        runs = runs[~np.isnan(runs)]
        middle, low, high = np.quantile(runs, [0.5, 0.005, 0.995]) if len(runs) else [math.nan] * 3
        return middle, low, high

    return pd.DataFrame([_judge(row, measure(row)) for row in parse_reference(text, study)])


def _judge(reference: Reference, measured: tuple[float, float, float] | None) -> dict[str, object]:
    result, low, high = measured or (math.nan,) * 3
    slack = reference.tolerance + 1e-12 * abs(reference.value)  # decimal figures are not exact in binary
    if measured is None:
        verdict = NOT_RUN
    elif low - slack <= reference.value <= high + slack:
        verdict = AGREES
    else:
        verdict = EXPLAINED if reference.note and not math.isnan(result) else DIFFERS
    return {
        "where": " ".join(f"{key}={value}" for key, value in reference.where.items()),
        "outcome": reference.outcome,
        "day": math.nan if reference.day is None else float(reference.day),
        "statistic": reference.statistic,
        "value": reference.value,
        "tolerance": reference.tolerance,
        "result": result,
        "verdict": verdict,
        "source": reference.source,
        "note": reference.note if verdict == EXPLAINED else "",
    }


def describe_verdicts(comparison: pd.DataFrame) -> str:
    wording = {AGREES: "agree{}", EXPLAINED: "differ{} for a stated reason", DIFFERS: "differ{}", NOT_RUN: "not run"}
    counts = comparison["verdict"].value_counts()
    found = ", ".join(
        f"{counts[verdict]} {words.format('s' * int(counts[verdict] == 1))}"
        for verdict, words in wording.items()
        if verdict in counts
    )
    return f"Of {len(comparison)} reference values, {found}."
