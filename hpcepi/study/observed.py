"""What [data] needs to know of a model, and whether [data.observe] suits it."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from itertools import product

from hpcepi.data.spec import DATA_KEYS
from hpcepi.design.points import Points
from hpcepi.errors import InputError, located, suggest
from hpcepi.inputs.dates import read_date
from hpcepi.inputs.toml import Section
from hpcepi.models.interface import MOST_DAYS, Model
from hpcepi.models.toml.parse.observations import read_observation
from hpcepi.models.toml.parse.strata_rules import describe_over
from hpcepi.models.toml.parse.syntax import Node
from hpcepi.study.models import read_description
from hpcepi.study.spec import ModelSource

_ONLY_FOR_TOML = ("aggregate", "text", "select", "over", "index", "each", "recent", "@")


@dataclass(frozen=True)
class ObservedModel:
    start: date | None
    strata: dict[str, list[str]]
    strata_of_columns: dict[str, tuple[str, ...]]  # those of each column's distribution
    counts_events: bool  # whether a flow is observed, so that periods matter
    earliest_last_day: int  # of any point
    latest_last_day: int | None

    def combinations(self, over: list[str]) -> Iterator[tuple[str, ...]]:
        return product(*(self.strata[name] for name in over))

    def check_strata(self, over: list[str]) -> None:
        for column, own in self.strata_of_columns.items():
            if list(own) == over:
                continue
            of_file = f"the file's values are over {' × '.join(over)}" if over else "the file has one value at a time"
            if extra := [name for name in own if name not in over]:
                fix = f'Sum it, as in sum(…, {extra[0]}), or name a column of labels with over = ["{extra[0]}"].'
            else:
                fix = (
                    "To observe totals and labels together, remove `over`, give each label a column of its own, and "
                    f"pick it as in onset[{over[0]} = '{self.strata[over[0]][0]}']."
                )
            raise InputError(f"[data.observe] {column}: it {describe_over(own)}, but {of_file}. {fix}")


def describe_observed(
    top: Section, source: ModelSource, model: Model, points: Points, observe: Mapping[str, str]
) -> ObservedModel:
    table = top.section("data", DATA_KEYS)
    last_days = {model.last_day(points.values(point)) for point in range(len(points))}
    known_days = [day for day in last_days if day is not None]
    days = (min(known_days, default=MOST_DAYS), max(known_days, default=None))
    if source.kind != "toml":
        names = set().union(*(read_observation(text).names() for text in observe.values()))
        counts_events = not names.isdisjoint(model.daily_counts)
        return ObservedModel(table.get("start", read_date, None), {}, {}, counts_events, *days)

    if "start" in table:
        raise InputError("[data] start: a model in TOML has its own. Move the line under [model].")
    description = read_description(source)
    rules = description.strata_rules
    of_columns = {
        column: rules.joined(*map(rules.of, observation.arguments))
        for column, observation in description.observed.items()
    }
    counts_events = not description.names_observed().isdisjoint(description.counted)
    return ObservedModel(description.data.start, description.strata.as_lists(), of_columns, counts_events, *days)


def find_observation_parameters(model: Model, observe: Mapping[str, str], offered: Collection[str]) -> list[str]:
    """For a model in Python: the names in [data.observe] that it does not know, to which the study gives values."""
    known = [*model.series, *model.parameters, "t", "pi"]
    found = set()

    def check(argument: Node) -> Node:
        for node in argument.walk():
            if node.kind in _ONLY_FOR_TOML:
                raise InputError("for a model in Python it can hold only arithmetic on its series and parameters.")
        for name in sorted(argument.names()):
            if name in model.parameters and name not in model.series:
                if not isinstance(model.parameters[name].default, int | float | None):
                    raise InputError(f"the parameter {name} is no number. Use one that is.")
            elif name not in known and name not in offered:
                raise InputError(
                    f"{name}: the model has no such series. {suggest(name, model.series)} A new parameter goes under "
                    "[parameters]."
                )
            elif name not in known:
                found.add(name)
        return argument

    for column, text in observe.items():
        with located(f"[data.observe] {column}"):
            read_observation(text, check)
    return sorted(found)
