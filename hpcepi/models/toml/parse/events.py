"""[model.events]: what happens at one moment, on a day or when a condition turns true."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from hpcepi.errors import InputError
from hpcepi.inputs.dates import as_day
from hpcepi.inputs.toml import Section
from hpcepi.models.toml.inputs.model_data import ModelData
from hpcepi.models.toml.parse.expressions import ExpressionReader, Role
from hpcepi.models.toml.parse.flows import NO_COMPARTMENT, read_compartment, read_only, read_stratum
from hpcepi.models.toml.parse.syntax import Node, number

_KEYS = ("at", "every", "when", "from", "to", "share", "count", "set", "along", "only")


@dataclass(frozen=True)
class Event:
    # When it is due:
    times: tuple[Node, ...] = ()
    every: Node | None = None
    when: Node | None = None
    # It takes a share or a count from `source` to `target`, either of which may be absent:
    source: str = ""
    target: str = ""
    share: Node | None = None
    count: Node | None = None
    # Or it sets compartments:
    sizes: dict[str, Node] = field(default_factory=dict)
    # Or it takes a share of some compartments to the next label of a stratum:
    along: str = ""
    compartments: tuple[str, ...] = ()

    @property
    def timing(self) -> list[Node]:
        """The expressions of `at` and `every`."""
        return [node for node in (*self.times, self.every) if node]

    def may_add_to(self, watched: Collection[str]) -> bool:
        """Tell whether it can bring people from outside, or into one of these compartments."""
        if self.sizes:
            return any(size != number(0) for size in self.sizes.values())
        return bool(self.target) and (not self.source or self.target in watched)


def read_event(
    events: Section, name: str, compartments: Collection[str], data: ModelData, read: ExpressionReader
) -> Event:
    table = events.section(name, _KEYS)
    event = _read_timing(table, data, read)
    if "set" in table:
        _refuse_beside(table, "set", ("from", "to", "share", "count", "along", "only"))
        sizes = table.section("set", compartments, NO_COMPARTMENT)
        if not list(sizes):
            raise InputError(f"{sizes.name}: it is empty. Write it as in set = {{ I = 0 }}.")
        return replace(event, sizes={key: read.changing(sizes, key, Role.PEOPLE) for key in sizes})
    if "along" in table:
        _refuse_beside(table, "along", ("from", "to", "count"))
        share = read.changing(table, "share", default=number(1))
        along = read_stratum(table, "along", data.strata)
        return replace(event, along=along, share=share, compartments=read_only(table, compartments))
    return _read_transfer(table, event, compartments, read)


def _refuse_beside(table: Section, key: str, others: Collection[str]) -> None:
    for other in others:
        if other in table:
            raise InputError(f"{table.place(other)}: it does not go with `{key}`. Drop one, or write two events.")


def _read_timing(table: Section, data: ModelData, read: ExpressionReader) -> Event:
    if ("at" in table) == ("when" in table):
        raise InputError(f'{table.name}: give it one of `at` and `when`, as in at = 30 or when = "I > 50".')
    if "when" in table:
        _refuse_beside(table, "when", ["every"])
        return Event(when=read.condition(table, "when"))

    given = table["at"]
    with table.at("at"):
        items = given if isinstance(given, list | tuple | np.ndarray) else [given]
        days = [as_day(item, data.start) for item in items]
        if not days:
            raise InputError("the list is empty. Give it a day.")
    times = tuple(read.listed_setting(table.place("at"), day) for day in days)
    return Event(times, every=read.setting(table, "every", Role.NUMBER, None))


def _read_transfer(table: Section, event: Event, compartments: Collection[str], read: ExpressionReader) -> Event:
    if "only" in table:
        raise InputError(f"{table.place('only')}: it goes with `along`. Name the compartment in `from`.")
    source = table.get("from", lambda given: read_compartment(given, compartments), "")
    target = table.get("to", lambda given: read_compartment(given, compartments), "")
    if source == target:
        raise InputError(f"{table.name}: it moves nobody. Give it `from` or `to` or both, or `set`, or `along`.")
    if ("share" in table) == ("count" in table):
        raise InputError(f"{table.name}: give it one of `share` and `count`, as in share = 0.8 or count = 5.")
    if "share" in table and not source:
        raise InputError(f"{table.place('share')}: a share of whom? Add `from`, or give a `count`.")
    share = read.changing(table, "share", default=None)
    count = read.changing(table, "count", Role.PEOPLE, None)
    return replace(event, source=source, target=target, share=share, count=count)
