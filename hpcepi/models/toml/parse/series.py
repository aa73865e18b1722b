"""Which series a model has, and which strata each of them keeps."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from hpcepi.errors import InputError, located
from hpcepi.inputs import values
from hpcepi.models.toml.parse.strata_rules import Over, describe_over, doubled

if TYPE_CHECKING:
    from hpcepi.models.toml.parse.description import Description


class SeriesChoice(NamedTuple):
    """The keys `by` and `series` of [record]."""

    by: Sequence[str] = ()
    names: Sequence[str] | None = None  # None for all


ALL_SERIES = SeriesChoice()


def choose_series(model: "Description", choice: SeriesChoice) -> dict[str, Over]:
    """People, counts and switches are summed over the other strata. A value may be a ratio, so it never is."""
    with located("[record] by"):
        by = {model.strata.require(name) for name in choice.by}
    over = model.strata_rules.over
    series = {}
    for name in [*model.compartments, *model.counted, *model.switches]:
        series[name] = tuple(stratum for stratum in over.get(name, ()) if stratum in by)
    never_summed = [*model.noise, *model.values]
    for name in never_summed:
        strata = over.get(name, ())
        if by.issuperset(strata) and not doubled(strata):
            series[name] = strata
    if choice.names is None:
        return series

    with located("[record] series"):
        known = [*series, *never_summed]
        chosen = [values.choice(name, dict.fromkeys(known), f"there is no series {name}") for name in choice.names]
        for name in chosen:
            if name not in series:
                raise InputError(
                    f"{name} {describe_over(over[name])}. It may be a ratio, so it is never summed, and a matrix is "
                    "never a series. Name all its strata in `by`, or record a value that sums it."
                )
    return {name: strata for name, strata in series.items() if name in chosen}
