"""Replicates of a user's function that are the same as one another, where chance can hardly explain it."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from hpcepi.results.archive import Archive
from hpcepi.results.selection import Selection

_POINTS_LOOKED_AT = 20
_REPLICATES_LOOKED_AT = 10_000
_LARGEST_DENOMINATOR = 100_000  # of a share of whole people, or of a number with few decimals


def warn_of_twins(archive: Archive) -> Iterator[str]:
    """A generator that no run seeds starts alike in every worker. Repeating the first run would have shown it."""
    study = archive.study
    outputs = study.model.simulator.outputs if study.model.simulator else None
    if outputs is None or outputs.is_repeatable or not study.is_plain:
        return
    points = np.arange(min(len(study.points), _POINTS_LOOKED_AT))
    for runs in archive.replicates(Selection(points), study.layout.outcomes):
        if twins := _find_twins(runs.values[:, :_REPLICATES_LOOKED_AT]):
            first, second = runs.replicates[twins]
            yield (
                f"replicates {first} and {second} of {study.points.label(runs.point)} are the same to the last digit, "
                f"so the replicates may not be independent, and their errors too small. {study.model.name} may draw "
                "from a generator that hpcepi cannot seed. Give it an argument `seed` or `rng`, and draw from that."
            )
            return


def _find_twins(outcomes: np.ndarray) -> list[int]:
    """`outcomes` is [outcome, replicate]. Counts and shares recur by chance, so twins must share some other number."""
    varying = [values for values in outcomes if len(np.unique(values)) > 1]
    first_with: dict[bytes, int] = {}
    for place, values in enumerate(np.transpose(varying)):
        first = first_with.setdefault(values.tobytes(), place)
        if first != place and not all(map(_is_simple, values.tolist())):
            return [first, place]
    return []


def _is_simple(number: float) -> bool:
    if not math.isfinite(number):
        return True
    return math.isclose(Fraction(number).limit_denominator(_LARGEST_DENOMINATOR), number, rel_tol=1e-15)
