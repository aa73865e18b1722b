import numpy as np
import pytest

from hpcepi.models.toml.lanes.runs import Runner
from hpcepi.models.toml.lower import passes
from hpcepi.models.toml.lower.explanation import explain
from hpcepi.models.toml.lower.lowering import PASSES, lower, write_program
from hpcepi.models.toml.lower.operations import Operation
from hpcepi.models.toml.lower.program import CONSTANTS, OF_TIME, RATES
from hpcepi.models.toml.parse.description import METHODS, Description
from hpcepi.rng.cir import transition
from tests.models.support import everything, new_streams, released, ring_of_towns, seir
from tests.released.pins import NAMES
from tests.support import cli, write


def lowered(method="exact", rates=None, **options):
    model = seir(method)
    for flow, rate in (rates or {}).items():
        model["flows"][flow]["rate"] = rate
    return lower(Description(model, ["N", "beta"]), **options)


def operations(program, stage):
    return [instruction.operation for instruction in program.stages[stage]]


@pytest.mark.parametrize("name", NAMES)
def test_no_pass_changes_a_bit(name):
    model, parameters = released(name, runs=20)
    program = write_program(model)
    expected = everything(Runner(program), parameters)
    for improve in PASSES:
        program = improve(program)
        assert everything(Runner(program), parameters) == expected, improve.__name__


@pytest.mark.parametrize("method", METHODS)
def test_an_seirs_rates_take_three_instructions_and_no_division(method):
    assert operations(lowered(method), RATES) == [Operation.MULTIPLY_TWICE, Operation.MULTIPLY, Operation.MULTIPLY]


def test_work_is_staged_by_what_it_depends_on():
    program = lowered(rates={"infection": "exp(beta) * (1 + cos(t)) * S * sqrt(I) / N"})
    assert Operation.EXP in operations(program, CONSTANTS)
    assert operations(program, OF_TIME) == [Operation.COS, Operation.ADD, Operation.MULTIPLY]
    assert Operation.SQRT in operations(program, RATES)
    assert not {Operation.EXP, Operation.COS} & set(operations(program, RATES))


def test_a_repeated_sum_is_worked_out_once():
    program = lowered(rates={"infection": "beta * S * I / (S + E + I + R)", "onset": "E * N / (S + E + I + R)"})
    sums = [operation for operation in operations(program, RATES) if "ADD" in operation.name]
    assert sums == [Operation.ADD_TWICE, Operation.ADD]


def test_what_nothing_reads_is_dropped():
    def targets(program):
        return {instruction.target for instruction in program.instructions()}

    written = write_program(Description(seir("binomial"), ["N", "beta"]))
    assert "run.step_middle" in targets(written)
    assert "run.step_middle" not in targets(passes.drop_unused(written))
    assert "count(onset)" in targets(lowered("binomial"))
    assert "count(onset)" not in targets(lowered("binomial", keeps_series=False))


@pytest.mark.parametrize("name", NAMES)
def test_keeping_no_series_changes_no_outcome(name):
    model, parameters = released(name, runs=20)
    with_series, without = (Runner(lower(model, keeps_series=keeps)) for keeps in (True, False))
    assert everything(with_series, parameters)[0] == everything(without, parameters)[0]


def test_an_event_updates_only_the_rates_that_it_changes():
    program = lower(Description(ring_of_towns(30), ["beta"]))
    event = [event.name for event in program.events].index("recovery10")
    updated = {program.stages[RATES][place].target for place in program.updates[event]}
    assert {cell for cell in updated if cell.startswith("rate")} == {
        "rate(infection9)",
        "rate(infection10)",
        "rate(recovery10)",
    }
    assert not lowered().updates


@pytest.mark.parametrize(("sigma", "nu"), [(0.3, 2.0), (0.0, 1.0), (1.5, 0.0)])
def test_the_law_of_the_noise_is_the_samplers(sigma, nu):
    model = seir("ode", step=0.25, noise={"beta": {"sigma": sigma, "nu": nu}})
    program = lower(Description(model, ["N", "beta"]))
    (draw,) = (instruction for instruction in program.instructions() if instruction.operation == Operation.DRAW_CIR)
    law = list(draw.operands[2:])
    program.state.extend(law[1:])
    runner = Runner(program)
    runs = runner.start(np.array([[100, 0.7]]), new_streams(1))
    assert tuple(runner.read(runs, law)[0]) == transition(0.7, nu, sigma, 0.25)


@pytest.mark.parametrize("name", NAMES)
def test_the_explanation_has_a_line_for_each_instruction_and_event(name):
    program = lower(released(name, runs=1)[0])
    lines = [line for line in explain(program).splitlines() if line.startswith("  ")]
    assert len(lines) == len(list(program.instructions())) + len(program.events)


def test_check_explains_a_toml_model_and_no_other():
    cli("new", "sir", "sir.toml")
    printed = cli("check", "sir.toml", "--explain").stdout
    assert "rates (whenever the state has changed)\n  rate(infection) = #" in printed
    assert "\n  infection rate: " in printed
    assert "sir.toml is valid" in printed
    assert "rate(" not in cli("check", "sir.toml").stdout

    write("built-in.toml", 'model = "seiqrd"\nreplicates = 2')
    assert "seiqrd is in Python. Leave it out." in cli("check", "built-in.toml", "--explain", status=2).stderr
