"""From a model's description to the program that the kernels run."""

from hpcepi.models.language import passes
from hpcepi.models.language.clock import write_clock, write_start
from hpcepi.models.language.description import Description
from hpcepi.models.language.draft import Draft
from hpcepi.models.language.methods import binomial, exact, ode
from hpcepi.models.language.program import CLOCK, CONSTANTS, OF_TIME, START, Program, rate_cell
from hpcepi.models.language.updates import find_updates
from hpcepi.models.language.watching import write_watching

PASSES = (
    passes.hoist_constants,
    passes.hoist_time,
    passes.share_repeats,
    passes.drop_unused,
    passes.fuse_pairs,
    passes.skip_copies,
    find_updates,
)


def lower(model: Description, *, keeps_series: bool = True) -> Program:
    """A program that need not keep its series gives the same outcomes a little faster."""
    program = write_program(model, keeps_series=keeps_series)
    for improve in PASSES:
        program = improve(program)
    return program


def write_program(model: Description, *, keeps_series: bool = True) -> Program:
    """Return the program as the model states it, before any pass."""
    draft = Draft(model, keeps_series=keeps_series)
    for stage in (CONSTANTS, START, CLOCK, OF_TIME):  # so that these are listed first
        draft.begin(stage)
    write_start(draft)
    events = []
    if model.method == "exact":
        events = exact.write_exact(draft)
        step = exact.STEP
    elif model.method == "binomial":
        binomial.write_binomial(draft)
        step = binomial.STEP
    else:
        ode.write_ode(draft)
        step = ode.STEP
    write_clock(draft)
    outcomes = write_watching(draft)
    return Program(
        method=model.method,
        parameters=sorted(model.parameters),
        state=draft.state,
        series=list(draft.series.values()) if keeps_series else [],
        outcomes=outcomes,
        rates=[rate_cell(name) for name in model.flows],
        stages=draft.stages,
        step=step,
        events=events,
        most_events=model.max_events,
    )
