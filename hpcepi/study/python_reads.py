"""Which parameters and files a Python model reads, judged from its text alone. No code is run."""

import ast
import re

_TAKING_VALUES = ("check", "is_deterministic", "last_day", "derive", "has_tables", "tables", "prepare")
# Methods of a dict or a record that reach values without naming them.
_WHOLESALE = ("copy", "get", "items", "keys", "pop", "values", "item", "tolist", "view", "astype", "dtype")
_READING = re.compile(r"open(_\w+)?|read(_\w+)?|load\w*|genfromtxt|fromfile|File")


class _LostTrack(Exception):
    """The values go somewhere that cannot be followed."""


def names_read(text: str, class_name: str) -> set[str] | None:
    """The names that the model looks up in `p` or `shared`. None if it may read others too."""
    try:
        tree = ast.parse(text)
    except SyntaxError:  # written for a later Python
        return None
    classes = [node for node in tree.body if isinstance(node, ast.ClassDef) and node.name == class_name]
    if len(classes) != 1 or [ast.unparse(base) for base in classes[0].bases] not in (["Model"], ["hpcepi.Model"]):
        return None
    methods = _functions(classes[0])
    if "simulate" not in methods or any(map(_assigns_method, classes[0].body)):
        return None
    entries = _TAKING_VALUES if "prepare" in methods else (*_TAKING_VALUES, "simulate")
    reader = _Reader(_functions(tree))
    try:
        for name in entries:
            if name in methods:
                reader.follow(methods[name], position=1)
    except _LostTrack:
        return None
    return reader.names


def reads_files_later(text: str) -> bool:
    """Whether one of its functions seems to read a file, which it may then do after the import."""
    functions = [node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.FunctionDef)]
    calls = [node for function in functions for node in ast.walk(function) if isinstance(node, ast.Call)]
    return any(_READING.fullmatch(ast.unparse(call.func).rpartition(".")[2]) and not _writes(call) for call in calls)


def _writes(call: ast.Call) -> bool:
    modes = [part.value for part in ast.walk(call) if isinstance(part, ast.Constant)]
    return any(mode in ("w", "a", "wb", "ab", "x") for mode in modes)


def _functions(scope: ast.Module | ast.ClassDef) -> dict[str, ast.FunctionDef]:
    return {node.name: node for node in scope.body if isinstance(node, ast.FunctionDef)}


def _assigns_method(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Assign) and ast.unparse(statement.targets[0]) in _TAKING_VALUES


class _Reader:
    def __init__(self, functions: dict[str, ast.FunctionDef]) -> None:
        self.names: set[str] = set()
        self._functions = functions
        self._followed: set[tuple[ast.FunctionDef, int]] = set()

    def follow(self, function: ast.FunctionDef, position: int) -> None:
        """Note every use of the argument at this position."""
        if (function, position) in self._followed:
            return
        self._followed.add((function, position))
        arguments = [*function.args.posonlyargs, *function.args.args]
        if position >= len(arguments) or any(ast.unparse(mark) == "staticmethod" for mark in function.decorator_list):
            raise _LostTrack
        for parent in ast.walk(function):
            for child in ast.iter_child_nodes(parent):
                if isinstance(child, ast.Name) and child.id == arguments[position].arg:
                    self._note(child, parent)

    def _note(self, holder: ast.Name, use: ast.AST) -> None:
        match use:
            case ast.Attribute(attr=name) if name not in _WHOLESALE:
                self.names.add(name)
            case ast.Subscript(slice=ast.Constant(value=str(name))):
                self.names.add(name)
            case ast.Call(func=ast.Name(id=name), args=arguments) if name in self._functions and holder in arguments:
                if any(isinstance(argument, ast.Starred) for argument in arguments):
                    raise _LostTrack
                self.follow(self._functions[name], arguments.index(holder))
            case _:
                raise _LostTrack
