"""[model.flows] and [model.moves]: who goes where, and how fast."""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from hpcepi.errors import InputError
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section
from hpcepi.models.toml.inputs.model_data import Strata
from hpcepi.models.toml.parse.expressions import ExpressionReader, Role
from hpcepi.models.toml.parse.syntax import Node, named, number

MOST_STAGES = 100
NEARLY_WHOLE = 1e-9  # a shape this near to a whole number is one
FLOW_KEYS = ("from", "to", "shares", "rate", "stay")
NO_COMPARTMENT = "there is no such compartment"
_MOST_PEOPLE_AN_EVENT = 10**9


@dataclass(frozen=True)
class Flow:
    change: dict[str, int]  # of each compartment, at each event, apart from where `shares` lead
    rate: Node | None = None
    # Or a stay in `source`:
    source: str = ""
    mean: Node | None = None
    shape: float | Node = 1  # an expression if it follows from the parameters
    is_delay: bool = False  # then everybody stays for just the mean
    shares: dict[str, Node] = field(default_factory=dict)  # by the compartment that each leads to
    written: str = field(default="", compare=False)  # the rate as the user wrote it, for messages

    @property
    def expression(self) -> Node:
        """Its rate, or the mean of its stay."""
        expression = self.rate or self.mean
        assert expression
        return expression

    @property
    def has_stages(self) -> bool:
        """Whether it divides its source into stages."""
        return self.is_delay or self.shape != 1

    @property
    def taken(self) -> dict[str, int]:
        """How many people each event takes from each compartment."""
        return {name: -net for name, net in self.change.items() if net < 0}

    def may_overdraw(self) -> dict[str, int]:
        """Those of `taken` for which the rate does not plainly vanish when the compartment holds too few."""
        if self.rate is None:
            return {}
        factors = self.rate.operands if self.rate.kind == "product" else (self.rate,)
        return {name: count for name, count in self.taken.items() if count > 1 or named(name) not in factors}


@dataclass(frozen=True)
class Move:
    stratum: str
    is_across: bool  # by a matrix; or else along, to the next label
    rate: Node  # for each person
    compartments: tuple[str, ...]


def read_flow(flows: Section, name: str, places: Mapping[str, int], expressions: ExpressionReader) -> Flow:
    """`places` numbers the model's compartments in their order."""
    flow = flows.section(name, FLOW_KEYS)
    taken = flow.get("from", lambda given: _read_counts(given, places), {})
    given = flow.get("to", lambda given: _read_counts(given, places), {})
    change = {}
    for compartment in sorted({*taken, *given}, key=places.__getitem__):
        if net := given.get(compartment, 0) - taken.get(compartment, 0):
            change[compartment] = net
    shares = _read_shares(flow, places, taken, expressions)

    if ("rate" in flow) == ("stay" in flow):
        raise InputError(f"{flow.name}: give it a rate or a stay, and not both.")
    if "rate" in flow:
        rate = expressions.changing(flow, "rate", Role.RATE)
        return Flow(change, rate, shares=shares, written=" ".join(values.show(flow["rate"]).split()))

    if list(taken.values()) != [1] or set(taken) & set(given):
        raise InputError(f'{flow.place("stay")}: a stay takes one person out of one compartment, as in from = "E".')
    (source,) = taken
    written = flow["stay"] if isinstance(flow["stay"], Mapping) else {"mean": flow["stay"]}
    stay = Section(written, flow.place("stay"), ("mean", "shape", "sd", "exactly"))
    if "exactly" in stay:
        if len(list(stay)) > 1:
            raise InputError(f"{stay.name}: `exactly` is a fixed delay. Give it no mean, shape or sd.")
        return Flow(change, source=source, mean=expressions.setting(stay, "exactly"), is_delay=True, shares=shares)
    mean = expressions.setting(stay, "mean") if "sd" in stay else expressions.changing(stay, "mean")
    return Flow(change, source=source, mean=mean, shape=_read_shape(stay, mean, expressions), shares=shares)


def _read_counts(given: object, compartments: Collection[str]) -> dict[str, int]:
    """Read the name of one compartment, or a table of how many people of each."""
    if not isinstance(given, Mapping):
        name = values.text(given)
        if name in compartments:
            return {name: 1}
        given = {name: 1}
    counts = Section(given, "", compartments, NO_COMPARTMENT)
    return {name: counts.whole(name, 1, _MOST_PEOPLE_AN_EVENT) for name in counts}


def _read_shares(
    flow: Section, compartments: Collection[str], taken: Collection[str], expressions: ExpressionReader
) -> dict[str, Node]:
    if "shares" not in flow:
        return {}
    table = flow.section("shares", compartments, NO_COMPARTMENT)
    if "to" in flow or not list(table):
        raise InputError(f'{table.name}: they take the place of `to`, as in shares = {{ H = "p", R = "1 - p" }}.')
    for name in table:
        if name in taken:
            raise InputError(f"{table.place(name)}: the flow comes from there. Lead that share to another compartment.")
    return {name: expressions.changing(table, name) for name in table}


def _read_shape(stay: Section, mean: Node, expressions: ExpressionReader) -> float | Node:
    if "sd" in stay and "shape" in stay:
        raise InputError(f"{stay.name}: each of sd and shape follows from the other. Keep one.")
    if "sd" in stay:
        ratio = Node("product", operands=(mean, Node("divisor", operands=(expressions.setting(stay, "sd"),))))
        return Node("call", "pow", (ratio, number(2)))
    if "shape" not in stay:
        return 1
    with suppress(InputError):
        shape = values.number(stay["shape"])
        if abs(shape - round(shape)) <= NEARLY_WHOLE:
            shape = round(shape)
        if 1 <= shape <= MOST_STAGES:
            return shape
    return expressions.setting(stay, "shape")  # whose range is checked with the other settings


def find_stays(flows: Mapping[str, Flow]) -> dict[str, str]:
    """Return, for each compartment with stages, the flow that makes them. Raises InputError if flows clash there."""
    stays: dict[str, str] = {}
    for name, flow in flows.items():
        if not flow.has_stages:
            continue
        if flow.source in stays:
            raise InputError(
                f"[model.flows] {name}: {flow.source} has another stay with a shape. "
                "Keep one, and divide its people with `shares`."
            )
        stays[flow.source] = name

    for name, flow in flows.items():
        staged = [source for source in flow.taken if source in stays]
        if staged and sum(flow.taken.values()) > 1:
            raise InputError(
                f"[model.flows] {name}: {staged[0]} has a stay with a shape, so take one person at a time."
            )
    return stays


def fixed_stages(flow: Flow) -> int:
    """The number of a flow's stages, or 1 if that follows from the parameters."""
    return 1 if isinstance(flow.shape, Node) else math.ceil(flow.shape)


def read_move(moves: Section, name: str, compartments: Collection[str], strata: Strata, read: ExpressionReader) -> Move:
    move = moves.section(name, ("across", "along", "rate", "only"))
    if ("across" in move) == ("along" in move):
        raise InputError(f'{move.name}: give it one of `across` and `along`, as in along = "age".')
    is_across = "across" in move
    stratum = read_stratum(move, "across" if is_across else "along", strata)
    rate = read.changing(move, "rate", Role.ANY if is_across else Role.BY_CELL)
    return Move(stratum, is_across, rate, read_only(move, compartments))


def read_stratum(table: Section, key: str, strata: Strata) -> str:
    return table.get(key, lambda given: strata.require(values.text(given)))


def read_compartment(given: object, compartments: Collection[str]) -> str:
    return values.choice(given, compartments, f"there is no compartment {values.show(given)}")


def read_only(table: Section, compartments: Collection[str]) -> tuple[str, ...]:
    """Read the compartments that a move is for, and return them in the model's order."""

    def read(given: object) -> list[str]:
        names = [read_compartment(name, compartments) for name in values.names(given)]
        if not names:
            raise InputError("the list is empty. Name some compartments, or leave it out for all.")
        return names

    chosen = table.get("only", read, compartments)
    return tuple(name for name in compartments if name in chosen)
