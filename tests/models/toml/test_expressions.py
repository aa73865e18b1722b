import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpcepi import InputError
from hpcepi.models.toml.lower.evaluation import evaluate_at, read
from hpcepi.models.toml.lower.program import CONSTANTS
from hpcepi.models.toml.lower.writer import Writer
from hpcepi.models.toml.parse.syntax import parse
from hpcepi.models.toml.parse.unparsing import spell
from tests.support import outcomes

EXPRESSIONS = [
    "-x ** 2 + 2 ** -x",
    "2 ** 3 ** 2",
    "x - 1 - 2",
    "x / 2 / 4 * 3",
    "7 * x % 2 * 3",
    "-x % 2",
    "1 < x <= 2.5 < 2",
    "(-x) ** 3",
    "not x > 1 or x == 2.5 and x != 3",
    "1 if x < 1 else 2 if x < 3 else 3",
    "(x > 1) * 4 + (x > 3)",
    "1_000 + .5e1",
    "0 ** x",
    "exp(x) + log(x) + log1p(x) + expm1(x)",
    "log10(1000) + log2(8)",
    "sqrt(x) * abs(-x)",
    "floor(x) + ceil(x) + round(x)",
    "sin(pi * x) + cos(x) + tan(x) + tanh(-x)",
    "min(x, 3, 1.5) + max(x, 1)",
    "pow(x, 0.3)",
    "1 / (x - 2.5) if x != 2.5 else 0",
]


def in_python(tree, scope, **cells):
    writer = Writer()
    writer.begin(CONSTANTS)
    result = writer.value(tree, scope)
    return read(result, evaluate_at(writer, cells)).item()


def test_expressions_mean_what_they_do_in_python():
    written = {f"e{j}": text for j, text in enumerate(EXPRESSIONS)}
    model = {"days": 1, "compartments": {"X": 0}, "flows": {"f": {"rate": 0}}, "outcomes": written}
    expected = [float(eval(text, vars(math) | {"x": 2.5})) for text in EXPRESSIONS]
    np.testing.assert_allclose(outcomes(model, 1, x=2.5).iloc[0], expected, rtol=1e-14)


@pytest.mark.parametrize("x", [2.5, 0.0, -3.0, 1.0, 1e-310, 1e-5, 709.9, -745.0, 1e300])
def test_the_kernel_and_python_give_an_expression_the_same_bits(x):
    """A point's settings are checked in Python, and worked out again in its lane."""
    texts = [
        *EXPRESSIONS,
        "x ** x",
        "x ** -3",
        "x ** 1025",
        "5 % x",
        "log2(x) + log10(x)",
        "max(0 / x, 1)",
        "log(x / x)",
    ]
    written = {f"e{j}": text for j, text in enumerate(texts)}
    model = {"days": 1, "compartments": {"X": 0}, "flows": {"f": {"rate": 0}}, "outcomes": written}
    expected = [in_python(parse(text), {"x": "x"}, x=x) for text in texts]
    np.testing.assert_array_equal(outcomes(model, 1, x=x).iloc[0], expected)


def test_pythons_keywords_are_ordinary_names():
    model = {"days": 1, "compartments": {"in": "lambda * β"}, "flows": {"import": {"rate": 0}}}
    assert outcomes(model, 1, **{"lambda": 2, "β": 3}).last_in[0] == 6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("beta S", "expected an operator after `beta`, but found `S`. Put * between"),
        ("x ^ 2", "Write powers with **"),
        ("x = 2", "Compare with =="),
        ("0,5 * x", "Use a decimal point"),
        ("(x + 1", "expected `)` after `(x + 1`, but found the end"),
        ("1 if x", "expected `else`"),
        ("", "expected a number, a name or `(`"),
        ("ln(x)", "ln: there is no such function"),
        ("exp(1, 2)", "exp: it takes 1 argument, not 2"),
        ("__import__('os')", "__import__: there is no such function"),
        ("x.real.imag", "found `.`"),
        ("[x for x in y]", "found `[`"),
        ("1e999", "too large"),
        ("(" * 200 + "1" + ")" * 200, "nested deeper than the limit of 40"),
        ("-" * 200 + "1", "nested deeper"),
        ("1+" * 10**5 + "1", "longer than the limit of 1,000 words"),
    ],
    ids=lambda text: text[:20],
)
def test_errors_point_at_the_word(text, message):
    with pytest.raises(InputError) as caught:
        parse(text)
    assert message in str(caught.value)


WORDS = [
    "x",
    "2",
    "0.5",
    "1e3",
    "(",
    ")",
    ",",
    "+",
    "-",
    "*",
    "/",
    "**",
    "%",
    "<",
    "==",
    "if",
    "else",
    "and",
    "not",
    "exp",
    "max",
]


@settings(max_examples=1500)
@given(st.text(max_size=20) | st.lists(st.sampled_from(WORDS), max_size=9).map(" ".join))
def test_any_text_is_refused_or_becomes_instructions_that_give_a_number(text):
    with suppress(InputError):
        tree = parse(text)
        scope = {node: "x" for node in tree.walk() if node.kind == "aggregate"} | dict.fromkeys(tree.names(), "x")
        assert isinstance(in_python(tree, scope, x=2.5), float)


@pytest.mark.parametrize("text", [*EXPRESSIONS, "max(a + -b) / (c / d) - (e - f)", "a * -b ** -c"])
def test_an_expression_is_spelled_so_that_it_reads_the_same(text):
    assert parse(spell(parse(text))) == parse(text)


def test_brackets_show_what_binds_first():
    assert spell(parse("a * b if t > 3 and c else -d ** 2 + e / f")) == (
        "(a * b) if ((t > 3) and c) else ((-(d ** 2)) + (e / f))"
    )
