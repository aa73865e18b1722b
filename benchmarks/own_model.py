"""An SEIR written in TOML, on one core, against loops written for this one model. Then few runs, and many flows."""

import sys
import time
import tomllib
from dataclasses import replace
from pathlib import Path

import numba
import numpy as np
from harness import cost_of_a_run, scratch, seconds, show, show_machine, use_one_core
from toml_studies import ring_of_towns, seir

from hpcepi.jit.width import WIDTH
from hpcepi.models.toml.lanes.runs import Runner
from hpcepi.models.toml.lower.lowering import lower
from hpcepi.models.toml.parse.description import Description
from hpcepi.rng.generator import streams

sys.path.insert(0, str(Path(__file__).parent.parent))
from tests.support import simulation

N, INFECTIOUS, BETA, LATENT_DAYS, INFECTIOUS_DAYS, DAYS = 20_000, 10, 0.5, 3.7, 4.3, 300
TURNS = 7


@numba.njit
def exact_loop(rng, runs):
    found = 0
    for _ in range(runs):
        S, E, I, t, peak = N - INFECTIOUS, 0, INFECTIOUS, 0.0, INFECTIOUS
        while E + I > 0:
            infection, onset = BETA / N * S * I, E * (1 / LATENT_DAYS)
            total = infection + onset + I * (1 / INFECTIOUS_DAYS)
            t += rng.standard_exponential() / total
            if t > DAYS:
                break
            u = rng.random() * total
            if u < infection:
                S, E = S - 1, E + 1
            elif u < infection + onset:
                E, I = E - 1, I + 1
                peak = max(peak, I)
            else:
                I -= 1
        found += S + peak
    return found


@numba.njit
def binomial_loop(rng, runs):
    found, onset, recovery = 0, 1 - np.exp(-1 / LATENT_DAYS), 1 - np.exp(-1 / INFECTIOUS_DAYS)
    for _ in range(runs):
        S, E, I, peak = N - INFECTIOUS, 0, INFECTIOUS, INFECTIOUS
        for _ in range(DAYS):
            a, b, c = rng.binomial(S, 1 - np.exp(-BETA * I / N)), rng.binomial(E, onset), rng.binomial(I, recovery)
            S, E, I = S - a, E + a - b, I + b - c
            peak = max(peak, I)
            if E + I == 0:
                break
        found += S + peak
    return found


def cpu_a_run(loop, runs):
    began = time.process_time()
    loop(np.random.default_rng(1), runs)
    return (time.process_time() - began) / runs


def against_loop(method, path, loop, runs, target):
    """In turns, so that both meet the same load. hpcepi's time is that of whole commands, less their start-up."""
    path.write_text(seir(method))
    cost_of_a_run(path, 1, 2)  # so that nothing is left to compile
    loop(np.random.default_rng(1), 1)
    turns = np.array([(cost_of_a_run(path, 1, runs), cpu_a_run(loop, runs // 4)) for _ in range(TURNS)])
    ours, theirs = np.median(turns, axis=0)
    show(f"{method}, a run with shards and gather", ours * 1e6, "µs")
    show("  the loop for this model in numba", theirs * 1e6, "µs")
    show("  ratio", np.median(turns[:, 1] / turns[:, 0]), "times", at_least=target)


def few_runs(method):
    point = simulation(tomllib.loads(seir(method))["model"], N=N, beta=BETA)
    for runs in (1, 16):
        show(f"{method}, a batch of {runs} in memory", seconds(lambda runs=runs: point.run(0, runs), 15) * 1e3, "ms")


def many_flows(towns):
    program = lower(Description(tomllib.loads(ring_of_towns("exact", towns))["model"], []), keeps_series=False)
    everything = replace(program, updates=[])

    def run(runner, runs):
        runner.advance(runner.start(np.empty((runs, 0)), streams(bytes(32), 0, runs)), day=30)

    for runs in (1, 64):
        updating, in_full = (seconds(lambda p=p, runs=runs: run(Runner(p), runs)) for p in (program, everything))
        show(f"exact with {3 * towns} flows, 30 days, a batch of {runs}", updating * 1e3, "ms")
        show("  against working out every rate at every event", in_full / updating, "times")


show_machine()
print(f"Packs of {WIDTH}")
use_one_core()
with scratch() as folder:
    against_loop("exact", folder / "exact.toml", exact_loop, 8000, target=2.5)
    against_loop("binomial", folder / "binomial.toml", binomial_loop, 400_000, target=4)
for method in ("exact", "binomial", "ode"):
    few_runs(method)
many_flows(towns=100)
