"""[model.flows]: what each flow moves, and how fast."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from hpcepi.errors import InputError
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section
from hpcepi.models.language.syntax import Node

MOST_STAGES = 100
_MOST_PEOPLE_AN_EVENT = 10**9


@dataclass(frozen=True)
class Flow:
    change: dict[str, int]  # of each compartment, at each event
    rate: Node | None = None
    # Or a stay in `source`:
    source: str = ""
    mean: Node | None = None
    shape: int = 1
    written: str = field(default="", compare=False)  # the rate as the user wrote it, for messages

    @property
    def expression(self) -> Node:
        """Its rate, or the mean of its stay."""
        expression = self.rate or self.mean
        assert expression
        return expression

    @property
    def taken(self) -> dict[str, int]:
        """How many people each event takes from each compartment."""
        return {name: -net for name, net in self.change.items() if net < 0}

    def may_overdraw(self) -> dict[str, int]:
        """Those of `taken` for which the rate does not plainly vanish when the compartment holds too few."""
        if self.rate is None:
            return {}
        factors = self.rate.operands if self.rate.kind == "product" else (self.rate,)
        return {name: count for name, count in self.taken.items() if count > 1 or Node("name", name) not in factors}


def read_flow(flows: Section, name: str, places: Mapping[str, int], read_expression: Callable[[object], Node]) -> Flow:
    """`places` numbers the model's compartments in their order."""
    flow = flows.section(name, ("from", "to", "rate", "stay"))
    taken = flow.get("from", lambda given: _read_counts(given, places), {})
    given = flow.get("to", lambda given: _read_counts(given, places), {})
    change = {}
    for compartment in sorted({*taken, *given}, key=places.__getitem__):
        if net := given.get(compartment, 0) - taken.get(compartment, 0):
            change[compartment] = net

    if ("rate" in flow) == ("stay" in flow):
        raise InputError(f"{flow.name}: give it a rate or a stay, and not both.")
    if "rate" in flow:
        rate = flow.get("rate", read_expression)
        words = values.show(flow["rate"]).split()
        return Flow(change, rate, written=" ".join(words))

    if list(taken.values()) != [1] or set(taken) & set(given):
        raise InputError(f'{flow.place("stay")}: a stay takes one person out of one compartment, as in from = "E".')
    (source,) = taken
    written = flow["stay"] if isinstance(flow["stay"], Mapping) else {"mean": flow["stay"]}
    stay = Section(written, flow.place("stay"), ("mean", "shape"))
    mean = stay.get("mean", read_expression)
    return Flow(change, source=source, mean=mean, shape=stay.whole("shape", 1, MOST_STAGES, default=1))


def _read_counts(given: object, compartments: Collection[str]) -> dict[str, int]:
    """Read the name of one compartment, or a table of how many people of each."""
    if not isinstance(given, Mapping):
        name = values.text(given)
        if name in compartments:
            return {name: 1}
        given = {name: 1}
    counts = Section(given, "", compartments, "there is no such compartment")
    return {name: counts.whole(name, 1, _MOST_PEOPLE_AN_EVENT) for name in counts}


def count_stages(compartments: Collection[str], flows: Mapping[str, Flow]) -> dict[str, int]:
    """Return how many stages each compartment has. Raises InputError if the flows cannot share them."""
    stages = dict.fromkeys(compartments, 1)
    for name, flow in flows.items():
        if flow.shape == 1:
            continue
        if stages[flow.source] > 1:
            raise InputError(
                f"[model.flows] {name}: {flow.source} has another stay with a shape. "
                "Keep one, and lead it to a short compartment where the paths divide."
            )
        stages[flow.source] = flow.shape

    for name, flow in flows.items():
        staged = [source for source in flow.taken if stages[source] > 1]
        if staged and sum(flow.taken.values()) > 1:
            raise InputError(
                f"[model.flows] {name}: {staged[0]} has a stay with a shape, so take one person at a time."
            )
    return stages
