"""From a model's description to the program that the kernels run."""

from hpcepi.models.language import passes
from hpcepi.models.language.clock import write_clock, write_start
from hpcepi.models.language.description import Description
from hpcepi.models.language.draft import STEP_MIDDLE, Draft
from hpcepi.models.language.methods.binomial import write_binomial
from hpcepi.models.language.methods.exact import list_events
from hpcepi.models.language.methods.ode import write_ode
from hpcepi.models.language.methods.runge_kutta import NOW
from hpcepi.models.language.network import Room
from hpcepi.models.language.program import CLOCK, CONSTANTS, OF_TIME, START, Program, Routines, rate_cell
from hpcepi.models.language.rates import write_rates
from hpcepi.models.language.updates import find_updates
from hpcepi.models.language.watching import write_days, write_observing, write_outcomes

PASSES = (
    passes.hoist_constants,
    passes.hoist_time,
    passes.share_repeats,
    passes.drop_unused,
    passes.fuse_pairs,
    passes.skip_copies,
    find_updates,
)


def lower(
    model: Description,
    room: Room | None = None,
    *,
    keeps_series: bool = True,
    keeps_outcomes: bool = True,
    draws: bool = True,
) -> Program:
    """A program without its series or its outcomes, or with less room, makes the same runs a little faster."""
    program = write_program(model, room, keeps_series=keeps_series, keeps_outcomes=keeps_outcomes, draws=draws)
    for improve in PASSES:
        program = improve(program)
    return program


def write_program(
    model: Description,
    room: Room | None = None,
    *,
    keeps_series: bool = True,
    keeps_outcomes: bool = True,
    draws: bool = True,
) -> Program:
    """Return the program as the model states it, before any pass."""
    draft = Draft(model, room or {}, keeps_series=keeps_series, keeps_outcomes=keeps_outcomes, draws=draws)
    for stage in (CONSTANTS, START, CLOCK, OF_TIME):  # so that these are listed first
        draft.begin(stage)
    write_start(draft)
    rates = write_rates(draft, time=NOW if model.method == "ode" else STEP_MIDDLE)
    events = []
    if model.method == "exact":
        events = list_events(draft, rates)
        step = [*write_clock(draft), CLOCK, OF_TIME]
    else:
        write_step = write_binomial if model.method == "binomial" else write_ode
        step = [*write_step(draft, rates), *write_clock(draft)]
    observe = write_observing(draft)
    series = write_days(draft)
    outcomes = write_outcomes(draft)
    return Program(
        method=model.method,
        parameters=sorted(model.parameters),
        state=draft.state,
        series=series,
        outcomes=outcomes,
        rates=[rate_cell(name) for name in model.rates()],
        checks=draft.checks,
        shapes=draft.shapes,
        data=draft.data,
        stages=draft.stages,
        routines=Routines(rates.parts, step, observe),
        events=events,
        most_events=model.max_events,
    )
