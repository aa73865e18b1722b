"""The expression language: a fixed set of operations, parsed into a tree. Nothing here runs a user's text."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

from hpcepi.errors import InputError, counted, suggest
from hpcepi.inputs import values
from hpcepi.models.toml.parse.tokens import MOST_WORDS, Words, is_name, is_quoted, refuse_unquoted_dates

MOST_DEPTH = 40

KEYWORDS = ("if", "else", "and", "or", "not", "true", "false")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
TESTS = (*COMPARISONS, "and", "or", "not")  # each gives 0 or 1
_OF_ONE_ARGUMENT = "exp expm1 log log1p log2 log10 sqrt abs floor ceil round sin cos tan tanh lgamma weekday"
# With the least and the most arguments.
FUNCTIONS = dict.fromkeys(_OF_ONE_ARGUMENT.split(), (1, 1))
FUNCTIONS |= {"pow": (2, 2), "min": (1, MOST_WORDS), "max": (1, MOST_WORDS), "choose": (2, MOST_WORDS)}
# With the numbers of arguments that each takes. Any after the first are days.
AGGREGATES: dict[str, tuple[int, ...]] = dict.fromkeys(
    ("last", "max", "min", "argmax", "argmin", "first", "mean"), (1,)
)
AGGREGATES |= {"total": (1, 3), "at": (2,)}
_USAGE = {
    "total": "Write total(flow) or total(flow, after, until).",
    "at": "Write at(x, day).",
    "sum": "Write sum(x) or sum(x, stratum). Add numbers with +.",
    "each": "Write each(x).",
    "delayed": "Write delayed(flow, mean, sd).",
    "index": "Write index(stratum).",
    "recent": "Write recent(flow, 7), with a whole number of days up to 366.",
}
_MOST_RECENT_DAYS = 366

_NUMBER = re.compile(r"\.?[0-9]")


@dataclass(frozen=True)
class Node:
    """`kind` is "number", "name", "call", "aggregate", an operator, or one of those below.

    Sums and products have any number of operands. Where `word` names several strata, spaces stand between them.

    | kind    | stands for       | word               | operands                  |
    | text    | 'old'            | the text           |                           |
    | is      | age == 'old'     | the stratum        | the text                  |
    | select  | x[age = 'old']   | the stratum        | x and the text            |
    | over    | sum(x, age)      | the strata, if any | x                         |
    | index   | index(age)       | the stratum        |                           |
    | each    | each(x)          |                    | x                         |
    | recent  | recent(f, 7)     | the number of days | f                         |
    | delayed | delayed(f, m, s) |                    | f, m and s                |
    | stack   | a table          | its strata         | its cells                 |
    | input   | an input         | its name           | t, if it follows the time |
    | row     | a row of a table | the row's strata   | which row, and all cells  |
    """

    kind: str
    word: str = ""
    operands: tuple["Node", ...] = ()

    def walk(self) -> Iterator["Node"]:
        yield self
        for operand in self.operands:
            yield from operand.walk()

    def find(self, *kinds: str) -> list["Node"]:
        """Return the nodes of these kinds, in the order of `walk`."""
        return [node for node in self.walk() if node.kind in kinds]

    def names(self) -> set[str]:
        return {node.word for node in self.find("name")}

    def renamed(self, new_names: Mapping[str, str]) -> "Node":
        return self.replaced({old: named(new) for old, new in new_names.items()})

    def replaced(self, by_name: Mapping[str, "Node"]) -> "Node":
        if self.kind == "name":
            return by_name.get(self.word, self)
        return Node(self.kind, self.word, tuple(operand.replaced(by_name) for operand in self.operands))


def number(value: float) -> Node:
    return Node("number", repr(float(value)))


def named(word: str) -> Node:
    return Node("name", word)


def _negative(node: Node) -> Node:
    return Node("negative", operands=(node,))


def _joined(kind: str, operands: list[Node]) -> Node:
    return operands[0] if len(operands) == 1 else Node(kind, operands=tuple(operands))


def parse(given: object, aggregates: Mapping[str, tuple[int, ...]] | None = None) -> Node:
    """Read a number or an expression's text. Raises InputError if it is neither. It may have more `aggregates`."""
    if isinstance(given, str):
        return _Parser(Words(given), aggregates).whole()
    value = values.number(given)
    return number(value) if value >= 0 else _negative(number(-value))


def parse_call(text: str, example: str) -> tuple[str, list[Node], dict[str, Node]]:
    """Read text such as normal(2, 1, min = 0). Returns the function, and its arguments without and with a name."""
    refuse_unquoted_dates(text)
    return _Parser(Words(text)).whole_call(example)


class _Parser:
    """Recursive descent, from the loosest binding to the tightest, with Python's precedence."""

    def __init__(self, words: Words, aggregates: Mapping[str, tuple[int, ...]] | None = None) -> None:
        self._aggregates = {**AGGREGATES, **(aggregates or {})}
        self._words = words
        self._depth = 0
        self._links = 0

    def whole(self) -> Node:
        node = self._conditional()
        if self._words.next:
            self._words.fail("an operator", "Put * between two factors.")
        return node

    def whole_call(self, example: str) -> tuple[str, list[Node], dict[str, Node]]:
        words = self._words
        advice = f"Write a distribution such as {example}."
        function = words.take() if is_name(words.next) else ""
        if not function or not words.accept("("):
            words.fail("a distribution with its arguments", advice)
        unnamed: list[Node] = []
        with_names: dict[str, Node] = {}
        while True:
            argument = self._conditional()
            if argument.kind == "name" and words.accept("="):
                if argument.word in with_names:
                    raise InputError(f"{argument.word} is given twice. Keep one.")
                with_names[argument.word] = self._conditional()
            elif with_names:
                raise InputError("an argument without a name follows one with a name. Name it, or put it first.")
            else:
                unnamed.append(argument)
            if not words.accept(","):
                break
        words.expect(")")
        if words.next:
            words.fail("nothing more", advice)
        return function, unnamed, with_names

    def _nested(self, rule: Callable[[], Node]) -> Node:
        self._depth += 1
        if self._depth > MOST_DEPTH:
            raise InputError(f"it is nested deeper than the limit of {MOST_DEPTH}. Simplify it.")
        node = rule()
        self._depth -= 1
        return node

    def _count_link(self) -> None:
        """Each @ and each [ makes the tree deeper, although the parser does not go deeper for it."""
        self._links += 1
        if self._links > MOST_DEPTH:
            raise InputError(f"it has more than {MOST_DEPTH} of @ and […]. Name some parts under [model.values].")

    def _conditional(self) -> Node:
        if_true = self._any()
        if not self._words.accept("if"):
            return if_true
        condition = self._any()
        self._words.expect("else")
        if_false = self._nested(self._conditional)
        return Node("if", operands=(condition, if_true, if_false))

    def _any(self) -> Node:
        options = [self._all()]
        while self._words.accept("or"):
            options.append(self._all())
        return _joined("or", options)

    def _all(self) -> Node:
        demands = [self._comparison()]
        while self._words.accept("and"):
            demands.append(self._comparison())
        return _joined("and", demands)

    def _comparison(self) -> Node:
        """As in Python, a < b < c means a < b and b < c."""
        if self._words.accept("not"):
            return Node("not", operands=(self._nested(self._comparison),))
        left = self._sum()
        links = []
        while operator := self._words.accept(*COMPARISONS):
            right = self._sum()
            links.append(Node(operator, operands=(left, right)))
            left = right
        for link in links[1:]:
            in_two_links = link.operands[0]  # so chains within chains would double in size at each level
            if in_two_links.find(*COMPARISONS):
                raise InputError("a chain of comparisons holds another comparison. Write it with and.")
        return _joined("and", links) if links else left

    def _sum(self) -> Node:
        terms = [self._product()]
        while operator := self._words.accept("+", "-"):
            term = self._product()
            terms.append(term if operator == "+" else _negative(term))
        return _joined("sum", terms)

    def _product(self) -> Node:
        factors = [self._signed()]
        has_remainder = False
        while operator := self._words.accept("*", "/", "%", "@"):
            factor = self._signed()
            if operator == "*":
                factors.append(factor)
            elif operator == "/":
                factors.append(Node("divisor", operands=(factor,)))
            elif operator == "@":
                factors = [Node("@", operands=(_joined("product", factors), factor))]
                self._count_link()
            elif has_remainder:
                raise InputError("it takes a remainder of a remainder. Add brackets.")
            else:
                factors = [Node("%", operands=(_joined("product", factors), factor))]
                has_remainder = True
        return _joined("product", factors)

    def _signed(self) -> Node:
        if sign := self._words.accept("-", "+"):
            operand = self._nested(self._signed)
            return _negative(operand) if sign == "-" else operand
        base = self._atom()
        while self._words.accept("["):
            base = self._selection(base)
        if self._words.accept("**"):
            return Node("call", "pow", (base, self._nested(self._signed)))
        return base

    def _selection(self, array: Node) -> Node:
        words = self._words
        advice = "Pick a label as in I[age = 'old']."
        while True:
            self._count_link()
            if not words.next.isidentifier():
                words.fail("the name of a stratum", advice)
            stratum = words.take()
            if not words.accept("=", "=="):
                words.fail("`=`", advice)
            if not is_quoted(words.next):
                words.fail("a label in quotes", advice)
            array = Node("select", stratum, (array, self._atom()))
            if not words.accept(","):
                words.expect("]")
                return array

    def _atom(self) -> Node:
        words = self._words
        if words.accept("("):
            node = self._nested(self._conditional)
            words.expect(")")
            return node
        if truth := words.accept("true", "false"):
            return number(truth == "true")
        if _NUMBER.match(words.next):
            word = words.take()
            if not math.isfinite(float(word)):
                raise InputError(f"{word[:40]} is too large a number. Use a smaller one.")
            return number(float(word))
        if is_quoted(words.next):
            return Node("text", words.take()[1:-1].strip())
        if not is_name(words.next) or words.next in KEYWORDS:
            words.fail("a number, a name or `(`", "Only arithmetic, comparisons, if/else and functions are known.")
        name = words.take()
        return self._call(name) if words.accept("(") else Node("name", name)

    def _call(self, name: str) -> Node:
        if name not in FUNCTIONS and name not in self._aggregates and name not in _USAGE:
            known = sorted({*FUNCTIONS, *self._aggregates, *_USAGE})
            raise InputError(f"{name}: there is no such function. {suggest(name, known)}")
        arguments = [self._nested(self._conditional)]
        while self._words.accept(","):
            arguments.append(self._nested(self._conditional))
        self._words.expect(")")
        if len(arguments) in self._aggregates.get(name, ()):
            return Node("aggregate", name, tuple(arguments))
        if name in AGGREGATES and name in _USAGE:
            raise InputError(f"{name}: it does not take {counted(len(arguments), 'argument')}. {_USAGE[name]}")
        if name in _USAGE:
            return _special_call(name, arguments)
        least, most = FUNCTIONS.get(name) or 2 * self._aggregates[name]
        if not least <= len(arguments) <= most:
            more = " or more" if most > least else ""
            raise InputError(f"{name}: it takes {counted(least, 'argument')}{more}, not {len(arguments)}.")
        return Node("call", name, tuple(arguments))


def _special_call(function: str, arguments: list[Node]) -> Node:
    first, *others = arguments
    other_kinds = [other.kind for other in others]
    if function == "sum" and set(other_kinds) <= {"name"}:
        return Node("over", " ".join(other.word for other in others), (first,))
    if function == "delayed" and len(others) == 2:
        return Node("delayed", operands=tuple(arguments))
    if function == "each" and not others:
        return Node("each", operands=(first,))
    if function == "index" and first.kind == "name" and not others:
        return Node("index", first.word)
    if function == "recent" and first.kind == "name" and other_kinds == ["number"]:
        days = float(others[0].word)
        if days.is_integer() and 1 <= days <= _MOST_RECENT_DAYS:
            return Node("recent", str(int(days)), (first,))
    raise InputError(f"{function}: it does not take these arguments. {_USAGE[function]}")


Item = TypeVar("Item")


def in_order(
    function: str, expected: tuple[str, ...], unnamed: Sequence[Item], named: Mapping[str, Item]
) -> list[Item]:
    """Return the arguments of a call in the order of the `expected` names. Raises InputError if they do not fit."""
    usage = f"Write {function}({', '.join(expected)})."
    count = len(unnamed) + len(named)
    if count != len(expected):
        raise InputError(f"{function} takes {counted(len(expected), 'argument')}, not {count}. {usage}")
    rest = expected[len(unnamed) :]
    for name in named:
        if name not in rest:
            raise InputError(f"{function} has no further argument {name}. {usage}")
    return [*unnamed, *(named[name] for name in rest)]


def calls_weekday(expression: Node) -> bool:
    return any(call.word == "weekday" for call in expression.find("call"))
