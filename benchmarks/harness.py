"""What the benchmarks share: timing whole commands, and printing figures beside their targets."""

import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from msgspec.structs import replace

os.environ.setdefault("UCX_NET_DEVICES", "lo")
BIN = Path(sys.executable).parent
HPCEPI, MPIRUN = str(BIN / "hpcepi"), str(BIN / "mpirun")


@dataclass
class Cost:
    wall: float
    cpu: float
    megabytes: float  # the peak of the largest process


def measure(*command, env=None):
    began = time.perf_counter()
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, env=os.environ | (env or {}))
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            raise SystemExit(f"{command} failed:\n{log.read().decode()}")
    return Cost(time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


@contextmanager
def scratch():
    path = Path(tempfile.mkdtemp(prefix="hpcepi-benchmark-"))
    try:
        yield path
    finally:
        shutil.rmtree(path)


def run_study(study, *options, launcher=(), env=None):
    """The cost of `hpcepi run` into a new folder: start-up, shards and gather included."""
    with scratch() as folder:
        return measure(*launcher, HPCEPI, "run", study, "-o", folder, *options, env=env)


def cost_of_a_run(study, few, many, *options):
    """CPU seconds for each further replicate, with shards and gather but without start-up."""

    def cpu(replicates):
        return run_study(study, "--replicates", replicates, "--workers", 1, *options).cpu

    return (cpu(many) - cpu(few)) / (many - few)


def seconds(function, rounds=3):
    """The median of some calls, after one that warms up."""
    function()
    times = []
    for _ in range(rounds):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


@contextmanager
def machine_memory():
    """Yields a list, whose last item becomes the most memory in GB that the machine lost meanwhile."""

    def available():
        line = next(line for line in Path("/proc/meminfo").read_text().splitlines() if "MemAvailable" in line)
        return int(line.split()[1]) * 1024 / 1e9

    def watch():
        while not done.wait(0.2):
            used.append(max(used[-1], before - available()))

    before, used, done = available(), [0.0], threading.Event()
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield used
    finally:
        done.set()


def folder_megabytes(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e6


def show(label, value, unit="", *, at_least=None, at_most=None):
    verdict = ""
    if at_least is not None:
        verdict = f"target ≥ {at_least:,}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        verdict = f"target ≤ {at_most:,}: {'met' if value <= at_most else 'MISSED'}"
    number = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    print(f"{label:<62}{number:>10} {unit:<8}{verdict}".rstrip(), flush=True)


def use_one_core():
    """Hold this process, and all that it starts, to one core."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def show_machine():
    name = platform.processor()
    with suppress(OSError, StopIteration):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        name = next(line for line in lines if line.startswith("model name")).split(": ")[1]
    print(f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}", flush=True)


def outcomes_in_process(study, point=0):
    """Return a function that runs replicates of one point in this process, and gives their outcomes."""
    from hpcepi.design.ranges import Range
    from hpcepi.engine.simulation import Simulation

    untraced = replace(study, record=replace(study.record, trajectories=0))
    simulation = Simulation(untraced, study.load_model())
    return lambda start, stop: np.concatenate(
        [block.outcomes for block in simulation.run_all(Range(point, start, stop))]
    )
