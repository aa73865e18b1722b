"""An expression as text again, with brackets that show how it was read."""

from hpcepi.models.language.syntax import Node


def spell(node: Node) -> str:
    if node.kind == "number":
        return node.word.removesuffix(".0")
    if node.kind == "name":
        return node.word
    if _is_call(node):
        return f"{node.word}({', '.join(map(spell, node.operands))})"
    if node.kind in ("sum", "product"):
        return _spell_chain(node)

    operands = [_bracketed(operand) for operand in node.operands]
    if node.kind == "negative":
        return f"-{operands[0]}"
    if node.kind == "not":
        return f"not {operands[0]}"
    if node.kind == "if":
        condition, if_true, if_false = operands
        return f"{if_true} if {condition} else {if_false}"
    sign = "**" if node.kind == "call" else node.kind
    return f" {sign} ".join(operands)


def _is_call(node: Node) -> bool:
    return node.kind in ("call", "aggregate") and node.word != "pow"


def _bracketed(node: Node) -> str:
    if not node.operands or _is_call(node):
        return spell(node)
    return f"({spell(node)})"


def _spell_chain(node: Node) -> str:
    first, *others = node.operands
    words = [_bracketed(first)]
    for operand in others:
        if node.kind == "sum" and operand.kind == "negative":
            words += ["-", _bracketed(operand.operands[0])]
        elif operand.kind == "divisor":
            words += ["/", _bracketed(operand.operands[0])]
        else:
            words += ["+" if node.kind == "sum" else "*", _bracketed(operand)]
    return " ".join(words)
