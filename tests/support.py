"""What tests share: running commands and models, and statistical checks."""

import dataclasses
import io
import os
import pty
import re
import subprocess
import sys
import tempfile
import termios
import time
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hpcepi.cli import main
from hpcepi.design.ranges import Range
from hpcepi.engine.simulation import Simulation
from hpcepi.study.reader import read_study
from hpcepi.study.written import Overrides

BIN = Path(sys.executable).parent
ROOT = Path(__file__).parent.parent

needs_mounts = pytest.mark.skipif(
    subprocess.run("unshare -rm true", shell=True, capture_output=True).returncode, reason="no private mounts here"
)

QUANTILES = [0, 0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975, 1]

SMALL = """
model = "seiqrd"
replicates = 300
seed = 7

[parameters]
population = 500

[sweep]
quarantine = [0, 0.1]
vaccination = { start = 0, stop = 0.002, step = 0.001 }

[record]
days = [5, 40]
trajectories = 20
"""

PRECISE = """
model = "seiqrd"
replicates = 10
parameters = { population = 2000 }
sweep = { beta = [0.05, 0.23, 0.5] }
precision = { outcome = "major", half_width = 0.015, max_replicates = 3000 }
record = { trajectories = 50 }
"""


def write(name, text):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def cli(*arguments, status=0):
    """A command in this process, which is quicker than starting one."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        returned = main(list(map(str, arguments)))
    assert returned == status, err.getvalue()
    return subprocess.CompletedProcess(arguments, returned, out.getvalue(), err.getvalue())


def shell(*command, status=0, env=None, timeout=240, **options):
    done = subprocess.run(
        list(map(str, command)),
        capture_output=True,
        text=True,
        timeout=timeout,
        env=os.environ | (env or {}),
        **options,
    )
    assert done.returncode == status or (status == "failure" and done.returncode != 0), done.stdout + done.stderr
    return done


def on_terminal(line):
    """What a shell's command shows on a real terminal of 80 columns. Its messages come last, without progress."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    environment = {name: value for name, value in os.environ.items() if name != "COLUMNS"} | {"TERM": "xterm"}
    with tempfile.TemporaryFile("w+") as messages:
        with subprocess.Popen(["bash", "-c", line], stdin=theirs, stdout=theirs, stderr=messages, env=environment):
            os.close(theirs)
            printed = b""
            with suppress(OSError):  # which is how a terminal says that it has been closed
                while part := os.read(ours, 65536):
                    printed += part
        os.close(ours)
        messages.seek(0)
        said = [line for line in messages if not re.match(r" *\d+%  ", line)]
    without_colours = re.sub(r"\x1b\[[\d;]*m", "", printed.decode())
    return re.sub(r" *\r", "", without_colours) + "".join(said)


def generic_cpu():
    """The environment in which numba and NumPy use no vector instructions beyond the baseline."""
    dispatched = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    return {"NUMBA_CPU_NAME": "generic", "NPY_DISABLE_CPU_FEATURES": " ".join(dispatched)}


def warnings_of(*arguments, status=0):
    return [line for line in cli(*arguments, status=status).stderr.splitlines() if line.startswith("warning: ")]


def files_in(folder):
    """The bytes of every file but the locks, by its path in the folder."""
    files = [path for path in Path(folder).rglob("*") if path.is_file() and not path.name.endswith("lock")]
    return {path.relative_to(folder): path.read_bytes() for path in files}


def table(*arguments):
    return pd.read_csv(io.StringIO(cli("table", *arguments).stdout))


def contents(folder):
    """Every array of results.h5, as bytes."""
    found = {}

    def note(name, item):
        if isinstance(item, h5py.Dataset) and not name.startswith("study"):
            data = np.asarray(item[()])
            found[name] = data.tolist() if data.dtype == object else data.tobytes()

    with h5py.File(Path(folder, "results.h5")) as file:
        file.visititems(note)
    return found


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result


def marked_processes(mark):
    """The environment and the command of each live process that inherited HPCEPI_TEST_MARK=mark."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            environment = dict(
                item.partition("=")[::2] for item in (process / "environ").read_text(errors="replace").split("\0")
            )
            if environment.get("HPCEPI_TEST_MARK") == mark:
                found[int(process.name)] = environment, (process / "cmdline").read_text()
    return found


def simulation(model, seed=1, record=None, **parameters):
    content = {"model": model, "seed": seed, "parameters": parameters, "record": record or {}}
    study = read_study(content, Overrides())
    return PointRuns(study, 0)


def outcomes(model, replicates, **parameters):
    point = simulation(model, **parameters)
    return pd.DataFrame(point.run(0, replicates).outcomes, columns=point.study.layout.outcomes)


def days(model, replicate=0, **parameters):
    point = simulation(model, record={"trajectories": replicate + 1}, **parameters)
    return pd.DataFrame(point.run(replicate, replicate + 1).trajectories, columns=point.study.layout.series)


def plain_summary(values):
    """The statistics of a table, as NumPy gives them."""
    sd = np.std(values, ddof=1)
    return [len(values), np.mean(values), sd / np.sqrt(len(values)), sd, *np.quantile(values, QUANTILES)]


def assert_mean(sample, expected, error=0.0):
    """Within four standard errors, those of the sample and of the expected value combined."""
    sample = np.asarray(sample, float)
    combined = np.hypot(sample.std(ddof=1) / np.sqrt(len(sample)), error)
    assert abs(sample.mean() - expected) <= 4 * combined + 1e-12 * abs(expected), (sample.mean(), expected, combined)


def assert_same_mean(sample, other):
    other = np.asarray(other, float)
    assert_mean(sample, other.mean(), other.std(ddof=1) / np.sqrt(len(other)))


def assert_counts(observed, chances):
    """A χ² test, with the rare cells pooled."""
    observed, expected = np.asarray(observed, float), np.asarray(chances) * np.sum(observed)
    assert not observed[expected == 0].any()
    rare = expected < 10
    observed, expected = (
        np.append(observed[~rare], observed[rare].sum()),
        np.append(expected[~rare], expected[rare].sum()),
    )
    statistic = ((observed - expected) ** 2 / np.maximum(expected, 1)).sum()
    assert stats.chi2.sf(statistic, max(len(observed) - 1, 1)) > 1e-4, statistic


def assert_distribution(sample, distribution):
    """A χ² test on cells that are fine in the middle and reach far into both tails."""
    tails = np.logspace(-5.5, -2.1, 12)
    edges = np.unique(distribution.ppf(np.concatenate((tails, np.linspace(0.01, 0.99, 197), 1 - tails))))
    observed = np.bincount(np.searchsorted(edges, sample), minlength=len(edges) + 1)
    assert_counts(observed, np.diff(np.concatenate(([0], distribution.cdf(edges), [1]))))


class PointRuns:
    """The replicates of one point, run in this process."""

    def __init__(self, study, point=0, fit=None):
        self.study = study
        self.point = point
        self.simulation = Simulation(study, study.load_model(), fit_of=lambda point: fit)

    def run(self, start, stop):
        first, *others = self.simulation.run_all(Range(self.point, start, stop))
        names = ["outcomes", "recorded", "lengths", "trajectories", "cut_off"] + ["observed"] * bool(self.study.data)
        joined = {name: np.concatenate([getattr(block, name) for block in (first, *others)]) for name in names}
        return dataclasses.replace(first, **joined)
