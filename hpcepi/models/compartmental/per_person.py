"""A rate written for one person, as in a textbook, where hpcepi expects the events of the whole compartment."""

import re
from collections.abc import Iterator

from hpcepi.models.compartmental.description import Description, Flow


def ignores_source(flow: Flow, source: str) -> bool:
    """Whether the flow takes single people from this compartment, at a rate that does not depend on its size."""
    taken = {name: net for name, net in flow.change.items() if net < 0}
    return flow.rate is not None and taken == {source: -1} and source not in flow.rate.names()


def question(flow: Flow, source: str) -> str:
    assert flow.rate
    if flow.rate.kind in ("sum", "if") or "%" in flow.written:
        meant = f"({flow.written}) * {source}"
    elif flow.rate.kind == "product" and re.match(r"1(\.0*)? ?/", flow.written):
        meant = f"{source} / {flow.written.partition('/')[2].strip()}"
    else:
        meant = f"{flow.written} * {source}"
    return f'A rate counts the events a day in the whole compartment, not for each person. Did you mean "{meant}"?'


def warn_of_rates(model: Description) -> Iterator[str]:
    """A compartment that fills, and that only empties at rates which cannot follow its size, is hardly ever meant."""
    for source in model.compartments:
        fills = any(flow.change.get(source, 0) > 0 for flow in model.flows.values())
        exits = {name: flow for name, flow in model.flows.items() if flow.change.get(source, 0) < 0}
        if not fills or not all(_is_constant_drain(flow, source, model) for flow in exits.values()):
            continue
        for name, flow in exits.items():
            yield (
                f"[model.flows] {name} takes {flow.written} people a day from {source} at every point, however many "
                f"it holds. {question(flow, source)} If a fixed number is meant, stop it once {source} is empty."
            )


def _is_constant_drain(flow: Flow, source: str, model: Description) -> bool:
    return ignores_source(flow, source) and flow.rate is not None and flow.rate.names() <= model.parameters
