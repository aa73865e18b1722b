"""Results beside reference values."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from hpcepi.errors import InputError, listing
from hpcepi.inputs.values import show
from hpcepi.results import frames
from hpcepi.results.archive import Archive
from hpcepi.study.conditions import select
from hpcepi.study.reference import Reference, parse_reference

AGREES, EXPLAINED, DIFFERS, NOT_RUN = "agrees", "differs, explained", "differs", "not run"


@dataclass
class Comparison:
    rows: pd.DataFrame  # one for each reference value; for a published single run, the result is the median
    warnings: list[str]


def compare(archive: Archive, text: str) -> Comparison:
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

    references = parse_reference(text, study)
    rows = pd.DataFrame([_judge(reference, measure(reference)) for reference in references])
    unbounded = [
        reference.place.rstrip(":")
        for reference, verdict in zip(references, rows["verdict"], strict=True)
        if verdict == EXPLAINED and reference.expected is None
    ]
    warning = (
        f"in the reference values, the note on {listing(unbounded)} would excuse any result at all. "
        "Add a column `expected` with the result that the note explains."
    )
    return Comparison(rows, [warning] if unbounded else [])


def _judge(reference: Reference, measured: tuple[float, float, float] | None) -> dict[str, object]:
    result, low, high = measured or (math.nan,) * 3

    def matches(value: float) -> bool:
        slack = reference.tolerance + 1e-12 * abs(value)  # decimal figures are not exact in binary
        return low - slack <= value <= high + slack

    note = ""
    if measured is None:
        verdict = NOT_RUN
    elif matches(reference.value):
        verdict = AGREES
    elif not reference.note or math.isnan(result):
        verdict = DIFFERS
    elif reference.expected is None or matches(reference.expected):
        verdict, note = EXPLAINED, reference.note
    else:
        verdict, note = DIFFERS, f"its note explains only a result near {show(reference.expected)}"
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
        "note": note,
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
