"""The passes that make a program cheaper to run. None changes a bit of any result."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace

from hpcepi.models.toml.lower.builder import STEP_MIDDLE
from hpcepi.models.toml.lower.ode import NOW
from hpcepi.models.toml.lower.operations import Operation
from hpcepi.models.toml.lower.program import (
    CONSTANTS,
    DAY,
    END_STEP,
    LAST_DAY,
    OBSERVE,
    OF_TIME,
    RATES,
    STEP,
    STEP_END,
    STEPS_A_DAY,
    STOPPED,
    SWITCHED,
    TIME,
    Branch,
    Instruction,
    Operand,
    Program,
    conditions_in,
    is_temporary,
    stages_in,
)

Merge = Callable[[Instruction, Instruction], Instruction | None]

# By the two operations, and the place of the first one's result among the operands of the second.
_FUSED = {
    (Operation.ADD, Operation.ADD, 0): Operation.ADD_TWICE,
    (Operation.ADD, Operation.SUBTRACT, 0): Operation.ADD_SUBTRACT,
    (Operation.MULTIPLY, Operation.MULTIPLY, 0): Operation.MULTIPLY_TWICE,
    (Operation.MULTIPLY, Operation.ADD, 0): Operation.ADD_PRODUCT,
    (Operation.MULTIPLY, Operation.ADD, 1): Operation.ADD_PRODUCT,
    (Operation.MULTIPLY, Operation.SUBTRACT, 1): Operation.SUBTRACT_PRODUCT,
    (Operation.SUBTRACT, Operation.ADD_PRODUCT, 1): Operation.ADD_SCALED_DIFFERENCE,
}

_FEWEST_INSTRUCTIONS = 16  # fewer are always quicker to work out in full
_LARGEST_USEFUL_SHARE = 0.25  # of the stage; an update beyond that is kept as the whole stage


def hoist_constants(program: Program) -> Program:
    """Loop-invariant code motion: work out once what follows from the parameters alone."""
    sources = [CONSTANTS, *(name for name in program.stages if name != CONSTANTS)]
    return _hoist(program, {*program.parameters, *program.data}, sources, CONSTANTS)


def hoist_time(program: Program) -> Program:
    """Work out the parts of rates that follow from the time and the noise only when those change."""
    constants = {instruction.target for instruction in program.stages[CONSTANTS]}
    noise = set(program.state) & {instruction.target for instruction in program.stages[END_STEP]}
    known: set[object] = {*program.parameters, *program.data, *constants, *noise, STEP_MIDDLE, NOW}
    return _hoist(program, known, [RATES], OF_TIME)


def _hoist(program: Program, known: set[object], sources: list[str], destination: str) -> Program:
    """Move the instructions that need only `known` cells, and whose own cell nothing else sets."""
    settings = Counter(instruction.target for instruction in program.instructions())
    settings.update([*program.state, TIME, DAY, STEP])  # these are also set when a run is resumed
    stages = dict(program.stages)
    hoisted = []
    for source in sources:
        stages[source] = []
        for instruction in program.stages[source]:
            needs_only_known = all(operand in known for operand in instruction.operands if isinstance(operand, str))
            if instruction.operation.is_pure and needs_only_known and settings[instruction.target] == 1:
                hoisted.append(instruction)
                known.add(instruction.target)
            else:
                stages[source].append(instruction)
    stages[destination] = hoisted
    return replace(program, stages=stages)


def share_repeats(program: Program) -> Program:
    """Common subexpression elimination: work out only once what a stage needs twice, such as a sum of compartments."""
    substitutes: dict[object, str] = {}
    stages: dict[str, list[Instruction]] = {}
    for name, stage in program.stages.items():  # a hoisted instruction comes before the stages that read it
        stages[name] = []
        versions: Counter[object] = Counter()  # how often each cell has been set
        results: dict[object, str] = {}
        for instruction in stage:
            operands = tuple(substitutes.get(operand, operand) for operand in instruction.operands)
            target = instruction.target
            if instruction.operation.is_pure and is_temporary(target):
                work = (instruction.operation, instruction.table, operands, *(versions[cell] for cell in operands))
                if work in results:
                    substitutes[target] = results[work]
                    continue
                results[work] = str(target)
            versions[target] += 1
            stages[name].append(instruction._replace(operands=operands))
    return replace(program, stages=stages)


def drop_unused(program: Program) -> Program:
    """Dead code elimination: leave out what nothing reads, such as the time in a model whose rates ignore it."""
    wanted: list[Operand] = [*program.state, *program.outcomes, *program.rates]
    wanted += [TIME, DAY, STEP, STEPS_A_DAY, LAST_DAY, STEP_END, STOPPED]
    wanted += [event.rate for event in program.events]
    wanted += conditions_in(program.parts())
    if program.method == "exact":
        wanted.append(SWITCHED)
    operands_of: dict[object, list[Operand]] = {}
    for instruction in program.instructions():
        if instruction.operation.is_pure:
            operands_of.setdefault(instruction.target, []).extend(instruction.operands)
        else:
            wanted.extend(instruction.operands)

    read: set[object] = set()
    while wanted:
        cell = wanted.pop()
        read.add(cell)
        wanted.extend(operands_of.pop(cell, []))
    stages = {
        name: [instruction for instruction in stage if instruction.target in read or not instruction.operation.is_pure]
        for name, stage in program.stages.items()
    }
    return replace(program, stages=stages)


def fuse_pairs(program: Program) -> Program:
    """Make one instruction of two where there is an operation for both, which saves storing a result."""

    def fuse(first: Instruction, second: Instruction) -> Instruction | None:
        place = second.operands.index(str(first.target))
        fused = _FUSED.get((first.operation, second.operation, place))
        if fused is None:
            return None
        other_operands = (*second.operands[:place], *second.operands[place + 1 :])
        return Instruction(fused, second.target, (*first.operands, *other_operands))

    return _merge_neighbours(_merge_neighbours(program, fuse), fuse)  # a fused pair may take in a third


def skip_copies(program: Program) -> Program:
    """Copy coalescing: put a result straight into the cell that it would be copied to."""

    def redirect(first: Instruction, second: Instruction) -> Instruction | None:
        if second.operation != Operation.COPY:
            return None
        if first.operation.reads_other_cells and second.target in first.operands:
            return None
        return first._replace(target=second.target)

    return _merge_neighbours(program, redirect)


def _merge_neighbours(program: Program, merge: Merge) -> Program:
    """Offer `merge` each pair of neighbours of which the second alone reads the result of the first."""
    readings: Counter[object] = Counter()
    for instruction in program.instructions():
        readings.update(instruction.operands)
    readings.update(conditions_in(program.parts()))

    def feeds(first: Instruction, second: Instruction) -> bool:
        return is_temporary(first.target) and readings[first.target] == 1 and first.target in second.operands

    stages: dict[str, list[Instruction]] = {}
    for name, stage in program.stages.items():
        kept = stages[name] = []
        for instruction in stage:
            merged = merge(kept[-1], instruction) if kept and feeds(kept[-1], instruction) else None
            if merged:
                kept[-1] = merged
            else:
                kept.append(instruction)
    return replace(program, stages=stages)


def find_updates(program: Program) -> Program:
    """The dependency graph of Gibson and Bruck (2000): for each event, the instructions that it puts out of date."""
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
