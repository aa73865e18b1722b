"""Reading the expressions of a model, and keeping a list of them with their places."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, NamedTuple

from hpcepi.errors import located
from hpcepi.inputs import values
from hpcepi.inputs.toml import REQUIRED, Section
from hpcepi.models.toml.parse.name_rules import Vocabulary
from hpcepi.models.toml.parse.syntax import Node


class Role(Enum):
    """What an expression's strata must be."""

    ANY = auto()
    NUMBER = auto()  # it has none
    BY_CELL = auto()  # it is no matrix, and serves every cell with its labels
    PEOPLE = auto()  # it counts people, so it must say how many in each cell
    RATE = auto()  # likewise, but it counts people a day


class Expression(NamedTuple):
    place: str
    node: Node
    role: Role


class Expressions:
    """Each method reads a key of a table. An absent key gives the default as it is."""

    def __init__(self, names: Vocabulary) -> None:
        self.names = names
        self.all: list[Expression] = []

    def setting(self, table: Section, key: str, role: Role = Role.BY_CELL, default: Any = REQUIRED) -> Node:
        """An expression on parameters."""
        return self.read(table, key, self.names.read_setting, role, default)

    def changing(self, table: Section, key: str, role: Role = Role.BY_CELL, default: Any = REQUIRED) -> Node:
        """One that may follow the run."""
        return self.read(table, key, self.names.read_changing, role, default)

    def condition(self, table: Section, key: str, role: Role = Role.BY_CELL, default: Any = REQUIRED) -> Node:
        """One that may also name the counts of flows."""
        return self.read(table, key, self.names.read_condition, role, default)

    def read(
        self, table: Section, key: str, read: Callable[[object], Node], role: Role, default: Any = REQUIRED
    ) -> Node:
        node = table.get(key, read, default)
        if key in table:
            self.all.append(Expression(table.place(key), node, role))
        return node

    def listed_setting(self, place: str, given: object, role: Role) -> Node:
        """An expression on parameters that is an item of a list."""
        with located(place):
            node = self.names.read_setting(given)
        self.all.append(Expression(place, node, role))
        return node


def as_written(given: object) -> str:
    return " ".join(values.show(given).split())
