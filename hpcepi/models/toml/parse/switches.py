"""[model.switches], and the order in which they are updated."""

from collections.abc import Mapping
from typing import NamedTuple

from hpcepi.inputs.toml import Section
from hpcepi.models.toml.parse.definitions import Definitions
from hpcepi.models.toml.parse.expressions import Expressions
from hpcepi.models.toml.parse.syntax import Node, number


class Switch(NamedTuple):
    on: Node
    off: Node
    at_least: Node | None  # days


def read_switch(switches: Section, name: str, read: Expressions) -> Switch:
    switch = switches.section(name, ("on", "off", "at_least"))
    on = read.condition(switch, "on")
    off = read.condition(switch, "off", default=number(0))
    return Switch(on, off, read.setting(switch, "at_least", default=None))


def order_of_updates(switches: Mapping[str, Switch], definitions: Definitions) -> list[str]:
    """A switch comes after those that it names. Those that name each other, even in a circle, keep their order."""
    named = {}
    for name, switch in switches.items():
        named[name] = (definitions.names_read(switch.on) | definitions.names_read(switch.off)) & switches.keys()
    behind = {name: _reached_from(name, named) for name in switches}

    order: dict[str, None] = {}
    for name in switches:
        # All that it rests on comes now. A switch rests on more than those that it names, unless they form a circle.
        needed = [other for other in switches if other in behind[name] and other not in order]
        order |= dict.fromkeys(sorted(needed, key=lambda other: len(behind[other])))
    return list(order)


def _reached_from(name: str, named: Mapping[str, set[str]]) -> set[str]:
    """The switch itself, and all that it rests on."""
    reached = {name}
    waiting = [name]
    while waiting:
        new = named[waiting.pop()] - reached
        reached |= new
        waiting.extend(new)
    return reached
