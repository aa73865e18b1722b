"""The program of a simulator's process. Its arguments are the descriptor of its line to the parent, and its folder."""

import errno
import faulthandler
import mmap
import os
import re
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from hpcepi.errors import InputError, RunError

FILES = "files"  # the entries of its scratch folder
PROGRESS = "progress"
OUTPUT = "output"
TEMPORARY = "tmp"

_ERRORS_OF_EXHAUSTION = (errno.EMFILE, errno.ENOMEM)
_NO_FOLDER_FOR_PANDAS = re.compile(r"into a non-existent directory: '(.*)'")
_OWN_CODE = str(Path(__file__).parents[2])


@dataclass
class Problem:
    """What a call has raised, in words, since the parent could not unpickle the user's own errors."""

    message: str
    traceback: str = ""
    is_ours: bool = False  # an InputError or a RunError, whose message says all
    is_exhaustion: bool = False  # a new process may have enough of what this one has run out of
    missing_file: str = ""
    missing_module: str = ""


def describe_problem(error: BaseException, homes: list[Path]) -> Problem:
    """Files below one of the `homes` are the user's, and are named from there."""
    if isinstance(error, InputError | RunError):
        return Problem(str(error), is_ours=True)
    report = traceback.TracebackException.from_exception(error)
    frames = [frame for frame in report.stack if not frame.filename.startswith((_OWN_CODE, "<frozen"))]
    report.stack = traceback.StackSummary.from_list(frames)
    message = f"{type(error).__name__}: {error}"
    if isinstance(error, SystemExit):
        message = f"it called exit({error.code!r})"
    in_own_files = [frame for frame in frames if any(Path(frame.filename).is_relative_to(home) for home in homes)]
    if in_own_files:
        message += f" ({Path(in_own_files[-1].filename).name}, line {in_own_files[-1].lineno})"

    problem = Problem(_without(homes, message), _without(homes, "".join(report.format())))
    problem.is_exhaustion = isinstance(error, MemoryError) or getattr(error, "errno", None) in _ERRORS_OF_EXHAUSTION
    if isinstance(error, FileNotFoundError):
        # numpy.loadtxt gives the name only in its message.
        problem.missing_file = _without(homes, str(error.filename or error).removesuffix(" not found."))
    elif isinstance(error, OSError) and (of_pandas := _NO_FOLDER_FOR_PANDAS.search(str(error))):
        problem.missing_file = _without(homes, of_pandas[1])
    if isinstance(error, ModuleNotFoundError):
        problem.missing_module = error.name or ""
    return problem


def _without(homes: list[Path], text: str) -> str:
    for home in homes:
        text = text.replace(f"{home}/", "")
    return text


class _Server:
    def __init__(self, scratch: Path) -> None:
        self._scratch = scratch
        self._host: Any = None
        self.homes: list[Path] = []

    def set_up(self, make_host: Callable[[], Any], homes: list[Path]) -> None:
        self.homes = homes
        self._host = make_host()
        if hasattr(self._host, "progress"):
            with (self._scratch / PROGRESS).open("r+b") as file:
                self._host.progress = memoryview(mmap.mmap(file.fileno(), 0)).cast("q")

    def host(self) -> Any:
        return self._host

    def carry_out(self, method: str, arguments: tuple[Any, ...]) -> Any:
        owner = self if method in ("set_up", "host") else self._host
        return getattr(owner, method)(*arguments)


def main() -> None:
    link = Connection(int(sys.argv[1]))
    os.set_inheritable(link.fileno(), False)
    server = _Server(Path(sys.argv[2]))
    _trace_crashes()
    while True:
        try:
            method, arguments = link.recv()
        except EOFError:
            os._exit(0)
        try:
            answer = server.carry_out(method, arguments)
            sys.stdout.flush()
            link.send(answer)
        except BaseException as error:
            link.send(describe_problem(error, server.homes))


def _trace_crashes() -> None:
    """Let a crash say in which line it happened."""
    if sys.version_info >= (3, 14):
        faulthandler.enable(all_threads=False, c_stack=False)  # which would push that line out of what is shown
    else:
        faulthandler.enable(all_threads=False)
