"""How near `check` comes to the CPU time that a study then takes on one worker, on an idle and on a busy machine.

Give it study files, or else it takes the shipped studies.
"""

import os
import re
import subprocess
import sys
from contextlib import contextmanager

from harness import HPCEPI, measure, scratch, show, show_machine

from hpcepi.helpers.shipped import shipped_files

SECONDS = {"s": 1, "min": 60, "h": 3600, "days": 86_400}


def expected_seconds(study):
    said = subprocess.run([HPCEPI, "check", study], capture_output=True, text=True, check=True).stdout
    number, unit = re.search(r"expect about ([\d,.]+) (\w+) on one core", said).groups()
    return float(number.replace(",", "")) * SECONDS[unit]


@contextmanager
def busy_machine():
    """Three other processes want each core."""
    others = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(3 * os.cpu_count())]
    try:
        yield
    finally:
        for process in others:
            process.kill()
            process.wait()


show_machine()
for study in sys.argv[1:] or shipped_files("jobs"):
    idle = expected_seconds(study)  # it also compiles
    with busy_machine():
        busy = expected_seconds(study)
    with scratch() as folder:
        cost = measure(HPCEPI, "run", study, "-o", folder / "out", "--workers", 1)
    taken = max(cost.cpu, cost.wall)  # the CPU time of a simulator's own process is not reported here
    show(f"{study}: expected {idle:,.1f} s, or {busy:,.1f} s when busy; took", taken, "s")
    show("  the larger error", max(idle / taken, taken / idle, busy / taken, taken / busy), "times", at_most=3)
