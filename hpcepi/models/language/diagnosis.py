"""Why a run has failed, in words, from its rates and its compartments at that moment."""

import math
from typing import NamedTuple

from hpcepi.models.language import per_person
from hpcepi.models.language.description import Description
from hpcepi.models.language.flows import Flow
from hpcepi.models.language.methods.binomial import MOST_EVENTS_A_STEP
from hpcepi.models.language.methods.ode import ROUNDING
from hpcepi.models.language.program import Fault

_MOST_COMPARTMENTS_SHOWN = 20


class Evidence(NamedTuple):
    fault: Fault
    time: float
    rates: dict[str, float]  # by flow
    people: dict[str, float]  # by compartment


def diagnose(model: Description, evidence: Evidence) -> str:
    cause = (
        _senseless_rate(model, evidence)
        or _coarse_step(model, evidence)
        or _overdraft(model, evidence)
        or _runaway(model, evidence)
    )
    return f"on day {evidence.time:.4g}, {cause}"


def _describe_state(model: Description, flow: Flow, evidence: Evidence) -> str:
    """All compartments or, if they are many, those that the flow reads or changes."""
    names = list(evidence.people)
    if len(names) > _MOST_COMPARTMENTS_SHOWN:
        concerned = {*flow.change, *model.definitions.names_read(flow.expression)}
        names = [name for name in names if name in concerned] or names[:_MOST_COMPARTMENTS_SHOWN]
    return ", ".join(f"{name} = {evidence.people[name]:.6g}" for name in names)


def _senseless_rate(model: Description, evidence: Evidence) -> str:
    least = -ROUNDING if model.method == "ode" else 0
    for name, rate in evidence.rates.items():
        is_negative = evidence.fault == Fault.BAD_RATE and rate < least
        if is_negative or not math.isfinite(rate):
            state = _describe_state(model, model.flows[name], evidence)
            return f"the flow {name} has the rate {rate:.4g}, with {state}. Keep it finite and at 0 or more."
    return ""


def _coarse_step(model: Description, evidence: Evidence) -> str:
    if evidence.fault != Fault.TOO_COARSE:
        return ""

    def blame(exit_: tuple[str, str]) -> tuple[bool, float]:
        """An overdrawn compartment comes first, and then the fastest flow for each person."""
        name, source = exit_
        people = evidence.people[source]
        return people < 0, abs(evidence.rates[name]) / (abs(people) + ROUNDING)

    exits = [(name, source) for name, flow in model.flows.items() for source in flow.taken]
    if not exits:
        return ""
    name, source = max(exits, key=blame)
    flow = model.flows[name]
    problem = f"the flow {name} drains {source} within one step."
    if per_person.ignores_source(flow, source, model):
        return f"{problem} {per_person.question(flow, source)} If not, make it vanish with {source}."
    if flow.mean:
        return f"{problem} Lower step to less than the stay's mean divided by its shape."
    return f"{problem} Lower step, or make the rate vanish with {source}."


def _overdraft(model: Description, evidence: Evidence) -> str:
    if evidence.fault != Fault.BAD_RATE:
        return ""
    for name, flow in model.flows.items():
        rate = evidence.rates[name]
        for source, count in flow.may_overdraw().items():
            people = evidence.people[source]
            if rate > 0 and people < count:
                return (
                    f"the flow {name} has the rate {rate:.4g} and takes {count} from {source}, which "
                    f"holds {people:g}. {_advise_on_overdraft(model, flow, rate, source, count)}"
                )
    return ""


def _advise_on_overdraft(model: Description, flow: Flow, rate: float, source: str, count: int) -> str:
    guard = f'the rate with "if {source} >= {count} else 0".'
    if not per_person.ignores_source(flow, source, model):
        return f"End {guard}"
    if rate <= 1:  # hardly a number of doses or beds, and the guard would only hide the mistake
        return per_person.question(flow, source)
    return f"{per_person.question(flow, source)} If a fixed number of people a day is meant, end {guard}"


def _runaway(model: Description, evidence: Evidence) -> str:
    name = max(evidence.rates, key=evidence.rates.__getitem__)
    busiest = (
        f"The busiest flow is {name}, with {_describe_state(model, model.flows[name], evidence)}. Bound its growth"
    )
    if evidence.fault == Fault.TOO_MANY_EVENTS:
        return f"the run passes the limit of {model.max_events:,} events. {busiest}, or raise [model] max_events."
    return f"the run passes the limit of {MOST_EVENTS_A_STEP:g} events in a step. {busiest}."
