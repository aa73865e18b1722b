"""Runs an hpcepi command, and writes down what the leader alone has spent. Usage: leader_cost.py FILE COMMAND..."""

import json
import os
import sys
import time
from pathlib import Path

from hpcepi.cli import main

disk_seconds = 0.0
real_fsync = os.fsync


def timed_fsync(descriptor):
    """Waiting for the disk takes no processor time, but nothing else goes on meanwhile."""
    global disk_seconds
    began = time.perf_counter() - time.process_time()
    real_fsync(descriptor)
    disk_seconds += time.perf_counter() - time.process_time() - began


os.fsync = timed_fsync
status = main(sys.argv[2:])
Path(sys.argv[1]).write_text(json.dumps({"processor": time.process_time(), "disk": disk_seconds}))
sys.exit(status)
