"""A step of `ode`: one try over the whole step and, only if that is doubtful, further tries over parts of it."""

import sys

from hpcepi.models.language.draft import STEP_LENGTH, STEP_MIDDLE, Draft
from hpcepi.models.language.methods.halving import write_halving
from hpcepi.models.language.methods.runge_kutta import Span, Try, cells_read_by_rates
from hpcepi.models.language.program import CLOCK, STEP_END, TIME, Branch, Fault, Part, rate_cell
from hpcepi.models.language.rates import Rates, require_sound, total_of

_BEGIN = "begin step"
_TAKE = "take step"


def write_ode(draft: Draft, rates: Rates) -> list[Part]:
    """Return the stages of a step, up to its end."""
    looked_at = cells_read_by_rates(draft)

    def before(cell: str) -> str:
        return f"before({cell})" if cell in looked_at else cell

    whole = Try(draft, rates, "step", Span(TIME, STEP_MIDDLE, STEP_END, STEP_LENGTH), before)
    draft.begin(_BEGIN)
    whole.begin()
    for cell in whole.changes:
        if cell in looked_at:
            draft.set(before(cell), cell)

    draft.begin(whole.stage("first"))
    total = total_of(draft, rates.cells.values())
    in_doubt = [name for name in draft.model.rates() if not draft.model.has_steady_stages(name)]
    limits = require_sound(draft, map(rate_cell, in_doubt), total)
    draft.require([*limits, (total, sys.float_info.max)], Fault.BAD_RATE)
    parts = [CLOCK, _BEGIN, *whole.write()]
    parts.append(Branch(whole.doubtful, write_halving(draft, rates, whole)))

    draft.begin(_TAKE)
    for cell in whole.changes:
        draft.set(cell, draft.formula("max(people, 0)", people=whole.after(cell)))
    for cell, terms in draft.counts().items():
        draft.set(cell, whole.after_moves(cell, cell, terms))
    draft.sum_chains()
    return [*parts, _TAKE]
