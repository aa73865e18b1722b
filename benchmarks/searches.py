"""Searches, by the runs that Optuna needs for an answer as good, in nine seeds out of ten.

Name study files to measure those in place of its own two. Each has one mean to minimise, and one limit on a mean.
"""

import math
import re
import sys
import tomllib
import warnings
from contextlib import chdir
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
from harness import outcomes_in_process, scratch, show, show_machine

import hpcepi
from hpcepi.study.reader import read_study
from hpcepi.study.written import Overrides

STUDIES = Path(__file__).with_name("searches")
SEEDS = range(1, 11)
ENOUGH_SEEDS = 9
MOST_TRIALS = {"TPE": 300, "GP": 120}  # of each of Optuna's samplers, and half as many with chance. GP needs torch.
BUDGETS = (3750, 7500, 15_000, 30_000, 60_000, 120_000)
OUR_LARGEST_BUDGET = 30_000
REPLICATES = (500, 2000)  # of one of Optuna's trials
JUDGING_RUNS = 20_000


class Problem:
    def __init__(self, study):
        self.search = study.pop("search")
        self.study = study
        self.aim = re.fullmatch(r"(?:mean\()?(\w+)\)?", self.search["minimise"])[1]
        self.limited, bound = re.fullmatch(r"(?:mean\()?(\w+)\)? <= (.+)", self.search["subject_to"][0]).groups()
        self.bound = float(bound)
        self.ranges = {}
        for name, ends in self.search["ranges"].items():
            table = study.get("parameters", {}).get(name)
            self.ranges |= {f"{name}.{label}": ends for label in table} if isinstance(table, dict) else {name: ends}

    def run(self, point, start, stop, seed):
        """Return the aim and the limited outcome of each replicate."""
        study = read_study(self.study | {"points": pd.DataFrame([point]), "seed": seed}, Overrides())
        columns = [[*study.layout.outcomes].index(name) for name in (self.aim, self.limited)]
        return outcomes_in_process(study)(start, stop)[:, columns]

    def with_hpcepi(self, seed, budget=None):
        """Return the answer, and the trials with their means."""
        search = self.search | ({"budget": budget} if budget else {})
        with scratch() as folder:
            results = hpcepi.run(self.study | {"seed": seed, "search": search}, folder / "out", workers=1, quiet=True)
            table = results.table().query("round != 'check'")
            trials = table.pivot(index=["round", "point"], columns="outcome", values="mean")
            return results.best().iloc[0][list(self.ranges)].to_dict(), trials.reset_index().sort_values("point")

    def with_optuna(self, sampler, seed, replicates, most_trials, good_enough=-math.inf):
        """Return each trial's point and aim, which is infinite unless it keeps the limit by a standard error."""
        if sampler == "TPE":
            sampler = optuna.samplers.TPESampler(seed=seed, multivariate=True)
        else:
            sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=replicates == 1)
        study = optuna.create_study(sampler=sampler)
        points, aims = [], []
        while len(points) < most_trials and min(aims, default=math.inf) > good_enough:
            trial = study.ask()
            point = {name: trial.suggest_float(name, *ends) for name, ends in self.ranges.items()}
            aim, limited = self.run(point, 0, replicates, seed).T  # with common random numbers
            excess = limited.mean() + limited.std() / math.sqrt(replicates) - self.bound
            trial.set_constraint("limit", excess / self.bound)
            study.tell(trial, aim.mean())
            points.append(point)
            aims.append(aim.mean() if excess <= 0 else math.inf)
        return points, np.array(aims)


def list_samplers():
    return [name for name in MOST_TRIALS if name == "TPE" or find_spec("torch")]


def enough_for_most(needed):
    return sorted(needed)[ENOUGH_SEEDS - 1]


def without_chance(problem):
    """An answer is good within 0.5% of the best. Our runs count up to the end of the round that finds one."""
    found = [problem.with_hpcepi(seed)[1] for seed in SEEDS]
    allowed = [trials[trials[problem.limited] <= problem.bound] for trials in found]
    good = 1.005 * min(trials[problem.aim].min() for trials in allowed)
    rounds = [min(trials["round"][trials[problem.aim] <= good].astype(int), default=math.inf) for trials in allowed]
    needed = [
        (trials["round"].astype(int) <= last).sum() if last < math.inf else last
        for trials, last in zip(found, rounds, strict=True)
    ]
    ours = enough_for_most(needed)
    show(f"  hpcepi: runs until the aim is {good:,.6g} or less", ours)
    show("  hpcepi: runs until it stops", enough_for_most(map(len, found)))
    theirs = []
    for sampler in list_samplers():
        most = MOST_TRIALS[sampler]
        aims = [problem.with_optuna(sampler, seed, 1, most, good)[1] for seed in SEEDS]
        theirs.append(enough_for_most(map(len, aims)))
        show(f"  Optuna's {sampler}: runs, of at most {most:,}", theirs[-1])
        show("    seeds that got there", sum(own.min() <= good for own in aims))
    show("  Optuna's runs over ours, at least", min(theirs) / ours, "x", at_least=3)


def with_chance(problem):
    """An answer is good if further runs show that it keeps the limit, with an aim within 5% of the best such."""
    answers = {
        ("hpcepi", budget): [problem.with_hpcepi(seed, budget)[0] for seed in SEEDS]
        for budget in BUDGETS
        if budget <= OUR_LARGEST_BUDGET
    }
    for sampler in list_samplers():
        for replicates in REPLICATES:
            most = min(BUDGETS[-1] // replicates, MOST_TRIALS[sampler] // 2)
            found = [problem.with_optuna(sampler, seed, replicates, most) for seed in SEEDS]
            for budget in BUDGETS:
                if 10 <= budget // replicates <= most:
                    best = [points[aims[: budget // replicates].argmin()] for points, aims in found]
                    answers[f"Optuna's {sampler} with {replicates} a trial", budget] = best
    judged = {
        key: np.array([problem.run(point, 0, JUDGING_RUNS, 1000).mean(axis=0) for point in points])
        for key, points in answers.items()
    }
    good = 1.05 * min(aim for means in judged.values() for aim, limited in means if limited <= problem.bound)
    print(f"  A good answer has an aim of {good:.4g} or less.")
    enough = {True: [math.inf], False: [BUDGETS[-1]]}  # by whether it is ours
    for (tool, budget), means in judged.items():
        seeds = np.sum((means[:, 0] <= good) & (means[:, 1] <= problem.bound))
        show(f"  {tool}, {budget:,} runs: good seeds", seeds)
        if seeds >= ENOUGH_SEEDS:
            enough[tool == "hpcepi"].append(budget)
    show("  Optuna's runs over ours, at least", min(enough[False]) / min(enough[True]), "x", at_least=3)


if __name__ == "__main__":
    show_machine()
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    for path in [Path(name).absolute() for name in sys.argv[1:]] or sorted(STUDIES.glob("*.toml")):
        print(path.name)
        with chdir(path.parent):
            study = tomllib.loads(path.read_text())
            (without_chance if study["model"]["method"] == "ode" else with_chance)(Problem(study))
