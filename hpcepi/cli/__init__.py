"""The command line. Each command imports what it needs, so that `--help` and sleeping ranks stay light."""

import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from pkgutil import resolve_name

from hpcepi.cli.arguments import build_parser
from hpcepi.engine.interface import LeaderFailed
from hpcepi.errors import InputError, RunError
from hpcepi.helpers.children import ONE_THREAD
from hpcepi.helpers.display import say
from hpcepi.launchers.starter import find_starter

_DONE = 0
_FAILED = 1  # or incomplete
_BAD_INPUT = 2
_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # with Python's 700, a fifth of reading large files goes to its collector


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0 done, 1 failed or incomplete, 2 bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # batch jobs often have an ASCII locale
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    arguments = build_parser().parse_args(argv)
    for name, value in ONE_THREAD.items():
        os.environ.setdefault(name, value)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # what one library says to another is no user's business
            warnings.showwarning = _show_warning
            handler = resolve_name(f"hpcepi.cli.{arguments.handler}")
            status = handler(arguments)
        sys.stdout.flush()
        return status or _DONE
    except (InputError, RunError) as error:
        say(f"hpcepi: {error}")
        return _exit_status(error)
    except LeaderFailed as failure:
        return _exit_status(failure.error)
    except BrokenPipeError:  # as in `hpcepi table DIR | head`
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, sys.stdout.fileno())
        return _DONE
    except OSError as error:
        say(f"hpcepi: {error}")
        return _FAILED
    except KeyboardInterrupt:
        say("hpcepi: stopped by SIGINT.")
        if find_starter():  # if this rank merely exited, the others would wait for it to join
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            signal.raise_signal(signal.SIGINT)
        return _FAILED


def _show_warning(message: Warning | str, *details: object, **more_details: object) -> None:
    say(f"hpcepi: {message}")


def _exit_status(error: Exception) -> int:
    return _BAD_INPUT if isinstance(error, InputError) else _FAILED
