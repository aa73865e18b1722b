"""The command line. Each command imports what it needs, so that `--help` and sleeping ranks stay light."""

import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from hpcepi.cli.arguments import build_parser
from hpcepi.errors import InputError, RunError
from hpcepi.launchers.host import ONE_THREAD
from hpcepi.launchers.starter import find_launcher
from hpcepi.notices import say


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status: 0 done, 1 failed or incomplete, 2 bad input."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # batch jobs often have an ASCII locale
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    arguments = build_parser().parse_args(argv)
    for name, value in ONE_THREAD.items():
        os.environ.setdefault(name, value)
    module, function = arguments.handler.split(".")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # what one library says to another is no user's business
            warnings.showwarning = lambda message, *_, **__: say(f"hpcepi: {message}")
            status = getattr(import_module(f"hpcepi.cli.{module}"), function)(arguments)
        sys.stdout.flush()
    except (InputError, RunError) as error:
        say(f"hpcepi: {error}")
        return exit_status(error)
    except BrokenPipeError:  # as in `hpcepi table DIR | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        say(f"hpcepi: {error}")
        return 1
    except KeyboardInterrupt:
        say("hpcepi: stopped by SIGINT.")
        if find_launcher():  # if this rank merely exited, the others would wait for it to join
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            signal.raise_signal(signal.SIGINT)
        return 1
    return status or 0


def exit_status(error: Exception) -> int:
    return 2 if isinstance(error, InputError) else 1
