"""Calibration on a budget: its accuracy, the calls that pyABC needs for the same, and its own work.

Name parts to run only those. `sbibm` needs the reference posteriors in that package: pip install --no-deps sbibm
"""

import importlib.util
import logging
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import slow_models
from harness import scratch, show, show_machine

import hpcepi
from hpcepi.design.stages import Slots
from hpcepi.methods.emulation.stages import ChosenRuns
from hpcepi.study.contexts import PointFit
from hpcepi.study.reader import read_study
from hpcepi.study.written import Overrides

TOWN_RANGES = {"R0": (1.2, 4), "days_ill": (2, 10), "distancing": (0, 0.7)}
TOWN_TARGETS = {"peak": (640, 40), "peak_day": (32, 3), "attack": (0.62, 0.03)}
BUDGETS = (100, 150, 250, 500)
POPULATIONS = (50, 100, 200)  # of pyABC
SEEDS = range(1, 11)
REPEATS = {2: 80, 10: 7}  # of simulated targets, by the number of unknowns


def study_of(function, priors, targets, budget, seed, **parameters):
    fit = {
        "budget": budget,
        "priors": {name: prior if isinstance(prior, str) else f"uniform{prior}" for name, prior in priors.items()},
        "targets": {name: {"value": float(value), "sd": sd} for name, (value, sd) in targets.items()},
    }
    model = f"{slow_models.__file__}:{function.__name__}"
    return {"model": model, "seed": seed, "replicates": 1, "parameters": parameters, "fit": fit}


def calibrate(study):
    """Return the draws, and the warnings."""
    with scratch() as folder:
        results = hpcepi.run(study, folder / "out", workers=1, quiet=True)
        return results.posterior().to_dataframe()[list(study["fit"]["priors"])].to_numpy(), results.warnings


def moments(draws, weights=None):
    means = np.average(draws, axis=0, weights=weights)
    return means, np.sqrt(np.average((draws - means) ** 2, axis=0, weights=weights))


def weigh_town(calls):
    """The reference, by importance sampling from the priors."""
    rng = np.random.default_rng(0)
    draws = rng.uniform(*np.array(list(TOWN_RANGES.values())).T, (calls, len(TOWN_RANGES)))
    outcomes = np.array([list(slow_models.town(rng, *draw).values()) for draw in draws.tolist()])
    values, errors = np.array(list(TOWN_TARGETS.values())).T
    return moments(draws, np.exp(-0.5 * (((outcomes - values) / errors) ** 2).sum(axis=1)))


def is_accurate(found, reference):
    """Each mean within 0.3 sd, and each sd within 30%."""
    return (abs(found[0] - reference[0]) < 0.3 * reference[1]).all() and (abs(found[1] / reference[1] - 1) < 0.3).all()


def run_pyabc(population, seed):
    """Exact ABC with the targets' noise (Schälte and Hasenauer, 2020). Returns the moments, and the calls."""
    import pyabc

    logging.getLogger("ABC").setLevel(logging.ERROR)
    np.random.seed(seed)
    rng = np.random.default_rng(seed)
    priors = {name: pyabc.RV("uniform", low, high - low) for name, (low, high) in TOWN_RANGES.items()}
    abc = pyabc.ABCSMC(
        lambda values: slow_models.town(rng, **values),
        pyabc.Distribution(**priors),
        pyabc.IndependentNormalKernel(var=[sd * sd for _, sd in TOWN_TARGETS.values()], keys=list(TOWN_TARGETS)),
        population_size=population,
        eps=pyabc.Temperature(),
        acceptor=pyabc.StochasticAcceptor(),
        sampler=pyabc.SingleCoreSampler(),
    )
    abc.new("sqlite://", {name: value for name, (value, _) in TOWN_TARGETS.items()})
    history = abc.run(max_nr_populations=20)
    draws, weights = history.get_distribution()
    return moments(draws[list(TOWN_RANGES)].to_numpy(), weights), history.total_nr_simulations


def town():
    reference = weigh_town(600_000)
    print("The reference has the means", reference[0].round(3), "and the sds", reference[1].round(3))
    enough = {}
    for budget in BUDGETS:
        found = [calibrate(study_of(slow_models.town, TOWN_RANGES, TOWN_TARGETS, budget, seed)) for seed in SEEDS]
        right = sum(is_accurate(moments(draws), reference) for draws, _ in found)
        show(f"town, {budget} calls: accurate seeds in ten", right, at_least=9 if budget == BUDGETS[-1] else None)
        show(
            "  off, and with no warning", sum(not (is_accurate(moments(one), reference) or said) for one, said in found)
        )
        if right >= 9:
            enough.setdefault("hpcepi", budget)
    for population in POPULATIONS:
        found = [run_pyabc(population, seed) for seed in SEEDS]
        right = sum(is_accurate(own, reference) for own, _ in found)
        calls = np.median([calls for _, calls in found])
        show(f"pyABC, a population of {population}, {calls:,.0f} calls: accurate seeds", right)
        if right >= 9:
            break
    show("pyABC's calls over ours" + ("" if right >= 9 else ", at least"), calls / enough["hpcepi"], "x", at_least=20)


def sbibm():
    from sklearn.model_selection import KFold, cross_val_score
    from sklearn.neural_network import MLPClassifier

    package = importlib.util.find_spec("sbibm")
    if package is None:
        print("The SIR task is skipped. For it, run: pip install --no-deps sbibm")
        return
    priors = {"beta": f"lognormal({np.log(0.4)}, 0.5)", "gamma": f"lognormal({np.log(0.125)}, 0.2)"}
    scores = []
    for number in range(1, 11):
        folder = Path(package.origin).parent / f"tasks/sir/files/num_observation_{number}"
        seen = pd.read_csv(folder / "observation.csv").to_numpy()[0]
        targets = {f"count_{at}": (count, 0) for at, count in enumerate(seen)}
        draws, warnings = calibrate(study_of(slow_models.sampled_sir, priors, targets, 1000, number))
        reference = pd.read_csv(folder / "reference_posterior_samples.csv.bz2").to_numpy()
        both = (np.vstack([reference[: len(draws)], draws]) - reference.mean(axis=0)) / reference.std(axis=0)
        classifier = MLPClassifier((20, 20), max_iter=10_000, random_state=1)  # as in that package's C2ST
        is_ours = np.arange(len(both)) >= len(draws)
        scores.append(cross_val_score(classifier, both, is_ours, cv=KFold(5, shuffle=True, random_state=1)).mean())
        show(f"  observation {number}, with {len(warnings)} warnings", scores[-1])
    show("SIR task, 1,000 calls: mean C2ST", np.mean(scores), at_most=0.6)


def study_of_ridges(unknowns, outcomes, budget, seed):
    """Also returns the truth, which is drawn from the priors."""
    rng = np.random.default_rng([unknowns, seed])
    truth = {f"p{at}": rng.uniform() for at in range(unknowns)}
    seen = slow_models.ridges(rng, unknowns, outcomes, **truth)
    targets = {name: (value + 0.03 * rng.normal(), 0.03) for name, value in seen.items()}
    sizes = {"unknowns": unknowns, "outcomes": outcomes}
    study = study_of(slow_models.ridges, dict.fromkeys(truth, (0, 1)), targets, budget, seed, **sizes)
    return study, list(truth.values())


def coverage():
    for unknowns, repeats in REPEATS.items():
        ranks, warned = [], 0
        for seed in range(repeats):
            study, truth = study_of_ridges(unknowns, unknowns, 60 * unknowns, seed)
            study["fit"]["effort"] = 0.5
            draws, warnings = calibrate(study)
            ranks.append(np.mean(draws < truth, axis=0))
            warned += bool(warnings)
        for level in (0.5, 0.95):
            by_repeat = np.mean(np.abs(np.array(ranks) - 0.5) < level / 2, axis=1)
            error = by_repeat.std(ddof=1) / np.sqrt(repeats)
            show(
                f"{unknowns} unknowns, {60 * unknowns} calls: {level:.0%} intervals cover",
                by_repeat.mean(),
                f"± {error:.2f}",
            )
        show(f"  of {repeats} calibrations, those with a warning", warned)


def own_work():
    """The plan is followed by hand here, to time each of its lessons."""
    study = read_study(study_of_ridges(10, 20, 2000, 1)[0], Overrides())
    point = PointFit(study, study.load_model(), 0)
    context = point.context()
    plan = point.method.plan(context)
    rng = np.random.default_rng(1)
    numbers, times = None, []
    with np.errstate(all="ignore"), suppress(StopIteration):
        while True:
            stage = plan.send(numbers)
            if isinstance(stage, ChosenRuns):
                runs = [
                    slow_models.ridges(rng, 10, 20, **dict(zip(context.names, own, strict=True)))
                    for own in stage.thetas
                ]
                numbers = np.array([[0, *(run[name] for name in point.system.model.outcomes)] for run in runs])
                times.append(0.0)
            else:
                began = time.perf_counter()
                numbers = stage.step(Slots.unbegun(1), point.target)
                times[-1] += time.perf_counter() - began
    show("2,000 runs, 10 unknowns, 20 targets: most between two waves", max(times[:-1]), "s", at_most=60)
    show("  after the last wave", times[-1], "s")


def starsim():
    truth = {"beta": 0.07, "days_ill": 8.0}
    seen = slow_models.agents(12345, **truth)
    targets = {name: (seen[name], sd) for name, sd in {"peak": 20, "peak_day": 2, "attack": 0.02}.items()}
    began = time.perf_counter()
    draws, warnings = calibrate(
        study_of(slow_models.agents, {"beta": (0.02, 0.15), "days_ill": (3, 14)}, targets, 200, 1)
    )
    show(f"Starsim, 200 calls, with {len(warnings)} warnings", time.perf_counter() - began, "s")
    for (name, value), mean, sd in zip(truth.items(), *moments(draws), strict=True):
        show(f"  {name}, which was {value}", mean, f"± {sd:.2g}")


if __name__ == "__main__":
    show_machine()
    parts = {part.__name__: part for part in (town, sbibm, coverage, own_work, starsim)}
    for name in sys.argv[1:] or parts:
        parts[name]()
