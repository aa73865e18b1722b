"""An SEIR written in TOML, on one core, against other tools.

Each peer gets its fastest ordinary call, and is asked for as little output as it allows. The runs are long, so that the
cost of a call does not count as simulation; its share is printed. Every final size must agree with hpcepi's.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
from harness import BIN, seconds, show, show_machine

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.support import simulation

N, INFECTIOUS, BETA, LATENT_DAYS, INFECTIOUS_DAYS, DAYS = 2_000_000, 1000, 0.5, 3.7, 4.3, 300
START = {"S": N - INFECTIOUS, "E": 0, "I": INFECTIOUS, "R": 0}
STEPS_A_DAY = 24
RUNS = 8  # of a peer, in a turn
OUR_RUNS = 64  # hpcepi takes runs side by side, so a few are dearer for each
TURNS = 7


def hpcepi_runs(method):
    flows = {
        "infection": {"from": "S", "to": "E", "rate": f"{BETA} * S * I / {N}"},
        "onset": {"from": "E", "to": "I", "rate": f"E / {LATENT_DAYS}"},
        "recovery": {"from": "I", "to": "R", "rate": f"I / {INFECTIOUS_DAYS}"},
    }
    model = {"method": method, "days": DAYS, "step": 1 / STEPS_A_DAY, "compartments": START, "flows": flows}
    point = simulation(model | {"outcomes": {"final_size": "last(R)"}})
    return lambda runs=OUR_RUNS: point.run(0, runs).outcomes[:, 0]


def rebop_runs(days, sparse):
    import rebop

    model = rebop.Gillespie()
    model.add_reaction(BETA / N, ["S", "I"], ["E", "I"])
    model.add_reaction(1 / LATENT_DAYS, ["E"], ["I"])
    model.add_reaction(1 / INFECTIOUS_DAYS, ["I"], ["R"])
    options = {"tmax": days, "nb_steps": 1, "sparse": sparse, "var_names": ["R"]}
    return lambda: [model.run(START, rng=seed, **options).R.values[-1] for seed in range(RUNS)]


def gillespy2_runs(days):
    import gillespy2

    os.environ["PATH"] = f"{BIN}{os.pathsep}{os.environ['PATH']}"  # its build needs scons
    model = gillespy2.Model()
    for name, people in START.items():
        model.add_species(gillespy2.Species(name, people, mode="discrete"))
    flows = [
        ({"S": 1, "I": 1}, {"E": 1, "I": 1}, BETA / N),
        ({"E": 1}, {"I": 1}, 1 / LATENT_DAYS),
        ({"I": 1}, {"R": 1}, 1 / INFECTIOUS_DAYS),
    ]
    for j, (taken, given, rate) in enumerate(flows):
        model.add_parameter(gillespy2.Parameter(f"k{j}", rate))
        model.add_reaction(gillespy2.Reaction(f"flow{j}", taken, given, rate=f"k{j}"))
    model.timespan(np.array([0, days]))
    solver = gillespy2.SSACSolver(model=model)  # compiled once, outside the timing
    return lambda: [run["R"][-1] for run in model.run(solver=solver, number_of_trajectories=RUNS, seed=1)]


def epydemix_runs(days):
    from epydemix import EpiModel
    from epydemix.population import Population

    population = Population()
    population.add_population([N])
    population.add_contact_matrix(np.ones((1, 1)), layer_name="all")
    model = EpiModel(compartments=list(START))
    model.set_population(population)
    model.add_transition("S", "E", kind="mediated", params=(BETA, "I"))
    model.add_transition("E", "I", kind="spontaneous", params=1 / LATENT_DAYS)
    model.add_transition("I", "R", kind="spontaneous", params=1 / INFECTIOUS_DAYS)
    options = {
        "start_date": "2020-01-01",
        "end_date": str(np.datetime64("2020-01-01") + days),
        "initial_conditions_dict": {name: np.array([people]) for name, people in START.items()},
        "dt": 1 / STEPS_A_DAY,
        "resample_frequency": None,
    }
    return lambda: [run.compartments["R_total"][-1] for run in model.run_simulations(Nsim=RUNS, **options).trajectories]


def timed(runs):
    began = time.perf_counter()
    runs()
    return time.perf_counter() - began


def compare(label, ours, make_runs):
    """In turns, so that both meet the same load."""
    theirs = make_runs(DAYS)
    np.testing.assert_allclose(np.mean(theirs()), np.mean(ours()), rtol=0.002)
    turns = np.array([(timed(ours) / OUR_RUNS, timed(theirs) / RUNS) for _ in range(TURNS)])
    our_seconds, their_seconds = np.median(turns, axis=0)
    show(f"{label}, a run", their_seconds * 1e3, "ms")
    show("  of which the call, timed as a run of one day", 100 * seconds(make_runs(1)) / RUNS / their_seconds, "%")
    show("  hpcepi, a run", our_seconds * 1e3, "ms")
    show("  hpcepi, a single run by itself", seconds(lambda: ours(1)) * 1e3, "ms")
    show("  ratio", np.median(turns[:, 1] / turns[:, 0]), "times")


show_machine()
exact, stepped = hpcepi_runs("exact"), hpcepi_runs("binomial")
compare("rebop, dense", exact, lambda days: rebop_runs(days, sparse=False))
compare("rebop, sparse", exact, lambda days: rebop_runs(days, sparse=True))
compare("GillesPy2's C++ solver", exact, gillespy2_runs)
compare("epydemix, against binomial, both in hourly steps", stepped, epydemix_runs)
