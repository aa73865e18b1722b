"""[data.observe]: the distribution of each column of a data file, such as poisson(rho * onset)."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from hpcepi.errors import InputError, counted, suggest
from hpcepi.inputs import values
from hpcepi.models.toml.parse.syntax import Node, parse_call

ARGUMENTS = {
    "poisson": ("mean",),
    "negative_binomial": ("mean", "size"),
    "binomial": ("n", "p"),
    "normal": ("mean", "sd"),
    "lognormal": ("meanlog", "sdlog"),
    "rounded_normal": ("mean", "sd"),
}
OF_COUNTS = ("poisson", "negative_binomial", "binomial", "rounded_normal")


class Observation(NamedTuple):
    distribution: str
    arguments: tuple[Node, ...]

    def names(self) -> set[str]:
        return set().union(*(argument.names() for argument in self.arguments))


def read_observation(given: object, check: Callable[[Node], Node] = lambda node: node) -> Observation:
    """Each argument goes through `check`. It may be given by its name, as in size = 10."""
    written, unnamed, named = parse_call(values.text(given), example="poisson(rho * onset)")
    distribution = values.match(written, ARGUMENTS)
    if distribution is None:
        raise InputError(f"{written}: there is no such distribution. {suggest(written, ARGUMENTS)}")
    arguments = in_order(distribution, ARGUMENTS[distribution], unnamed, named)
    return Observation(distribution, tuple(map(check, arguments)))


def in_order(function: str, expected: tuple[str, ...], unnamed: list[Node], named: Mapping[str, Node]) -> list[Node]:
    """Return the arguments of a call in the order of the `expected` names. Raises InputError if they do not fit."""
    usage = f"Write {function}({', '.join(expected)})."
    count = len(unnamed) + len(named)
    if count != len(expected):
        raise InputError(f"{function} takes {counted(len(expected), 'argument')}, not {count}. {usage}")
    rest = expected[len(unnamed) :]
    for name in named:
        if name not in rest:
            raise InputError(f"{function} has no further argument {name}. {usage}")
    return [*unnamed, *(named[name] for name in rest)]
