"""The expression language: a fixed set of operations, parsed into a tree. Nothing here runs a user's text."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

from hpcepi.errors import InputError, suggest
from hpcepi.inputs import values

MOST_DEPTH = 40
MOST_WORDS = 1000

KEYWORDS = ("if", "else", "and", "or", "not", "true", "false")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# With the least and the most arguments.
FUNCTIONS = {
    **dict.fromkeys(("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt", "abs", "floor", "ceil", "round"), (1, 1)),
    **dict.fromkeys(("sin", "cos", "tan", "tanh"), (1, 1)),
    "pow": (2, 2),
    "min": (1, MOST_WORDS),
    "max": (1, MOST_WORDS),
}
AGGREGATES = ("last", "max", "min", "argmax", "argmin", "total", "first")

_WORD = re.compile(r"(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?|[^\W\d]\w*|\*\*|[<>=!]=|&&|\|\||\S")
_ADVICE = {
    "^": "Write powers with **.",
    "=": "Compare with ==.",
    **dict.fromkeys(("&", "&&"), "Write and."),
    **dict.fromkeys(("|", "||"), "Write or."),
    **dict.fromkeys(("×", "·"), "Multiply with *."),
    "!": "Write not.",
    ",": "Use a decimal point, or check the brackets.",
}


@dataclass(frozen=True)
class Node:
    """`kind` is "number", "name", "call", "aggregate" or an operator. Sums and products have any number of operands."""

    kind: str
    word: str = ""
    operands: tuple["Node", ...] = ()

    def walk(self) -> Iterator["Node"]:
        yield self
        for operand in self.operands:
            yield from operand.walk()

    def names(self) -> set[str]:
        return {node.word for node in self.walk() if node.kind == "name"}


def number(value: float) -> Node:
    return Node("number", repr(float(value)))


def parse(given: object) -> Node:
    if not isinstance(given, str):
        value = values.number(given)
        return number(value) if value >= 0 else Node("negative", operands=(number(-value),))
    return _Parser(re.sub("[−–]", "-", given)).whole()


class _Parser:
    """Recursive descent, from the loosest binding to the tightest, with Python's precedence."""

    def __init__(self, text: str) -> None:
        self._text, self._at, self._depth = " ".join(text.split()), 0, 0
        self._words = [found for found, _ in zip(_WORD.finditer(self._text), range(MOST_WORDS + 1), strict=False)]
        if len(self._words) > MOST_WORDS:
            raise InputError(f"it is longer than the limit of {MOST_WORDS:,} words. Split the flow or the outcome.")

    def whole(self) -> Node:
        node = self._conditional()
        if self._next:
            self._fail("an operator", "Put * between two factors.")
        return node

    @property
    def _next(self) -> str:
        return self._words[self._at][0] if self._at < len(self._words) else ""

    def _accept(self, *words: str) -> str:
        word = self._next if self._next in words else ""
        self._at += bool(word)
        return word

    def _expect(self, word: str) -> None:
        if not self._accept(word):
            self._fail(f"`{word}`", "Add it.")

    def _fail(self, expected: str, advice: str) -> NoReturn:
        place = self._words[self._at].start() if self._next else len(self._text)
        found = f"`{self._next[:40]}`" if self._next else "the end"
        after = f" after `{self._text[:place][-40:].strip()}`" if place else ""
        if self._at and self._words[self._at - 1][0] == "%":
            advice = "In an expression % takes a remainder. Write 0.05 for 5%."
        raise InputError(f"expected {expected}{after}, but found {found}. {_ADVICE.get(self._next, advice)}")

    def _nested(self, rule: str) -> Node:
        self._depth += 1
        if self._depth > MOST_DEPTH:
            raise InputError(f"it is nested deeper than the limit of {MOST_DEPTH}. Simplify it.")
        node = getattr(self, rule)()
        self._depth -= 1
        return node

    def _conditional(self) -> Node:
        node = self._any()
        if not self._accept("if"):
            return node
        condition = self._any()
        self._expect("else")
        return Node("if", operands=(condition, node, self._nested("_conditional")))

    def _any(self) -> Node:
        options = [self._all()]
        while self._accept("or"):
            options.append(self._all())
        return _joined("or", options)

    def _all(self) -> Node:
        demands = [self._comparison()]
        while self._accept("and"):
            demands.append(self._comparison())
        return _joined("and", demands)

    def _comparison(self) -> Node:
        if self._accept("not"):
            return Node("not", operands=(self._nested("_comparison"),))
        left, links = self._sum(), []
        while operator := self._accept(*COMPARISONS):
            links.append(Node(operator, operands=(left, left := self._sum())))
        if len(links) > 1 and any(node.kind in COMPARISONS for link in links[1:] for node in link.operands[0].walk()):
            raise InputError("a chain of comparisons holds another comparison. Write it with and.")
        return _joined("and", links) if links else left

    def _sum(self) -> Node:
        terms = [self._product()]
        while operator := self._accept("+", "-"):
            terms.append(self._product() if operator == "+" else Node("negative", operands=(self._product(),)))
        return _joined("sum", terms)

    def _product(self) -> Node:
        factors, remainders = [self._signed()], 0
        while operator := self._accept("*", "/", "%"):
            factor = self._signed()
            if operator == "%":
                factors, remainders = [Node("%", operands=(_joined("product", factors), factor))], remainders + 1
            else:
                factors.append(factor if operator == "*" else Node("divisor", operands=(factor,)))
            if remainders > 1:
                raise InputError("it takes a remainder of a remainder. Add brackets.")
        return _joined("product", factors)

    def _signed(self) -> Node:
        if sign := self._accept("-", "+"):
            operand = self._nested("_signed")
            return Node("negative", operands=(operand,)) if sign == "-" else operand
        base = self._atom()
        return Node("call", "pow", (base, self._nested("_signed"))) if self._accept("**") else base

    def _atom(self) -> Node:
        word = self._next
        if self._accept("("):
            node = self._nested("_conditional")
            self._expect(")")
            return node
        if self._accept("true", "false"):
            return number(word == "true")
        if re.match(r"\.?[0-9]", word):
            if not math.isfinite(float(word)):
                raise InputError(f"{word[:40]} is too large a number. Use a smaller one.")
            self._at += 1
            return number(float(word))
        if not word.isidentifier() or word in KEYWORDS:
            self._fail("a number, a name or `(`", "Only arithmetic, comparisons, if/else and functions are known.")
        self._at += 1
        return self._call(word) if self._accept("(") else Node("name", word)

    def _call(self, name: str) -> Node:
        if name not in FUNCTIONS and name not in AGGREGATES:
            raise InputError(f"{name}: there is no such function. {suggest(name, {*FUNCTIONS, *AGGREGATES})}")
        arguments = [self._nested("_conditional")]
        while self._accept(","):
            arguments.append(self._nested("_conditional"))
        self._expect(")")
        least, most = FUNCTIONS.get(name, (1, 1))
        if not least <= len(arguments) <= most:
            raise InputError(f"{name}: it takes {least} argument{'s' * (least > 1)}, not {len(arguments)}.")
        return Node("aggregate" if name in AGGREGATES and len(arguments) == 1 else "call", name, tuple(arguments))


def _joined(kind: str, operands: list[Node]) -> Node:
    return operands[0] if len(operands) == 1 else Node(kind, operands=tuple(operands))
