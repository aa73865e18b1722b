"""Models with ages and regions, on one core. Their inputs are made up."""

import sys
import time
from pathlib import Path

import numpy as np
from harness import outcomes_in_process, run_study, scratch, seconds, show, show_machine, use_one_core
from scipy.integrate import solve_ivp
from strata_studies import AGES, write_ages, write_regions

import hpcepi
from hpcepi.models.kinds import kind_of
from hpcepi.study.reader import read_study
from hpcepi.study.written import Overrides

TURNS = 3
REPLICATES = 20
POINTS = 1000
SOLVED_POINTS = 10


def regions_in_numpy(data, runs, rng):
    """Each array is [run, dose, region, age]. Only the cells that can change are drawn."""
    people = np.rint(np.outer(data.residents, data.pyramid) / data.pyramid.sum())
    away = data.commuters / data.residents[:, None] / 3
    mixing = np.diag(1 - away.sum(axis=1)) + away
    S, E1, E2, I, R = np.zeros((5, runs, 2, *people.shape), np.int64)
    I[:, 0, 0, 6] = 500
    S[:, 0] = people - I[:, 0]
    susceptibility = np.array([1, 0.3])[:, None, None]
    h = 0.25
    onset, recovery = -np.expm1(-h * 2 / 3.7), -np.expm1(-h / 4.3)
    infected = np.zeros(runs)
    peak = np.zeros(runs)
    for step in range(1200):
        uptake = 0.004 if step >= 240 else 0.0
        force = 0.035 * susceptibility * (mixing @ (I.sum(axis=1) / people) @ data.contacts.T)[:, None]
        hazard = force.copy()
        hazard[:, 0] += uptake
        infections = rng.binomial(S, -np.expm1(-h * hazard))
        S -= infections
        if uptake:
            doses = rng.binomial(infections[:, 0], uptake / hazard[:, 0])
            infections[:, 0] -= doses
            S[:, 1] += doses
            doses = rng.binomial(R[:, 0], -np.expm1(-h * uptake))
            R[:, 0] -= doses
            R[:, 1] += doses
        later, onsets, recoveries = rng.binomial(E1, onset), rng.binomial(E2, onset), rng.binomial(I, recovery)
        E1 += infections - later
        E2 += later - onsets
        I += onsets - recoveries
        R += recoveries
        infected += infections.sum(axis=(1, 2, 3))
        peak = np.maximum(peak, I.sum(axis=(1, 2, 3)))
    return infected


def ages_in_scipy(data, transmission):
    people = data.pyramid
    severe = 0.002 * np.exp(0.25 * np.arange(AGES))
    contacts = transmission * data.contacts / people
    linear = np.zeros((7, AGES, 7, AGES))  # of S, E1, E2, I1, I2, H and R
    onset, illness = 2 / 3.7, 2 / 4.3
    ways = [(1, 2, onset), (2, 3, onset), (3, 4, illness), (4, 5, illness * severe), (4, 6, illness * (1 - severe))]
    for source, target, rate in [*ways, (5, 6, 0.1)]:
        linear[source, :, source, :] -= np.eye(AGES) * rate
        linear[target, :, source, :] += np.eye(AGES) * rate
    linear = linear.reshape(7 * AGES, 7 * AGES)

    def slopes(t, y, mixing):
        infections = mixing * (contacts @ (y[3 * AGES : 4 * AGES] + y[4 * AGES : 5 * AGES])) * y[:AGES]
        change = linear @ y
        change[:AGES] -= infections
        change[AGES : 2 * AGES] += infections
        return change

    y = np.zeros(7 * AGES)
    y[3 * AGES + 6] = 100
    y[:AGES] = people - y[3 * AGES : 4 * AGES]
    peak_beds = 0
    for first, last, mixing in ((0, 61, 1), (61, 122, 0.55), (122, 365, 0.8)):
        days = solve_ivp(slopes, (first, last), y, "DOP853", range(first, last + 1), rtol=1e-8, args=(mixing,)).y
        peak_beds = max(peak_beds, days[5 * AGES : 6 * AGES].sum(axis=0).max())
        y = days[:, -1]
    return people.sum() - 100 - y[:AGES].sum(), peak_beds


def timed(function):
    began = time.process_time()
    result = function()
    return time.process_time() - began, result


def further_cpu(study, few, many):
    """CPU seconds of the whole command, with shards and gather, less those of a smaller one."""
    return run_study(study, *many).cpu - run_study(study, *few).cpu


def regions_against_numpy(folder):
    study, data = write_regions(folder, regions=51, neighbours=40)
    ours = hpcepi.run(study, folder / "out", workers=1, quiet=True).raw().infected
    turns = []
    for _ in range(TURNS):
        in_numpy, theirs = timed(lambda: regions_in_numpy(data, REPLICATES, np.random.default_rng(1)))
        turns.append((further_cpu(study, ["--replicates", 1], ["--replicates", REPLICATES + 1]), in_numpy))
    assert abs(ours.mean() - theirs.mean()) < 4 * np.sqrt((ours.var() + theirs.var()) / REPLICATES)
    turns = np.array(turns) / REPLICATES
    show("51 regions, 16 ages and 2 doses: a run with shards and gather", np.median(turns[:, 0]) * 1e3, "ms")
    show(f"  NumPy, batched over {REPLICATES} replicates", np.median(turns[:, 1]) * 1e3, "ms")
    show("  ratio", np.median(turns[:, 1] / turns[:, 0]), "times", at_least=4)

    read = read_study(study, Overrides())
    point = outcomes_in_process(read)
    alone, of_many = (seconds(lambda runs=runs: point(0, runs)) / runs for runs in (1, REPLICATES))
    show("  a single replicate against one of many, in memory", alone / of_many, "times", at_most=2)
    show("  the whole command for one replicate", run_study(study, "--replicates", 1).wall, "s", at_most=5)
    show("  its largest process", run_study(study).megabytes, "MB", at_most=500)


def ages_against_scipy(folder):
    transmissions = np.linspace(0.025, 0.045, POINTS)
    study, data = write_ages(folder, transmissions)
    ours = hpcepi.run(study, folder / "out", workers=1, quiet=True).raw()
    solved = np.linspace(0, POINTS - 1, SOLVED_POINTS).astype(int)
    turns = []
    for _ in range(TURNS):
        in_scipy, theirs = timed(lambda: [ages_in_scipy(data, value) for value in transmissions[solved]])
        whole = run_study(study).cpu
        start_up = run_study(study, "--set", "transmission=0.03").cpu
        turns.append((whole, whole - start_up, in_scipy * POINTS / SOLVED_POINTS))
    infected, peak_beds = np.transpose(theirs)
    np.testing.assert_allclose(ours.infected[solved], infected, rtol=1e-6)
    np.testing.assert_allclose(ours.peak_beds[solved], peak_beds, rtol=1e-2)  # SciPy's is of whole days
    whole, further, in_scipy = np.array(turns).T
    show(f"{POINTS:,} points of 16 ages under ode, the whole command", np.median(whole), "s")
    show("  solve_ivp with DOP853, without its start-up", np.median(in_scipy), "s")
    show("  ratio", np.median(in_scipy / whole), "times", at_least=10)
    show("  ratio without hpcepi's start-up", np.median(in_scipy / further), "times")


def growth(folder):
    costs = {}
    for regions in (30, 300, 3000):
        study, _ = write_regions(folder / str(regions), regions, neighbours=10)
        read = read_study(study, Overrides())
        model = kind_of(read.model).load()
        lane_bytes = model.runner(model.settings.at(read.points.values(0)).room).count_bytes()
        point = outcomes_in_process(read)
        run = seconds(lambda point=point: point(0, 1), rounds=1 if regions > 300 else 5)
        whole = run_study(study, "--replicates", 1)
        costs[regions] = np.array([run, lane_bytes, whole.cpu, whole.megabytes])
        show(f"{regions:,} regions with 10 neighbours each: a run in memory", run, "s")
        show("  the whole command for one run", whole.cpu, "s")
        show("  its largest process", whole.megabytes, "MB")
        if regions > 30:
            what = ("a run", "the model's memory", "the whole command", "its largest process")
            for name, ratio in zip(what, costs[regions] / costs[regions // 10], strict=True):
                show(f"  {name}, against a tenth of the regions", ratio, "times", at_most=12)


show_machine()
use_one_core()
for part in (regions_against_numpy, ages_against_scipy, growth):
    if part.__name__ in sys.argv or len(sys.argv) == 1:
        with scratch() as place:
            part(Path(place))
