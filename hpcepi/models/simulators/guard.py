"""Ending a process together with all that it has started, also if we ourselves are killed."""

import os
import signal
import subprocess
from contextlib import suppress

import psutil

# The shell remembers the last process group that it is told of. Its input ends when we do, in whatever way.
_WATCH = """trap "" INT TERM USR1 USR2 HUP
while read -r line; do group=$line; done
[ -z "$group" ] || kill -KILL "-$group"
[ -z "$0" ] || { sleep 0.2; rm -rf "$0"; }"""


class Guard:
    """A shell that outlives this process, to end the group that it watches and to delete a scratch folder."""

    def __init__(self, scratch: str = "") -> None:
        self._shell = subprocess.Popen(
            ["/bin/sh", "-c", _WATCH, scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            cwd="/",
            start_new_session=True,
        )

    def watch(self, group: int | None) -> None:
        """None ends the watch."""
        assert self._shell.stdin
        with suppress(OSError):
            self._shell.stdin.write(f"{group or ''}\n".encode())

    def close(self) -> None:
        """Dismiss it, so that it does nothing."""
        self._shell.kill()
        self._shell.communicate()


def end_with_children(process: subprocess.Popen[bytes]) -> None:
    """The process must lead a group of its own. Its children may have left that, and orphans are found only there."""
    descendants = []
    if process.poll() is None:
        with suppress(psutil.Error):
            descendants = psutil.Process(process.pid).children(recursive=True)
    with suppress(OSError):
        os.killpg(process.pid, signal.SIGKILL)
    for descendant in descendants:
        with suppress(psutil.Error):
            descendant.kill()
    process.wait()
