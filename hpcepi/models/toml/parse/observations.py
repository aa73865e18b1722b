"""The lines of [data.observe], such as poisson(rho * onset). A model knows their arguments, and `data/` the rest."""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

from hpcepi.errors import InputError, located, suggest
from hpcepi.inputs import values
from hpcepi.models.interface import Model
from hpcepi.models.toml.parse.syntax import Node, parse_call

_ONLY_FOR_TOML = ("aggregate", "text", "select", "over", "index", "each", "recent", "@")


class Observation(NamedTuple):
    distribution: str  # as it is written
    unnamed: list[Node]
    named: dict[str, Node]  # as in size = 10

    @property
    def arguments(self) -> list[Node]:
        return [*self.unnamed, *self.named.values()]


def read_observation(given: object, check: Callable[[Node], Node] = lambda node: node) -> Observation:
    """Each argument goes through `check`."""
    distribution, unnamed, named = parse_call(values.text(given), example="poisson(rho * onset)")
    return Observation(distribution, list(map(check, unnamed)), {name: check(node) for name, node in named.items()})


def names_observed(observe: Mapping[str, str]) -> set[str]:
    """Return all names in these lines."""
    arguments = [argument for text in observe.values() for argument in read_observation(text).arguments]
    return set().union(*(argument.names() for argument in arguments))


def find_observation_parameters(model: Model, observe: Mapping[str, str], offered: Collection[str]) -> list[str]:
    """For a model in Python: the names in [data.observe] that it does not know, to which the study gives values."""
    known = [*model.series, *model.parameters, "t", "pi"]
    found = set()

    def check(argument: Node) -> Node:
        if argument.find(*_ONLY_FOR_TOML):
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
