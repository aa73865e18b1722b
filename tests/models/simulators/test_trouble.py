"""Runs that print, crash, leak or take long."""

import json
import os
import signal
import subprocess
import uuid
from pathlib import Path

import pytest

import hpcepi
from tests.models.simulators.support import study_of
from tests.support import cli, marked_processes, shell, table, wait_for, write

CRASHES = """
import ctypes, os, sys

def simulate(rng, how="fine"):
    print("a line of its log")
    y = rng.random()
    if y < 0.02:
        if how == "segfault":
            ctypes.string_at(0)
        if how == "killed":
            os.kill(os.getpid(), 9)
        if how == "exit":
            sys.exit(3)
        if how == "error":
            helper()
    return {"y": y}

def helper():
    raise ValueError("no good")
"""
SAID = ["killed by SIGSEGV", "probably run out of memory", "it called exit(3)", "ValueError: no good (sim.py, line 19)"]


@pytest.mark.parametrize("launcher", [[], ["mpirun", "-n", 2]], ids=["workers", "ranks"])
def test_a_crash_fails_only_its_point_and_names_its_replicate(launcher):
    write("sim.py", CRASHES)
    sweep = 'sweep = { how = ["segfault", "killed", "exit", "error", "fine"] }'
    write("s.toml", f'model = "sim.py:simulate"\ncommon_random_numbers = true\n{sweep}')
    done = shell(*launcher, "hpcepi", "run", "s.toml", "-o", "out", status="failure")
    assert done.stdout == ""
    assert "failed at 4 of 5 points" in done.stderr
    assert 'sim.py", line 9' in done.stderr

    cli("gather", "out", "--partial")
    fine = table("out", "--raw", "--where", "how=fine")
    assert len(fine) == 1000
    failures = json.loads(cli("status", "out", "--json").stdout)["failed_points"]
    for failure, said in zip(failures, SAID, strict=True):
        assert said in failure["message"]
        assert fine.y[failure["replicate"]] < 0.02

    debugged = shell(*failures[3]["replay"].split(), status=1).stderr
    assert debugged.startswith("a line of its log\nTraceback")
    assert "in simulate\n    helper()" in debugged
    replayed = shell("hpcepi", "replay", "out", "--point", 4, "--replicate", 7, "--debug")
    assert float(replayed.stdout.split()[1]) == pytest.approx(fine.y[7], rel=1e-15)


def test_debugging_happens_in_the_commands_own_process():
    hpcepi.run(study_of("import os\ndef simulate():\n    return {'process': os.getpid()}"), "out")
    command = ["hpcepi", "replay", "out", "--point", "0", "--replicate", "0", "--debug"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout.read().split() == ["process", str(process.pid)]


LEAKS = """
import os, psutil
kept = []

def simulate(rng, what):
    kept.append(b"x" * 30_000_000 if what == "memory" else [open(os.devnull) for _ in range(100)])
    return {"megabytes": psutil.Process().memory_info().rss / 1e6, "y": rng.random()}
"""


def test_a_process_that_leaks_memory_or_files_is_replaced():
    write("sim.py", LEAKS)
    write("s.toml", 'model = "sim.py:simulate"\nreplicates = 80\nsweep = { what = ["memory", "files"] }')
    shell("bash", "-c", "ulimit -n 1024; hpcepi run s.toml -o out --workers 1")
    raw = table("out", "--raw")
    assert len(raw) == 160
    assert raw.megabytes.max() < 80 * 30 / 2


SLOW = """
import os, time

def simulate(seed, log, seconds=0.0):
    time.sleep(seconds)
    with open(log, "a") as file:
        print(seconds, seed, os.getppid(), file=file)
    return {"y": seed}
"""


def slow_study(settings):
    write("sim.py", SLOW)
    return write(
        "s.toml", f'model = "sim.py:simulate"\nparameters = {{ log = "{Path("log").absolute()}" }}\n{settings}'
    )


def logged():
    return [line.split() for line in Path("log").read_text().splitlines()] if Path("log").exists() else []


def test_each_slow_run_is_saved_and_a_kill_leaves_nothing_behind():
    study = slow_study("replicates = 5\nsweep = { seconds = [1.5] }")
    mark = uuid.uuid4().hex
    Path("tmp").mkdir()
    environment = os.environ | {"HPCEPI_TEST_MARK": mark, "TMPDIR": str(Path("tmp").absolute())}
    command = ["hpcepi", "run", study, "-o", "out", "--workers", "1"]
    process = subprocess.Popen(command, env=environment, start_new_session=True, stderr=subprocess.DEVNULL)
    wait_for(lambda: len(list(Path("out/shards").glob("*.h5"))) == 3)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    wait_for(lambda: not marked_processes(mark) and not list(Path("tmp").iterdir()))
    shell(*command)
    assert sorted(int(seed) for _, seed, _ in logged()) == sorted(table("out", "--raw").y)


def test_slow_runs_among_quick_ones_are_shared_by_the_workers():
    study = slow_study("replicates = 12\nsweep = { seconds = [0, 0.001, 0.002, 0.003, 0.6] }")
    hpcepi.run(study, workers=3)
    workers = [worker for seconds, _, worker in logged() if seconds == "0.6"]
    assert max(map(workers.count, workers)) <= 5


def test_the_first_run_can_be_interrupted():
    write("sim.py", f"import time\ndef simulate():\n    open('{Path('begun').absolute()}', 'w')\n    time.sleep(600)")
    command = ["hpcepi", "run", write("s.toml", 'model = "sim.py:simulate"')]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        wait_for(Path("begun").exists)
        process.send_signal(signal.SIGINT)
        assert "stopped by SIGINT" in process.communicate(timeout=30)[1]


def test_check_times_a_slow_function_by_one_run():
    printed = cli("check", slow_study("replicates = 100\nsweep = { seconds = [1.2, 1.3, 1.4] }")).stdout
    assert "expect about 6 min" in printed
    assert len(logged()) == 1
