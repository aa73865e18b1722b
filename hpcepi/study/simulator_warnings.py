"""The warnings about a function or a program that follow from its study alone."""

import re
from collections.abc import Iterator
from itertools import pairwise

from hpcepi.errors import listing
from hpcepi.models.toml.parse.observations import read_observation
from hpcepi.study.spec import Study

_SOUNDS_LIKE_EVENTS = re.compile(r"new|daily|inc|case|onset|infections|admi|deaths|report", re.IGNORECASE)
_SOUNDS_LIKE_SEED = re.compile(r"(random|rand|rng|prng|np)_?(seed|state)|seed_?val(ue)?|seed", re.IGNORECASE)
_SOUNDS_LIKE_SUM = re.compile(r"cum|total|so_far|active", re.IGNORECASE)


def names_observed(study: Study) -> set[str]:
    columns = study.data.columns if study.data else []
    return set().union(*(read_observation(column.text).names() for column in columns))


def idle_arguments(study: Study) -> list[str]:
    """Return the parameters to which the study gives values, although the function's code never mentions them."""
    assert study.model.simulator
    points = study.points
    idle = []
    for name, argument in study.model.simulator.signature.arguments.items():
        is_given = name not in points.fixed or points.fixed[name] != _as_value(argument.default)
        if is_given and not argument.is_read and name not in names_observed(study):
            idle.append(name)
    return idle


def _as_value(default: object) -> object:
    return tuple(default) if isinstance(default, list) else default


def series_at_period_ends(study: Study) -> list[str]:
    """Return the observed series of which only the last day of each period counts, if periods have several days."""
    if study.data is None:
        return []
    rows = study.data.days_written
    if all(later - earlier == 1 for earlier, later in pairwise(rows)):
        return []
    layout = study.layout
    return [name for name in layout.series if name in names_observed(study) and name not in layout.daily_counts]


def warn_of_function(study: Study) -> Iterator[str]:
    simulator = study.model.simulator
    assert simulator
    assert simulator.outputs
    outputs = simulator.outputs
    yield from outputs.warnings
    yield from _warn_of_fixed_seeds(study)

    days_needed = [*study.record.days, *(row.until for row in (study.data.rows if study.data else ()))]
    last_day = outputs.usual_length - 1
    if outputs.usual_length and not outputs.length_from and max(days_needed, default=0) > last_day:
        yield (
            f"the series of {study.model.name} ended on day {last_day} in its first runs, but the study looks at day "
            f"{max(days_needed)}. A run that has ended keeps its last values. Let it run longer."
        )

    suspects = [name for name in series_at_period_ends(study) if _may_count_events(name)]
    if suspects and simulator.daily_counts is None:
        yield (
            f"each row of the data is compared with {listing(suspects)} on one day, although the rows are several days "
            f'apart. If that counts each day\'s events, put daily_counts = ["{suspects[0]}"] at the top of the study, '
            "and it is summed over each row's days. If not, put daily_counts = [] there."
        )


def _warn_of_fixed_seeds(study: Study) -> Iterator[str]:
    """Beside an argument `seed` or `rng`, a second seed is fixed on purpose, as for a network."""
    assert study.model.simulator
    signature = study.model.simulator.signature
    for name, argument in signature.arguments.items():
        is_fixed = isinstance(study.points.fixed.get(name), int | float) and name not in study.points.stand_ins
        if is_fixed and _SOUNDS_LIKE_SEED.fullmatch(argument.name) and not signature.takes_seed:
            yield (
                f"{argument.name} has the same value in every replicate, so whatever {study.model.name} draws with it "
                "does not vary, and the errors are too small. Call that argument `seed`, and each replicate gets its "
                "own."
            )


def warn_of_edited_modules(study: Study) -> Iterator[str]:
    if study.model.simulator and study.model.simulator.edited:
        yield (
            f"the runs import your modules anew from their files, so they do not have the values that you had for "
            f"{listing(study.model.simulator.edited)} when you started them. If you have changed those on purpose, "
            "change them in the file or inside the model. If you have edited the file, restart Python."
        )


def _may_count_events(name: str) -> bool:
    return bool(_SOUNDS_LIKE_EVENTS.search(name)) and not _SOUNDS_LIKE_SUM.search(name)
