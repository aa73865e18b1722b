"""Replicates of a user's function that are the same as one another, where chance can hardly explain it."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from hpcepi.results.archive import Archive
from hpcepi.results.selection import Selection
from hpcepi.summaries.statistics import STATISTICS

_POINTS_LOOKED_AT = 20
_REPLICATES_LOOKED_AT = 10_000
_LARGEST_DENOMINATOR = 100_000  # of a share of whole people, or of a number with few decimals


_SUMMARIES_LOOKED_AT = 1000  # points
_SMALL_COUNT = 10  # up to which all runs may agree by chance, as when every outbreak dies out at once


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


def warn_of_fixed_seed(archive: Archive) -> Iterator[str]:
    """A simulator such as Starsim has a seed of its own by default, and its errors would then seem to be 0."""
    study = archive.study
    outputs = study.model.simulator.outputs if study.model.simulator else None
    if outputs is None or not study.is_plain or study.replicates < 2:
        return
    if outputs.seems_deterministic and not outputs.mentions_chance:
        return
    with archive.open() as file:
        summaries = file["summary"][:_SUMMARIES_LOOKED_AT]
    counts, lowest, highest = (summaries[:, :, STATISTICS.index(name)] for name in ("n", "min", "max"))
    values = highest[counts > 1]
    could_be_chance = (values == np.rint(values)) & (np.abs(values) <= _SMALL_COUNT)
    if could_be_chance.all() or (lowest < highest).any():
        return
    fix = "Give it an argument `seed`, or {seed} in a command, and seed its generator with that"
    if study.model.simulator and study.model.simulator.signature.takes_seed:
        fix = "Seed its generator with the seed that it is given"
    yield (
        f"all replicates of each point are the same, so their spread says nothing. {study.model.name} may be using a "
        f"fixed seed of its own. {fix}. If chance plays no part in it, set replicates = 1."
    )
