"""The names of a model, and where each kind of them may stand."""

from collections.abc import Collection

from hpcepi.errors import InputError, suggest
from hpcepi.models.language.syntax import KEYWORDS, Node, parse
from hpcepi.models.names import INDEX_COLUMNS, check_name

_TAKEN = (*KEYWORDS, "t", *INDEX_COLUMNS)

# The kinds of names. A value's kind says what it follows.
DERIVED = "derived parameter"
CONSTANT_VALUE = "value"
_VALUE_OF_TIME = "value that follows the time or the noise"
_VALUE_OF_STATE = "value that follows the state"

_CONSTANT_KINDS = (DERIVED, CONSTANT_VALUE)
_KINDS_IN_FIRST_SIZES = (*_CONSTANT_KINDS, _VALUE_OF_TIME)
_KINDS_IN_RATES = (*_KINDS_IN_FIRST_SIZES, _VALUE_OF_STATE, "compartment", "switch", "time")
_KINDS_IN_AGGREGATES = (*_KINDS_IN_RATES, "flow")
_ONLY_PARAMETERS = "only parameters can stand here."
_NO_COUNTS = "only outcomes can use its count."


class Vocabulary:
    """It reads expressions. A name that the model does not define is a parameter if it is `declared` or `offered`."""

    def __init__(self, declared: Collection[str], offered: Collection[str]) -> None:
        self.parameters = set(declared)  # and the offered ones that some expression has used
        self.kinds: dict[str, str] = {}  # of all other names
        self._offered = set(offered)

    def define(self, name: str, kind: str) -> None:
        self.check_free(name)
        self.kinds[name] = kind

    def check_free(self, name: str) -> None:
        check_name(name, _TAKEN)
        if name in self.kinds:
            raise InputError(f"a {self.kinds[name]} has this name too. Rename one.")

    def check_derived(self, expression: Node, noisy: Collection[str]) -> None:
        self._check(expression, (DERIVED,), f"{_ONLY_PARAMETERS} Move the line under [model.values].")
        for name in sorted(expression.names()):
            if name in noisy:
                raise InputError(
                    f"{name} is noisy, but a derived parameter is worked out only once. "
                    "Move the line under [model.values]."
                )

    def check_value(self, name: str, expression: Node, noisy: Collection[str]) -> None:
        """Check a value, and note what it follows. The values that it uses must have had their turn."""
        self._check(expression, _KINDS_IN_RATES, _NO_COUNTS)
        names = expression.names()
        kinds = {self.kinds.get(used) for used in names}
        if kinds & {"compartment", "switch", _VALUE_OF_STATE}:
            self.kinds[name] = _VALUE_OF_STATE
        elif _VALUE_OF_TIME in kinds or "t" in names or not names.isdisjoint(noisy):
            self.kinds[name] = _VALUE_OF_TIME

    def is_constant(self, name: str) -> bool:
        """Tell whether a derived parameter or a value follows from the parameters alone."""
        return self.kinds[name] in _CONSTANT_KINDS

    def read_setting(self, given: object) -> Node:
        """Read an expression on parameters."""
        return self._check(parse(given), _CONSTANT_KINDS, _ONLY_PARAMETERS)

    def read_first_size(self, given: object) -> Node:
        return self._check(parse(given), _KINDS_IN_FIRST_SIZES, _ONLY_PARAMETERS)

    def read_changing(self, given: object) -> Node:
        """Read a rate or a condition, which may follow the run."""
        return self._check(parse(given), _KINDS_IN_RATES, _NO_COUNTS)

    def read_outcome(self, given: object, earlier_outcomes: Collection[str]) -> Node:
        node = parse(given)
        self._check_outcome(node, earlier_outcomes)
        return node

    def _check_outcome(self, node: Node, earlier_outcomes: Collection[str]) -> None:
        if node.kind == "aggregate":
            self._check_aggregate(node)
            return
        for operand in node.operands:
            self._check_outcome(operand, earlier_outcomes)
        if node.kind == "name" and node.word not in earlier_outcomes:
            self._check_name(node.word, _CONSTANT_KINDS, "changes during a run. Write last({0}) or max({0}).")

    def _check_aggregate(self, aggregate: Node) -> None:
        inner, *days = aggregate.operands
        is_flow = inner.kind == "name" and self.kinds.get(inner.word) == "flow"
        if aggregate.word == "total" and not is_flow:
            flows = [name for name, kind in self.kinds.items() if kind == "flow"]
            raise InputError(f"total takes the name of a flow. {suggest(inner.word, flows)}")
        self._check(inner, _KINDS_IN_AGGREGATES, advice="")
        for day in days:
            self._check(day, _CONSTANT_KINDS, f"only parameters can give a day of {aggregate.word}(…).")

    def _check(self, node: Node, kinds: Collection[str], advice: str) -> Node:
        """`kinds` are what the expression may name besides parameters. `advice` is for a name of another kind."""
        for part in node.walk():
            if part.kind == "aggregate":
                raise InputError(
                    f"{part.word}(…) sums up a whole run, so it belongs in an outcome, and not in another."
                )
            if part.kind == "name":
                self._check_name(part.word, kinds, advice)
        return node

    def _check_name(self, name: str, kinds: Collection[str], advice: str) -> None:
        kind = "time" if name == "t" else self.kinds.get(name)
        if kind:
            if kind not in kinds:
                article = "the" if kind == "time" else "a"
                raise InputError(f"{name} is {article} {kind}, and {advice.format(name)}")
        elif name in self._offered:
            self.parameters.add(name)
        elif name not in self.parameters and name != "pi":
            nearest = suggest(name, [*sorted(self.parameters), *self.kinds, "t"])
            raise InputError(f"{name}: there is no such name. {nearest} A new parameter goes under [parameters].")
