"""The stages that start a run and keep its time, with the noise that is drawn at each step."""

from hpcepi.models.language.description import Description
from hpcepi.models.language.draft import STEP_LENGTH, STEP_MIDDLE, Draft
from hpcepi.models.language.operations import Operation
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
    noisy_cell,
)
from hpcepi.models.language.syntax import Node

# The law of a step of the CIR process, as `rng.cir.transition` works it out.
_DECAY = "exp(-nu * h)"
_SPAN = "-expm1(-nu * h) / nu if nu * h > 0 else h"
_SCALE = "0 if variance < 1e-100 else 0.25 * variance * span"
_DEGREES = "0 if variance < 1e-100 else 4 * nu * mu / variance"


def write_start(draft: Draft) -> None:
    """Every cell of a new run that this leaves alone is 0."""
    model = draft.model
    draft.begin(CONSTANTS)
    draft.set(LAST_DAY, draft.formula("round(days)", days=draft.value(model.days, draft.constants)))
    if model.method == "exact" and not _follows_time(model):
        draft.set(STEPS_A_DAY, 1.0)
    else:
        draft.set(STEPS_A_DAY, draft.formula("round(1 / step)", step=draft.value(model.step, draft.constants)))
    draft.set(STEP_LENGTH, draft.formula("1 / steps", steps=STEPS_A_DAY))

    draft.begin(START)
    for name, expression in model.compartments.items():
        size = draft.expression(expression, {**draft.constants, "t": 0.0})
        if model.method != "ode" and expression.kind != "number":
            size = draft.formula("abs(round(size))", size=size)  # it may be a hair from whole, or be -0
        elif model.method != "ode":
            size = float(round(float(size)))
        draft.set(draft.network.cells_of[name][0], size)
    draft.sum_chains()
    for name in model.noise:
        draft.set(noisy_cell(name), name)


def _follows_time(model: Description) -> bool:
    """Tell whether anything can change between two events. If not, `exact` needs to stop only at the end of a day."""
    watched: list[Node | None] = [model.stop_when]
    watched += [aggregate for aggregate in model.aggregates() if aggregate.word not in ("last", "at")]
    for switch in model.switches.values():
        watched += [switch.on, switch.off]
    for flow in model.flows.values():
        watched.append(flow.expression)
    return bool(model.noise) or any("t" in model.definitions.names_read(node) for node in watched if node)


def write_clock(draft: Draft) -> None:
    draft.begin(CLOCK)
    draft.set(STEP_END, draft.formula("(done + 1) / steps", done=STEP, steps=STEPS_A_DAY))
    draft.set(STEP_MIDDLE, draft.formula("(done + 0.5) / steps", done=STEP, steps=STEPS_A_DAY))

    draft.begin(END_STEP)
    if draft.model.method == "exact":  # its kernel moves the time on, since only some lanes end a step
        _draw_noise(draft, when=STEPPED)
    else:
        draft.set(TIME, STEP_END)
        draft.set(STEP, draft.formula("done + 1", done=STEP))
        _draw_noise(draft, when=1.0)


def _draw_noise(draft: Draft, when: Operand) -> None:
    for name, noise in draft.model.noise.items():
        nu = draft.value(noise.nu, draft.constants)
        variance = draft.formula("sigma * sigma", sigma=draft.value(noise.sigma, draft.constants))
        decay = draft.formula(_DECAY, nu=nu, h=STEP_LENGTH)
        span = draft.formula(_SPAN, nu=nu, h=STEP_LENGTH)
        scale = draft.formula(_SCALE, variance=variance, span=span)
        degrees = draft.formula(_DEGREES, variance=variance, nu=nu, mu=name)
        cell = noisy_cell(name)
        draft.set(cell, draft.apply(Operation.DRAW_CIR, when, cell, name, decay, scale, degrees))
