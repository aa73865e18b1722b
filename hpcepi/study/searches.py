"""A study with [search]: what each search is told, and the ordinary points that its trials become."""

from collections.abc import Mapping
from typing import Any

from msgspec.structs import replace

from hpcepi.design.points import Lineage, Points, short_digest
from hpcepi.inference.draws import Draws
from hpcepi.methods.fitting.outcome import FitOutcome
from hpcepi.methods.search.schedule import SearchContext
from hpcepi.methods.search.spec import Findings, Trial
from hpcepi.study.spec import Study


def shuffled(draws: Draws, seed: int) -> Draws:
    """A round takes only some, and those must be like the rest."""
    order = sorted(range(len(draws.values)), key=lambda row: short_digest([seed, row]))
    return replace(draws, values=[draws.values[row] for row in order])


def search_context(study: Study, point: int, before_raise: FitOutcome | None = None) -> SearchContext:
    values = study.points.values(point)
    return SearchContext(
        fixed={name: float(values[name]) for name in sorted(values) if isinstance(values[name], int | float)},
        key=study.key_of(study.points.keys[point], "search"),
        draws=len(study.draws.values) if study.draws else 0,
        shares_streams=study.common_random_numbers,
        check=study.first_target(point),
        before_raise=before_raise,
    )


def list_trials(study: Study, point: int, findings: Findings) -> list[Trial]:
    """Return all that its results hold. The checks come last."""
    return [*findings.trials, *findings.list_checks(study.first_target(point))]


def list_stored_trials(study: Study, point: int, findings: Findings) -> list[Trial]:
    """Return those whose runs its folder should have."""
    return [trial for trial in list_trials(study, point, findings) if not trial.has_failed]


def with_trials(study: Study, trials: Mapping[int, list[Trial]]) -> Study:
    """Return the study with a point for each of these, which are by the point of their search.

    A trial that has failed keeps room for one run, and has none.
    """
    assert study.search
    pairs = [(point, trial) for point, own in trials.items() for trial in own]
    points = study.points.take([point for point, _ in pairs])
    columns: dict[str, list[Any]] = {}
    for place, (name, span) in enumerate(study.search.ranges.items()):
        columns[name] = [int(trial.values[place]) if span.is_whole else trial.values[place] for _, trial in pairs]
    chosen: Points = replace(
        points,
        varied=points.varied | columns,
        keys=[short_digest([study.points.keys[point], one.values, one.round, one.first_draw]) for point, one in pairs],
        lineages=[
            Lineage(point, one.round, one.first_draw, 1 if one.has_failed else one.replicates) for point, one in pairs
        ],
    )
    return replace(study, points=chosen, searched=study.points)
