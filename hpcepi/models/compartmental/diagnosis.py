"""Why a kernel gave up, from the rates and the compartments that it left as evidence."""

import math

from hpcepi.models.compartmental import methods, per_person
from hpcepi.models.compartmental.description import Description, Flow
from hpcepi.models.compartmental.network import Network


def diagnose(model: Description, reason: int, evidence: list[float]) -> str:
    rates = dict(zip(model.flows, evidence, strict=False))
    people = dict(zip(model.compartments, evidence[len(rates) :], strict=True))
    state = ", ".join(f"{name} = {count:.6g}" for name, count in people.items())
    for name, rate in rates.items():
        if not math.isfinite(rate) or (
            reason == methods.BAD_RATE and rate < -methods.ODE_NOISE * (model.method == "ode")
        ):
            return f"the flow {name} has the rate {rate:.4g}, with {state}. Keep it finite and at 0 or more."
    if reason == methods.TOO_COARSE:
        exits = [(name, source) for name, flow in model.flows.items() for source, net in flow.change.items() if net < 0]
        name, source = max(
            exits, key=lambda pair: (people[pair[1]] < 0, abs(rates[pair[0]]) / (abs(people[pair[1]]) + 1e-9))
        )
        problem = f"the flow {name} drains {source} within one step."
        if per_person.ignores_source(model.flows[name], source):
            return f"{problem} {per_person.question(model.flows[name], source)} If not, make it vanish with {source}."
        return f"{problem} Lower step, or make the rate vanish with {source}."
    for j, source, count in Network(model).may_drain():
        if reason == methods.BAD_RATE and evidence[j] > 0 and people[source] < count:
            name = list(rates)[j]
            return (
                f"the flow {name} has the rate {evidence[j]:.4g} and takes {count} from {source}, which "
                f"holds {people[source]:g}. {_advise_on_overdraft(model.flows[name], evidence[j], source, count)}"
            )
    busiest = f"The busiest flow is {max(rates, key=rates.__getitem__)}, with {state}. Bound its growth"
    if reason == methods.TOO_MANY_EVENTS:
        return f"the run passes the limit of {model.max_events:,} events. {busiest}, or raise [model] max_events."
    return f"the run passes the limit of {methods.MOST_EVENTS_A_STEP:g} events in a step. {busiest}."


def _advise_on_overdraft(flow: Flow, rate: float, source: str, count: int) -> str:
    guard = f'the rate with "if {source} >= {count} else 0".'
    if not per_person.ignores_source(flow, source):
        return f"End {guard}"
    if rate <= 1:  # hardly a number of doses or beds, and the guard would only hide the mistake
        return per_person.question(flow, source)
    return f"{per_person.question(flow, source)} If a fixed number of people a day is meant, end {guard}"
