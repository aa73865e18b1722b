"""Aims and limits: expressions on parameters, and on statistics of a point's runs."""

import re
from collections.abc import Collection, Mapping
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from hpcepi.errors import InputError, suggest
from hpcepi.inputs.dates import days_after, read_date
from hpcepi.methods.search.spec import Aim, Limit, Statistic
from hpcepi.models.layout import Layout, outcomes_of
from hpcepi.models.toml.lower.evaluation import evaluate, evaluate_constant, read
from hpcepi.models.toml.lower.writer import Writer
from hpcepi.models.toml.parse.syntax import COMPARISONS, Node, named, number, parse

_STATISTIC = "<statistic> "  # begins the name of one, which no outcome and no cell of a writer can have
_STATISTICS = {"mean": (1,), "sd": (1,), "quantile": (2,)}
_SIGNS = {"<": 1, "<=": 1, ">": -1, ">=": -1}
_OTHER_WORDS = {"median": "quantile(x, 0.5)"} | dict.fromkeys(("P", "Pr", "prob", "probability"), "mean(peak > 500)")
_OF_RUNS_IN_TIME = ("recent", "delayed", "each", "index", "@")

Labels = Mapping[str, str]


def name_of_statistic(place: int) -> str:
    return f"{_STATISTIC}{place}"


def work_out(formula: Node, known: Mapping[str, ArrayLike]) -> np.ndarray:
    """The numbers have at most two axes, and are broadcast. The bits are the same on every CPU."""
    writer = Writer()
    names = sorted(formula.names().intersection(known))
    result = writer.value(formula, {name: writer.declare(name, ()) for name in names})
    given = {name: np.atleast_2d(np.asarray(known[name], float))[None] for name in names}
    return read(result, evaluate(writer, given))[0]


def excess_of(limit: Limit) -> Node:
    """It is above 0 where the limit is broken."""
    larger, smaller = (limit.estimate, limit.bound)[:: limit.sign]
    return Node("sum", operands=(larger, Node("negative", operands=(smaller,))))


class FormulaReader:
    """It gathers the statistics that its formulas name. `parameters` are those that have one number at a point."""

    def __init__(self, layout: Layout, parameters: Collection[str]) -> None:
        self.statistics: list[Statistic] = []
        self._layout = layout
        self._outcomes = [*layout.outcomes, *layout.derived]
        self._parameters = [name for name in parameters if name not in self._outcomes]
        self._arrays = {name: (list(one.labels), one.cells) for name, one in outcomes_of(layout).items() if one.labels}
        for table in dict.fromkeys(name.partition(".")[0] for name in self._parameters if "." in name):
            for stratum, labels in layout.strata.items():
                if set(cells := [f"{table}.{label}" for label in labels]) <= set(self._parameters):
                    self._arrays.setdefault(table, ([stratum], cells))

    def list_watched(self) -> list[str]:
        return sorted({name for one in self.statistics for name in one.of.names() if name in self._outcomes})

    def read_aim(self, text: str, sign: int) -> Aim:
        node = self._parse(text)
        if node.kind in (*_SIGNS, "==", "and"):
            raise InputError(f"it compares. For a limit, move it to subject_to. For a chance, write mean({text}).")
        return Aim(text, self._resolve(node, {}, is_of_run=False), sign)

    def read_limits(self, text: str) -> list[Limit]:
        """A chain such as 1 < x < 2 is two."""
        node = self._parse(text)
        links = node.operands if node.kind == "and" else (node,)
        if any(link.kind not in _SIGNS for link in links):
            raise InputError('a limit compares with <=, <, >= or >, as in "mean(overflow) <= 0.05".')
        texts = [text] if len(links) == 1 else [f"{text} (part {number + 1})" for number in range(len(links))]
        return [self._compare(own, link, _SIGNS[link.kind]) for own, link in zip(texts, links, strict=True)]

    def read_boundary(self, text: str) -> Limit:
        node = self._parse(text)
        if node.kind != "==":
            raise InputError('name a level with ==, as in "mean(major) == 0.1".')
        return self._compare(text, node, 1)

    def _compare(self, text: str, link: Node, sign: int) -> Limit:
        left, right = (self._resolve(side, {}, is_of_run=False) for side in link.operands)
        if has_statistic(left) and has_statistic(right):
            left, right = excess_of(Limit("", left, right, 1)), number(0)
        elif has_statistic(right) or not left.names():
            left, right, sign = right, left, -sign
        if self._is_chance(left) and not right.names() and not 0 <= evaluate_constant(right) <= 1:
            raise InputError("a chance lies between 0 and 1. For ten per cent, write 0.1.")
        return Limit(text, left, right, sign, is_strict=link.kind in ("<", ">"))

    def _is_chance(self, node: Node) -> bool:
        return any(
            node.word == name_of_statistic(place) and one.kind == "mean" and one.of.kind in (*COMPARISONS, "and", "or")
            for place, one in enumerate(self.statistics)
        )

    def _parse(self, text: str) -> Node:
        """Names as tables spell them, such as attack[75+], are no words of the language, so others stand in."""
        for word, spelling in _OTHER_WORDS.items():
            if re.search(rf"\b{word}\s*\(", text):
                raise InputError(f"{word}: there is no such function. Write it as in {spelling}.")
        unusual = [name for name in [*self._outcomes, *self._parameters] if not name.isidentifier() and name in text]
        stand_ins = {f"cell_{place}_": name for place, name in enumerate(sorted(unusual, key=len, reverse=True))}
        for stand_in, name in stand_ins.items():
            text = re.sub(rf"(?<![\w.]){re.escape(name)}(?!\w)", stand_in, text)
        return parse(text, aggregates=_STATISTICS).renamed(stand_ins)

    def _resolve(self, node: Node, labels: Labels, *, is_of_run: bool) -> Node:
        """Spell out the strata, and put the names of statistics in their place."""

        def inner(operand: Node, more: Labels = labels) -> Node:
            return self._resolve(operand, more, is_of_run=is_of_run)

        if node.kind in COMPARISONS and not is_of_run:
            for name in self._find_bare_outcomes(node):
                raise InputError(
                    f"{name} is compared outside mean(…), where it is not clear whether each run's counts or their "
                    f"mean. For a chance, write as in mean({name} > 10). Otherwise write mean({name})."
                )
        if node.kind == "name":
            return self._resolve_name(node.word, labels, is_of_run=is_of_run)
        if node.kind == "aggregate":
            return self._resolve_statistic(node, labels, is_of_run=is_of_run)
        if node.kind == "select":
            label = node.operands[1].word
            if label not in self._labels_of(node.word):
                raise InputError(f"{node.word} has no label {label}. {suggest(label, self._labels_of(node.word))}")
            return inner(node.operands[0], {**labels, node.word: label})
        if node.kind == "over":
            strata = node.word.split() or sorted(self._find_strata(node.operands[0]) - labels.keys())
            cells = [dict(zip(strata, own, strict=True)) for own in product(*map(self._labels_of, strata))]
            return Node("sum", operands=tuple(inner(node.operands[0], {**labels, **cell}) for cell in cells))
        if node.kind == "text":
            return number(days_after(self._layout.start, read_date(node.word)))
        if node.kind in _OF_RUNS_IN_TIME or node.word == "weekday":
            raise InputError(f"{node.word or node.kind} works only within a model. Make it an outcome, and name that.")
        return Node(node.kind, node.word, tuple(map(inner, node.operands)))

    def _find_bare_outcomes(self, node: Node) -> list[str]:
        if node.kind == "name":
            first_cell = self._arrays[node.word][1][0] if node.word in self._arrays else node.word
            return [node.word] if first_cell in self._outcomes else []
        operands = () if node.kind == "aggregate" else node.operands
        return [name for operand in operands for name in self._find_bare_outcomes(operand)]

    def _labels_of(self, stratum: str) -> list[str]:
        if stratum not in self._layout.strata:
            raise InputError(f"{stratum}: there is no such stratum. {suggest(stratum, self._layout.strata)}")
        return self._layout.strata[stratum]

    def _find_strata(self, node: Node) -> set[str]:
        """Return those over which it has cells."""
        if node.kind == "name":
            return set(self._arrays[node.word][0]) if node.word in self._arrays else set()
        inner = set().union(*map(self._find_strata, node.operands))
        return inner - set(node.word.split() or inner) if node.kind in ("select", "over") else inner

    def _resolve_name(self, name: str, labels: Labels, *, is_of_run: bool) -> Node:
        if name in self._arrays:
            strata, cells = self._arrays[name]
            if not labels.keys() >= set(strata):
                raise InputError(
                    f"{name} has a value for each label. Name one, as in {cells[0]}, or write sum({name})."
                )
            all_labels = list(product(*map(self._labels_of, strata)))
            name = cells[all_labels.index(tuple(labels[stratum] for stratum in strata))]
        if name in self._outcomes:
            return named(name) if is_of_run else self._add(Statistic("mean", named(name)))
        if name not in self._parameters and name != "pi":
            advice = suggest(name, [*self._arrays, *self._outcomes, *self._parameters])
            raise InputError(f"{name}: there is no such outcome, and no such parameter with a number. {advice}")
        return named(name)

    def _resolve_statistic(self, node: Node, labels: Labels, *, is_of_run: bool) -> Node:
        if node.word not in _STATISTICS:
            raise InputError(
                f"{node.word}(…) is no statistic of a point's runs. Use mean(x), sd(x) or quantile(x, 0.95). To take "
                "it over the days of a run, make it an outcome of the model."
            )
        if is_of_run:
            raise InputError(f"{node.word}(…) stands within another statistic. Take it out.")
        level = 0.0
        if node.word == "quantile":
            level = 0.0 if node.operands[1].find("name", "aggregate", "text") else evaluate_constant(node.operands[1])
            if not 0 < level < 1:
                raise InputError("the level of a quantile is a number between 0 and 1, as in quantile(x, 0.95).")
        return self._add(Statistic(node.word, self._resolve(node.operands[0], labels, is_of_run=True), level))

    def _add(self, statistic: Statistic) -> Node:
        if statistic not in self.statistics:
            self.statistics.append(statistic)
        return named(name_of_statistic(self.statistics.index(statistic)))


def has_statistic(node: Node) -> bool:
    return any(name.startswith(_STATISTIC) for name in node.names())
