"""Whether an edit of a user's model can change a number. Comments, layout, descriptions and units cannot."""

import ast
import json

from msgspec.structs import replace

from hpcepi.errors import listing
from hpcepi.study.keys import part_of
from hpcepi.study.models import changed_data, read_description
from hpcepi.study.spec import ModelSource

_WITH_DOCSTRING = (ast.Module, ast.ClassDef, ast.FunctionDef)
_WITH_UNITS = ("outcomes", "series", "derived")


def describe_edit(stored: ModelSource, wanted: ModelSource) -> str:
    """What differs that matters, or nothing. Both are models of one kind."""
    file = wanted.file or "[model]"
    if stored.kind == "toml" and stored.definition != wanted.definition:
        before, now = read_description(stored), read_description(wanted)
        essence = before.essence()
        keys = [key for key, part in now.essence().items() if part != essence[key]]
        keys += ["max_events, which is now lower"] if now.max_events < before.max_events else []
        return f"{file} has been edited in its {' and '.join(keys)}" if keys else ""
    if stored.kind == "python" and _python_essence(stored.text) != _python_essence(wanted.text):
        return f"{file} has been edited"
    if changed := changed_data(stored, wanted):
        return f"{listing(changed)}, which {file} reads, has been edited"
    return ""


def in_stored_order(stored: ModelSource, wanted: ModelSource) -> ModelSource:
    """`wanted`, with its compartments and outcomes in the order in which the stored shards hold them."""
    if wanted.kind != "toml" or stored.definition == wanted.definition:
        return wanted
    before, definition = read_description(stored), json.loads(wanted.definition)
    for key, order in (("compartments", before.compartments), ("outcomes", before.outcomes)):
        table = part_of(definition["model"], key)
        if isinstance(table, dict) and table:
            entries = {name.strip(): entry for name, entry in table.items()}
            table.clear()
            table.update({name: entries[name] for name in order})
    return replace(wanted, definition=json.dumps(definition))


def _python_essence(text: str) -> str:
    tree = ast.parse(text)
    for node in ast.walk(tree):
        if isinstance(node, _WITH_DOCSTRING):
            node.body = [statement for statement in node.body if not _is_docstring(statement)]
        if isinstance(node, ast.ClassDef):
            _drop_units_of_outputs(node)
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("Parameter", "hpcepi.Parameter"):
            del node.args[1:]  # the description
            node.keywords = [keyword for keyword in node.keywords if keyword.arg not in ("about", "unit")]
    return ast.dump(tree)


def _is_text(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _is_docstring(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Expr) and _is_text(statement.value)


def _drop_units_of_outputs(model: ast.ClassDef) -> None:
    """Turn `outcomes = {"size": "people"}` into `outcomes = ["size"]`."""
    for statement in model.body:
        if not isinstance(statement, ast.Assign) or ast.unparse(statement.targets[0]) not in _WITH_UNITS:
            continue
        table = statement.value
        if isinstance(table, ast.Dict) and all(map(_is_text, table.values)):
            statement.value = ast.List([name for name in table.keys if name], ast.Load())
