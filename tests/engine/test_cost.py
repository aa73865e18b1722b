from pathlib import Path

import pytest

from hpcepi.engine import leader as overdue
from hpcepi.engine.cost import estimate_cost
from hpcepi.engine.trial import ReplicateTrial
from hpcepi.models.simulators.first_runs import FirstRuns
from hpcepi.study.reader import read_study
from hpcepi.study.written import Overrides
from tests.inference.support import write_slow_fit
from tests.support import cli, write

DEATHS = """
replicates = {replicates}
sweep = {{ N = {sizes} }}
record = {{ trajectories = 100 }}
[model]
days = 50
max_events = 5e6
compartments = {{ X = "N" }}
flows = {{ death = {{ from = "X", rate = "X" }}, birth = {{ to = "X", rate = "9 * X * (N == 7)" }} }}
"""


@pytest.mark.parametrize("sizes", [[10, 1000, 100_000], [100_000, 1000, 10]])
@pytest.mark.parametrize("values_a_batch", [2**21, 300])
def test_each_point_is_weighed_by_its_events_in_any_order(sizes, values_a_batch, monkeypatch):
    monkeypatch.setattr("hpcepi.engine.simulation._BATCH_VALUES", values_a_batch)
    monkeypatch.setattr(ReplicateTrial, "_time_a_move", lambda trial, tried: 1.0)
    study = read_study(write("study.toml", DEATHS.format(replicates=500, sizes=sizes)), Overrides())
    deaths_and_days = sum(sizes) + 3 * 50
    assert estimate_cost(study, FirstRuns()).replicates.seconds == pytest.approx(500 * deaths_and_days)


def test_a_long_trial_names_the_point_and_goes_on(monkeypatch):
    monkeypatch.setattr("hpcepi.engine.trial._SECONDS_OF_SILENCE", 0.05)
    said = cli("check", write("study.toml", DEATHS.format(replicates=4, sizes=[10, 7])), status=1).stderr
    assert "because of long runs at point 1 (N=7). The exact method" in said
    assert "point 1 (N=7) fails in a trial" in said


def test_an_overdue_batch_is_explained_once(monkeypatch):
    cli("check", write("sound.toml", DEATHS.format(replicates=4, sizes=[10])))  # so that nothing is left to compile
    assert "one batch" not in cli("run", "sound.toml").stderr
    monkeypatch.setattr(overdue, "_LEAST_SECONDS", 0.0)
    monkeypatch.setattr(overdue, "_LEAST_SLICES", 0)
    said = cli("run", write("study.toml", DEATHS.format(replicates=4, sizes=[7])), status=1).stderr
    assert said.count("on one batch, with runs of point 0. The exact method") == 1


def test_check_gives_the_calls_of_a_fit_and_counts_a_function_s_sleep_as_its_time(monkeypatch):
    monkeypatch.setenv("CALLS", str(Path("calls").absolute()))
    monkeypatch.setenv("SECONDS_A_CALL", "0")
    cli("run", write_slow_fit(), "--workers", 1)
    calls = len(Path("calls").read_text().split())
    monkeypatch.setenv("SECONDS_A_CALL", "0.05")
    first_runs = FirstRuns()
    cost = estimate_cost(read_study("slow.toml", Overrides(), first_runs=first_runs), first_runs)
    assert calls / 3 < cost.fits.runs < 3 * calls
    assert cost.fits.seconds / cost.fits.runs == pytest.approx(0.05, rel=0.5)
    assert (
        f"about {float(f'{cost.fits.runs + cost.replicates.runs:.2g}'):,.0f} calls" in cli("check", "slow.toml").stdout
    )
