"""The stages that start a run and keep its time."""

from hpcepi.models.language.description import Description
from hpcepi.models.language.draft import STEP_LENGTH, STEP_MIDDLE, Draft
from hpcepi.models.language.event_stages import next_time_cell
from hpcepi.models.language.noise_stages import draw_noise, start_noise
from hpcepi.models.language.program import (
    CLOCK,
    CONSTANTS,
    END_STEP,
    LAST_DAY,
    START,
    STEP,
    STEP_END,
    STEPPED,
    STEPS_A_DAY,
    TIME,
    Operand,
    Part,
)
from hpcepi.models.language.stays import write_delays

_STEP_EDGE = "run.step_edge"
_AT_EDGE = "run.at_edge"


def write_start(draft: Draft) -> None:
    """Every cell of a new run that this leaves alone is 0."""
    model = draft.model
    draft.begin(CONSTANTS)
    draft.set(LAST_DAY, draft.formula("round(days)", days=draft.setting(model.days)))
    if model.method == "exact" and not _follows_time(model):
        draft.set(STEPS_A_DAY, 1.0)
    else:
        draft.set(STEPS_A_DAY, draft.formula("round(1 / step)", step=draft.setting(model.step)))
    draft.set(STEP_LENGTH, draft.formula("1 / steps", steps=STEPS_A_DAY))

    draft.begin(START)
    for name, expression in model.compartments.items():
        size = draft.expression(expression, {**draft.constants, "t": 0.0})
        if expression.kind != "number":  # it may be a hair from whole, or below 0
            size = draft.formula("max(size, 0)" if model.method == "ode" else "abs(round(size))", size=size)
        elif model.method != "ode":
            size = float(round(float(size)))
        first_cell = draft.network.cells_of[name][0]
        if first_cell in draft.network.slots:
            draft.add(first_cell, size)
        else:
            draft.set(first_cell, size)
    draft.sum_chains()
    start_noise(draft)


def _follows_time(model: Description) -> bool:
    """Tell whether anything can change between two events. If not, `exact` needs to stop only at the end of a day."""
    if model.noise or any(flow.is_delay for flow in model.flows.values()):
        return True
    if any(switch.at_least for switch in model.switches.values()):
        return True
    watched = model.conditions()
    watched += [aggregate for aggregate in model.aggregates() if aggregate.word not in ("last", "at")]
    watched += [node for nodes in model.rates().values() for node in nodes]
    return any("t" in model.definitions.names_read(node) for node in watched)


def write_clock(draft: Draft) -> list[Part]:
    """Return the stages that end a step."""
    draft.begin(CLOCK)
    edge = draft.formula("(done + 1) / steps", done=STEP, steps=STEPS_A_DAY)
    draft.set(STEP_MIDDLE, draft.formula("(done + 0.5) / steps", done=STEP, steps=STEPS_A_DAY))
    when: Operand = 1.0
    if draft.model.method == "exact":  # its kernel moves the time on, since only some lanes end a step
        when = _stop_for_events(draft, edge)
    else:
        draft.set(STEP_END, edge)
        draft.begin(END_STEP)
        draft.set(TIME, STEP_END)
        draft.set(STEP, draft.formula("done + 1", done=STEP))
    draft.begin(END_STEP)
    draw_noise(draft, when)
    return [END_STEP, *write_delays(draft, when)]


def _stop_for_events(draft: Draft, edge: Operand) -> str:
    """Make the kernel stop at timed events too. Returns the cell that is true at the real end of a step."""
    times = [next_time_cell(name) for name, event in draft.model.events.items() if event.times]
    stop = edge
    for time in times:
        stop = draft.formula("min(stop, time)", stop=stop, time=time)
    draft.set(STEP_END, stop)
    if not times:
        return STEPPED
    draft.set(_STEP_EDGE, edge)
    draft.begin(END_STEP)
    draft.set(_AT_EDGE, draft.formula("stepped and t >= edge", stepped=STEPPED, t=TIME, edge=_STEP_EDGE))
    draft.set(STEP, draft.formula("done - stepped + at_edge", done=STEP, stepped=STEPPED, at_edge=_AT_EDGE))
    return _AT_EDGE
