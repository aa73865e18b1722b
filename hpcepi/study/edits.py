"""Whether an edit of a user's model can change a number. Comments, layout, descriptions and units cannot."""

import ast
import json
from collections.abc import Iterable

from msgspec.structs import replace

from hpcepi.errors import listing
from hpcepi.study.keys import part_of
from hpcepi.study.models import changed_data, read_description
from hpcepi.study.spec import ModelSource

_NODES_WITH_DOCSTRING = (ast.Module, ast.ClassDef, ast.FunctionDef)
_OUTPUTS_WITH_UNITS = ("outcomes", "series", "derived")
_NAMES_OF_PARAMETER_CLASS = ("Parameter", "hpcepi.Parameter")
_DESCRIBING_KEYWORDS = ("about", "unit")


def describe_edit(stored: ModelSource, wanted: ModelSource) -> str:
    """Say what differs between two models of one kind that can change a number. Return "" if nothing does."""
    file = wanted.file or "[model]"
    if stored.kind == "toml" and stored.definition != wanted.definition:
        edited_keys = edited_keys_of(stored, wanted)
        if not edited_keys:
            return ""
        return f"{file} has been edited in its {' and '.join(edited_keys)}"
    if stored.kind == "python" and _python_essence(stored.text) != _python_essence(wanted.text):
        return f"{file} has been edited"
    if changed_files := changed_data(stored, wanted):
        return f"{listing(changed_files)}, which {file} reads, has been edited"
    return ""


def in_stored_order(stored: ModelSource, wanted: ModelSource) -> ModelSource:
    """Return `wanted`, with its compartments, values and outcomes in the order in which the stored shards hold them."""
    if wanted.kind != "toml" or stored.definition == wanted.definition:
        return wanted
    before = read_description(stored)
    definition = json.loads(wanted.definition)
    _reorder(part_of(definition["model"], "compartments"), before.compartments)
    _reorder(part_of(definition["model"], "values"), before.values)
    _reorder(part_of(definition["model"], "outcomes"), before.outcomes)
    return replace(wanted, definition=json.dumps(definition))


def _reorder(table: object, names: Iterable[str]) -> None:
    """Put the entries of a table in the order of `names`, in place. An absent or empty table is left alone."""
    if not isinstance(table, dict) or not table:
        return
    entries = {name.strip(): entry for name, entry in table.items()}
    table.clear()
    for name in names:
        table[name] = entries[name]


def edited_keys_of(stored: ModelSource, wanted: ModelSource) -> list[str]:
    """Return the keys of a TOML model whose edits can change a number."""
    before = read_description(stored)
    now = read_description(wanted)
    parts_before = before.essence()
    keys = [key for key, part in now.essence().items() if part != parts_before[key]]
    if now.max_events < before.max_events:  # a higher limit changes no run that has finished
        keys.append("max_events, which is now lower")
    return keys


def _python_essence(text: str) -> str:
    """Return the syntax tree of a Python model as text, without its docstrings, descriptions and units."""
    tree = ast.parse(text)
    for node in ast.walk(tree):
        if isinstance(node, _NODES_WITH_DOCSTRING):
            node.body = [statement for statement in node.body if not _is_docstring(statement)]
        if isinstance(node, ast.ClassDef):
            _drop_units_of_outputs(node)
        if isinstance(node, ast.Call) and ast.unparse(node.func) in _NAMES_OF_PARAMETER_CLASS:
            _drop_description_and_unit(node)
    return ast.dump(tree)


def _is_text(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _is_docstring(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Expr) and _is_text(statement.value)


def _drop_description_and_unit(parameter: ast.Call) -> None:
    """Turn `Parameter(2.0, "mean offspring", unit="cases", min=0)` into `Parameter(2.0, min=0)`."""
    del parameter.args[1:]
    parameter.keywords = [keyword for keyword in parameter.keywords if keyword.arg not in _DESCRIBING_KEYWORDS]


def _drop_units_of_outputs(model_class: ast.ClassDef) -> None:
    """Turn `outcomes = {"size": "people"}` into `outcomes = ["size"]`."""
    for statement in model_class.body:
        if not isinstance(statement, ast.Assign):
            continue
        attribute = ast.unparse(statement.targets[0])
        table = statement.value
        if attribute not in _OUTPUTS_WITH_UNITS or not isinstance(table, ast.Dict):
            continue
        if all(_is_text(unit) for unit in table.values):
            names = [name for name in table.keys if name is not None]
            statement.value = ast.List(names, ast.Load())
