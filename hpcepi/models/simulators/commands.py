"""`hpcepi.command`: a program that is called like a function."""

import inspect
import keyword
import os
import shlex
import shutil
import string
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from hpcepi.errors import InputError, RunError, suggest
from hpcepi.helpers.children import describe_status
from hpcepi.inputs.values import show
from hpcepi.models.simulators.guard import Guard, end_with_children
from hpcepi.models.simulators.kept import copy_or_link, link_libraries
from hpcepi.models.simulators.printed import read_printed
from hpcepi.models.simulators.process import quote_end

_EXAMPLE = '["Rscript", "model.R", "{beta}", "{seed}"]'


def command(words: Sequence[str | os.PathLike[str]], /, *, timeout: float | None = None, **defaults: Any) -> "Command":
    """Wrap a program as a model, as in `hpcepi.command(["Rscript", "model.R", "{beta}", "{seed}"], beta=0.5)`.

    Each name in braces is a parameter, and `defaults` may give it a value. `{seed}` is the replicate's seed. No shell
    is involved. Each run has a scratch folder of its own, and must print a JSON object or CSV. After `timeout` seconds
    the program and its children are ended, and the run fails.
    """
    return Command(words, timeout, defaults)


@dataclass
class Scene:
    """The files that each run finds in its scratch folder."""

    root: Path
    files: list[str]  # below the root
    working_folder: str = "."
    shows_output: bool = False
    links: dict[str, str] = field(default_factory=dict)  # further names of files and folders, with where they lead
    aliases: dict[str, str] = field(default_factory=dict)  # as in Simulator
    libraries: dict[str, str] = field(default_factory=dict)  # likewise


scene: Scene | None = None  # set in a study's child process; a command that is called by hand makes its own


class Command:
    def __init__(self, words: Sequence[Any], timeout: float | None, defaults: Mapping[str, Any]) -> None:
        if isinstance(words, str | os.PathLike) or not words:
            raise InputError(f"give the command as a list of words, such as {_EXAMPLE}. No shell splits it.")
        if timeout is not None and not (isinstance(timeout, int | float) and timeout > 0):
            raise InputError(f"timeout must be a number of seconds above 0, not {timeout!r}.")
        self.words = [_as_template(word) for word in words]
        self.timeout = timeout
        self.defaults = dict(defaults)
        self.names = list(dict.fromkeys(name for word in self.words for name in _placeholders(word)))
        for name in defaults:
            if name not in self.names:
                advice = suggest(name, [*self.names, "timeout"])
                raise InputError(f"{name} has a default, but no word of the command has {{{name}}}. {advice}")

    def __repr__(self) -> str:
        return f"<hpcepi.command {shlex.join(self.words)}>"

    @property
    def __signature__(self) -> inspect.Signature:
        parameters = []
        for name in self.names:
            default = self.defaults.get(name, inspect.Parameter.empty)
            kind = inspect.Parameter.KEYWORD_ONLY
            parameters.append(inspect.Parameter(_as_argument(name), kind, default=default))
        return inspect.Signature(parameters)

    def named_files(self, folders: list[Path]) -> dict[str, Path]:
        """Return the file that each word or default names, as seen from the first of the folders that has it."""
        fixed_words = [word.format() for word in self.words if not _placeholders(word)]
        texts = [str(default) for default in self.defaults.values() if isinstance(default, str | os.PathLike)]
        found = {}
        for word in [*fixed_words, *texts]:
            for name in (word, word.partition("=")[2]):  # as in --config=run.ini
                paths = [Path(os.path.normpath(folder / name)) for folder in folders]
                if files := [path for path in paths if os.path.isfile(path)]:  # noqa: PTH113 - it never raises
                    found[name] = files[0]
        return found

    def __call__(self, **given: Any) -> dict[str, Any]:
        """Run the program once, and return what it printed. Raises RunError if it fails."""
        arguments = self.__signature__.bind(**given)
        arguments.apply_defaults()
        values = {name: _Formatted(arguments.arguments[_as_argument(name)]) for name in self.names}
        words = [word.format_map(values) for word in self.words]
        own_scene = scene or self._scene_here()
        with tempfile.TemporaryDirectory(prefix="run-", ignore_cleanup_errors=True) as scratch:
            working_folder = _set_up(own_scene, Path(scratch, "files"))
            words = [_with_kept_file(word, own_scene) for word in words]
            output = Path(scratch, "output")
            errors = Path(scratch, "errors")
            try:
                self._run(words, working_folder, output, errors)
                return read_printed(output.read_text("utf-8-sig", "replace"), self.names)
            except RunError as error:
                its_words = quote_end(errors, "error output") or quote_end(output, "output")
                raise RunError(f"`{shlex.join(words)}` {error}{its_words}") from None
            finally:
                if own_scene.shows_output:
                    print(f"$ {shlex.join(words)}", errors.read_text("utf-8", "replace"), sep="\n", file=sys.stderr)

    def _scene_here(self) -> Scene:
        here = Path.cwd()
        named = [path for path in self.named_files([here]).values() if path.is_relative_to(here)]
        return Scene(here, [str(path.relative_to(here)) for path in named])

    def _run(self, words: list[str], working_folder: Path, output: Path, errors: Path) -> None:
        """The program writes to files, since one of its children might keep a pipe open for ever."""
        with output.open("wb") as standard_output, errors.open("wb") as standard_error:
            try:
                program = subprocess.Popen(
                    [_find_program(words[0], working_folder), *words[1:]],
                    cwd=working_folder,
                    env=os.environ | {"PWD": str(working_folder)},
                    stdin=subprocess.DEVNULL,
                    stdout=standard_output,
                    stderr=standard_error,
                    start_new_session=True,
                )
            except OSError as error:
                raise RunError(f"cannot start: {error.strerror}. {_advise_on_start(error)}") from None
        _guard().watch(program.pid)
        try:
            status = program.wait(self.timeout)
        except subprocess.TimeoutExpired:
            raise RunError(f"was ended after its timeout of {self.timeout:g} s.") from None
        finally:
            end_with_children(program)
            _guard().watch(None)
        if status != 0:
            raise RunError(f"{describe_status(status)}.")


@cache
def _guard() -> Guard:
    return Guard()


def _as_template(word: Any) -> str:
    if isinstance(word, str):
        return word
    return str(word).replace("{", "{{").replace("}", "}}")  # a path or a number stands for itself


def _placeholders(word: str) -> list[str]:
    advice = "Put only a parameter's name in braces, and write a brace that is meant for the program twice."
    try:
        names = [name for _, name, _, _ in string.Formatter().parse(word) if name is not None]
    except ValueError:
        raise InputError(f"the word {word} of the command has a lone brace. {advice}") from None
    for name in names:
        if not name.isidentifier():
            raise InputError(f"{{{name}}} in the command is no name. {advice}")
    return names


def _as_argument(name: str) -> str:
    """Python allows no argument such as `lambda`."""
    return f"{name}_" if keyword.iskeyword(name) else name


class _Formatted:
    """A value as programs read it: every digit, 1000 and not 1000.0, true or false, and a list with commas."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __format__(self, layout: str) -> str:
        if layout:
            return format(self._value, layout)
        if isinstance(self._value, list | tuple):
            return ",".join(map(show, self._value))
        return show(self._value)


def _set_up(own_scene: Scene, root: Path) -> Path:
    """Return the run's working folder."""
    working_folder = root / own_scene.working_folder
    working_folder.mkdir(parents=True)
    for name in own_scene.files:
        copy_or_link(own_scene.root / name, root / name)
    link_libraries(own_scene.libraries, root)
    for name, target in own_scene.links.items():
        (working_folder / name).symlink_to(target)
    return working_folder


def _with_kept_file(word: str, own_scene: Scene) -> str:
    """A full path would lead to the original, which may have been edited, or may not be on this machine."""
    for path, name in own_scene.aliases.items():
        if word == path or word.endswith(f"={path}"):
            return word.removesuffix(path) + str(own_scene.root / name)
    return word


def _find_program(word: str, working_folder: Path) -> str:
    """A program beside the model is found without ./ too."""
    beside = working_folder / word
    return str(beside) if not shutil.which(word) and beside.is_file() else word


def _advise_on_start(error: OSError) -> str:
    if isinstance(error, FileNotFoundError):
        return "Install the program, or load its module: here, and in `setup` of a site profile."
    return "Make it executable with chmod +x, or name its interpreter as the first word."
