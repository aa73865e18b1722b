"""The pass that finds which rates each event of `exact` puts out of date."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from hpcepi.models.language.program import OBSERVE, RATES, Branch, Program, stages_in

_FEWEST_INSTRUCTIONS = 16  # fewer are always quicker to work out in full
_LARGEST_USEFUL_SHARE = 0.25  # of the stage; an update beyond that is kept as the whole stage


def find_updates(program: Program) -> Program:
    """List for each event the instructions that depend on the cells that it changes."""
    rates = program.stages[RATES]
    if program.method != "exact" or len(rates) < _FEWEST_INSTRUCTIONS:
        return program
    if program.shapes or any(isinstance(part, Branch) for part in [*program.routines.step, *program.routines.observe]):
        return program  # an array is worked out as a whole, and the model's own events may change anything
    readers: dict[object, list[int]] = defaultdict(list)
    for place, instruction in enumerate(rates):
        for operand in instruction.operands:
            readers[operand].append(place)
    everything = list(range(len(rates)))
    most = _LARGEST_USEFUL_SHARE * len(rates)

    def dependents(cells: Iterable[object]) -> list[int]:
        found: set[int] = set()
        changed = list(cells)
        while changed and len(found) <= most:
            for place in readers.get(changed.pop(), []):
                if place not in found:
                    found.add(place)
                    changed.append(rates[place].target)
        return sorted(found) if len(found) <= most else everything

    set_at_step_end = [target for name in stages_in(program.routines.step) for _, target, *_ in program.stages[name]]
    set_by_switches = [instruction.target for instruction in program.stages[OBSERVE]]
    updates = [dependents(change.cell for change in event.changes) for event in program.events]
    return replace(program, updates=[*updates, dependents(set_at_step_end), dependents(set_by_switches)])
