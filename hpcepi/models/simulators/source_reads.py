"""Which parameters and files a Python model reads, judged from its text alone. No code is run."""

import ast
import re

# The methods of a model whose first argument after `self` holds the parameter values.
_METHODS_GIVEN_VALUES = ("check", "is_deterministic", "last_day", "derive", "has_tables", "tables", "prepare")
# Methods of a dict or a record that reach values without naming them.
_REACHING_ANY_VALUE = ("copy", "get", "items", "keys", "pop", "values", "item", "tolist", "view", "astype", "dtype")
_NAMES_OF_MODEL_CLASS = ("Model", "hpcepi.Model")

# The names of functions that read files, such as open, open_dataset, read_csv, loadtxt and h5py's File.
_READING_FUNCTION = re.compile(r"open(_\w+)?|read(_\w+)?|load\w*|genfromtxt|fromfile|File")
_WRITING_MODES = ("w", "a", "wb", "ab", "x")


class _LostTrack(Exception):
    """The values go somewhere that cannot be followed."""


def names_read(text: str, class_name: str) -> set[str] | None:
    """Return the names that the model looks up in `p` or `shared`, or None if it may read others too."""
    try:
        tree = ast.parse(text)
    except SyntaxError:  # written for a later Python
        return None
    model_class = _find_plain_model(tree, class_name)
    if model_class is None:
        return None
    methods = _functions_in(model_class)
    if "simulate" not in methods:
        return None

    given_values = list(_METHODS_GIVEN_VALUES)
    if "prepare" not in methods:  # then `shared` is a record of the parameter values
        given_values.append("simulate")
    tracker = _ValueTracker(_functions_in(tree))
    try:
        for name in given_values:
            if name in methods:
                tracker.follow(methods[name], position=1)
    except _LostTrack:
        return None
    return tracker.names


def reads_files_later(text: str) -> bool:
    """Tell whether a function in this code seems to read a file, which it may then do after the import."""
    tree = ast.parse(text)
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]
    for function in functions:
        for node in ast.walk(function):
            if isinstance(node, ast.Call) and _reads_a_file(node):
                return True
    return False


def _reads_a_file(call: ast.Call) -> bool:
    dotted_name = ast.unparse(call.func)
    function_name = dotted_name.split(".")[-1]
    if not _READING_FUNCTION.fullmatch(function_name):
        return False
    constants = [node.value for node in ast.walk(call) if isinstance(node, ast.Constant)]
    return not any(constant in _WRITING_MODES for constant in constants)


def _find_plain_model(tree: ast.Module, class_name: str) -> ast.ClassDef | None:
    """Return the model's class, or None if some of its methods may be defined outside it."""
    classes = [node for node in tree.body if isinstance(node, ast.ClassDef)]
    candidates = [node for node in classes if node.name == class_name]
    if len(candidates) != 1:
        return None
    model_class = candidates[0]
    bases = [ast.unparse(base) for base in model_class.bases]
    if len(bases) != 1 or bases[0] not in _NAMES_OF_MODEL_CLASS:
        return None
    assigned = [ast.unparse(node.targets[0]) for node in model_class.body if isinstance(node, ast.Assign)]
    if any(name in _METHODS_GIVEN_VALUES for name in assigned):  # as in `check = some_function`
        return None
    return model_class


def _functions_in(scope: ast.Module | ast.ClassDef) -> dict[str, ast.FunctionDef]:
    return {node.name: node for node in scope.body if isinstance(node, ast.FunctionDef)}


class _ValueTracker:
    """Follows the parameter values from function to function, and collects in `names` what is looked up in them."""

    def __init__(self, module_functions: dict[str, ast.FunctionDef]) -> None:
        self.names: set[str] = set()
        self._module_functions = module_functions
        self._followed: set[tuple[ast.FunctionDef, int]] = set()

    def follow(self, function: ast.FunctionDef, position: int) -> None:
        """Note every use of the argument at this position. Raises _LostTrack at a use that cannot be followed."""
        if (function, position) in self._followed:
            return
        self._followed.add((function, position))

        arguments = [*function.args.posonlyargs, *function.args.args]
        decorators = [ast.unparse(decorator) for decorator in function.decorator_list]
        if position >= len(arguments) or "staticmethod" in decorators:
            raise _LostTrack
        argument_name = arguments[position].arg
        for parent in ast.walk(function):
            for child in ast.iter_child_nodes(parent):
                if isinstance(child, ast.Name) and child.id == argument_name:
                    self._note_use(child, parent)

    def _note_use(self, variable: ast.Name, use: ast.AST) -> None:
        """`variable` holds the values, and `use` is the expression directly around it."""
        match use:
            case ast.Attribute(attr=name) if name not in _REACHING_ANY_VALUE:  # shared.beta
                self.names.add(name)
            case ast.Subscript(slice=ast.Constant(value=str(name))):  # p["beta"]
                self.names.add(name)
            case ast.Call(func=ast.Name(id=name), args=arguments):  # helper(p)
                self._follow_call(name, arguments, variable)
            case _:
                raise _LostTrack

    def _follow_call(self, function_name: str, arguments: list[ast.expr], variable: ast.Name) -> None:
        if function_name not in self._module_functions or variable not in arguments:
            raise _LostTrack
        if any(isinstance(argument, ast.Starred) for argument in arguments):  # its position is then unknown
            raise _LostTrack
        self.follow(self._module_functions[function_name], arguments.index(variable))
