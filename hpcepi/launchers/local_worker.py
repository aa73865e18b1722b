"""The program that a local worker runs. Its argument is the file descriptor of its line to the leader."""

import os
import signal
import sys
from multiprocessing.connection import Connection

from hpcepi.engine.serving import serve_leader
from hpcepi.engine.signals import Stop, listening
from hpcepi.helpers.children import STOP_SIGNALS


def main() -> None:
    link = Connection(int(sys.argv[1]))
    stop = Stop()
    with listening(stop):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)  # the leader has held them back until now
        serve_leader(link, stop)
        sys.stdout.flush()
        os._exit(0)  # the model's thread may be in mid-replicate
