"""All that an instruction can do, and how it is written for people."""

from enum import IntEnum, auto


class Operation(IntEnum):
    """Any number but 0 counts as true, and a true result is 1."""

    COPY = auto()
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    NEGATE = auto()

    # Two operations in one, each rounded as if it stood alone.
    ADD_TWICE = auto()
    ADD_SUBTRACT = auto()
    MULTIPLY_TWICE = auto()
    ADD_PRODUCT = auto()
    SUBTRACT_PRODUCT = auto()

    BELOW = auto()
    AT_MOST = auto()
    EQUAL = auto()
    UNEQUAL = auto()
    AND = auto()
    OR = auto()
    CHOOSE = auto()

    LARGER = auto()  # NaN if either is, so that a broken rate is noticed
    SMALLER = auto()
    HIGHEST = auto()  # the second operand, unless the first beats it; so a record passes over NaN
    LOWEST = auto()

    ABS = auto()
    SQRT = auto()
    FLOOR = auto()
    CEIL = auto()
    ROUND = auto()
    EXP = auto()
    EXPM1 = auto()
    LOG = auto()
    LOG1P = auto()
    POW = auto()
    REMAINDER = auto()
    LOG2 = auto()
    LOG10 = auto()
    SIN = auto()
    COS = auto()
    TAN = auto()
    TANH = auto()

    # From here on, an instruction does more than work out a number. It is never moved, shared or dropped.
    REQUIRE_BELOW = auto()
    REQUIRE_AT_MOST = auto()
    DRAW_BY_CHANCE = auto()
    DRAW_BY_HAZARD = auto()
    DRAW_POISSON = auto()
    DRAW_CIR = auto()

    @property
    def is_pure(self) -> bool:
        return self < Operation.REQUIRE_BELOW


MOST_OPERANDS = 6

_FORMS = {
    Operation.COPY: "{0}",
    Operation.ADD: "{0} + {1}",
    Operation.SUBTRACT: "{0} - {1}",
    Operation.MULTIPLY: "{0} * {1}",
    Operation.DIVIDE: "{0} / {1}",
    Operation.NEGATE: "-{0}",
    Operation.ADD_TWICE: "{0} + {1} + {2}",
    Operation.ADD_SUBTRACT: "{0} + {1} - {2}",
    Operation.MULTIPLY_TWICE: "{0} * {1} * {2}",
    Operation.ADD_PRODUCT: "{2} + {0} * {1}",
    Operation.SUBTRACT_PRODUCT: "{2} - {0} * {1}",
    Operation.BELOW: "{0} < {1}",
    Operation.AT_MOST: "{0} <= {1}",
    Operation.EQUAL: "{0} == {1}",
    Operation.UNEQUAL: "{0} != {1}",
    Operation.AND: "{0} and {1}",
    Operation.OR: "{0} or {1}",
    Operation.CHOOSE: "{1} if {0} else {2}",
    Operation.LARGER: "max({0}, {1})",
    Operation.SMALLER: "min({0}, {1})",
    Operation.HIGHEST: "{0} if {0} > {1} else {1}",
    Operation.LOWEST: "{0} if {0} < {1} else {1}",
    Operation.POW: "{0} ** {1}",
    Operation.REMAINDER: "{0} % {1}",
    Operation.REQUIRE_BELOW: "{0} < {1}",
    Operation.REQUIRE_AT_MOST: "{0} <= {1}",
    Operation.DRAW_BY_CHANCE: "draw from {0} people, with the chance {1}",
    Operation.DRAW_BY_HAZARD: "draw from {0} people, with the chance 1 - exp(-{1})",
    Operation.DRAW_POISSON: "draw a Poisson count with the mean {0}",
    Operation.DRAW_CIR: "draw a CIR step from {1}, by the law ({2}, {3}, {4}, {5}), if {0}",
}


def written(operation: Operation, operands: list[str]) -> str:
    """Return the operation on these operands as text. One without a form of its own is a function of one operand."""
    form = _FORMS.get(operation, f"{operation.name.lower()}({{0}})")
    return form.format(*operands)
