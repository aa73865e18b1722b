"""Settings that have landed in the table above them."""

import pytest

from tests.support import cli, warnings_of, write

TOML_MODEL = """
[model]
days = 5
[model.compartments]
X = 9
[model.flows]
f = { from = "X", rate = "k * X" }
[model.outcomes]
left = "last(X)"
[parameters]
k = 1
"""
BUILT_IN = 'model = "seiqrd"\n[parameters]\n[sweep]\n[record]\n[[cases]]\nname = "a"\n'
TO_THE_TOP = "Move the line to the top of the study file"


def with_line(text, table, line):
    return write("s.toml", text.replace(f"{table}\n", f"{table}\n{line}\n"))


@pytest.mark.parametrize(
    ("text", "table", "line", "advice"),
    [
        (TOML_MODEL, "[parameters]", "replicates = 10", TO_THE_TOP),
        (TOML_MODEL, "[parameters]", "trajectories = 10", "Move the line under [record]"),
        (TOML_MODEL, "[model]", "seed = 3", TO_THE_TOP),
        (TOML_MODEL, "[model.flows]", "step = 0.1", "Move the line under [model]"),
        (TOML_MODEL, "[model.outcomes]", "replicates = 10", TO_THE_TOP),
        (BUILT_IN, "[parameters]", "replicates = 10", TO_THE_TOP),
        (BUILT_IN, "[parameters]", "Seed = 10", TO_THE_TOP),
        (BUILT_IN, "[sweep]", "common_random_numbers = true", TO_THE_TOP),
        (TOML_MODEL + "[sweep]\n", "[sweep]", 'stop_when = "X == 0"', "Move the line under [model]"),
        (BUILT_IN, "[record]", "replicates = 10", TO_THE_TOP),
        (BUILT_IN, "[[cases]]", "seed = 2", TO_THE_TOP),
        (TOML_MODEL, "[parameters]", "common_random_numbers = true", TO_THE_TOP),
        (TOML_MODEL, "[parameters]", 'method = "ode"', "Move the line under [model]"),
        (TOML_MODEL, "[model.compartments]", 'stop_when = "X == 0"', "Move the line under [model]"),
    ],
)
def test_the_error_says_where_to_move_the_line(text, table, line, advice):
    error = cli("run", with_line(text, table, line), status=2).stderr
    assert f"s.toml: {table}" in error
    assert advice in error
    assert "REPLICATES" not in error


@pytest.mark.parametrize(
    ("table", "line", "advice"),
    [
        ("[parameters]", "seed = 7", TO_THE_TOP),
        ("[parameters]", "step = 0.01", "Move the line under [model]"),
        ("[model.outcomes]", "seed = 7", TO_THE_TOP),
        ("[model.compartments]", "replicates = 7", TO_THE_TOP),
    ],
)
def test_where_the_line_is_valid_but_does_nothing_a_warning_says_so(table, line, advice):
    (warning,) = warnings_of("check", with_line(TOML_MODEL, table, line))
    assert f"under {table}" in warning
    assert advice in warning


def test_a_parameter_that_is_used_may_be_named_seed():
    text = TOML_MODEL.replace("X = 9", 'X = "seed"')
    assert warnings_of("check", with_line(text, "[parameters]", "seed = 7")) == []
