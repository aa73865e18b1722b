"""Simulators that stand for slow ones. What counts is how often each is called."""

import math

import numpy as np


def town(rng, R0=2.0, days_ill=5.0, distancing=0.3):
    """A chain binomial among 5,000 people, who keep their distance after day 20."""
    susceptible, infectious = 4980, [20]
    while infectious[-1] and len(infectious) <= 365:
        share_of_contacts = 1 - distancing if len(infectious) > 20 else 1
        force = R0 / days_ill * share_of_contacts * infectious[-1] / 5000
        infections = rng.binomial(susceptible, -math.expm1(-force))
        susceptible -= infections
        infectious.append(infectious[-1] + infections - rng.binomial(infectious[-1], 1 / days_ill))
    return {"peak": max(infectious), "peak_day": int(np.argmax(infectious)), "attack": 1 - susceptible / 5000}


def sampled_sir(rng, beta=0.4, gamma=0.125):
    """The SIR task of Lueckmann and others (2021): every 17 days, the infectious among 1,000 people."""

    def slope(state):
        infections = beta * state[0] * state[1]
        return np.array([-infections, infections - gamma * state[1]])

    state = np.array([1 - 1e-6, 1e-6])
    step = 0.25
    counts = {}
    for number in range(10):
        counts[f"count_{number}"] = rng.binomial(1000, min(max(state[1], 0), 1))
        for _ in range(round(17 / step)):
            first = slope(state)
            second = slope(state + step / 2 * first)
            third = slope(state + step / 2 * second)
            state = state + step / 6 * (first + 2 * second + 2 * third + slope(state + step * third))
    return counts


def ridges(rng, unknowns=2, outcomes=2, **values):
    """Each outcome bends with two of the unknowns, and all share part of their noise."""
    own = [values[f"p{at % unknowns}"] for at in range(outcomes)]
    other = [values[f"p{(at - 1 - at // unknowns) % unknowns}"] for at in range(outcomes)]
    logs = np.array(own) - 0.5 * np.square(other) + 0.05 * rng.normal() + 0.05 * rng.normal(size=outcomes)
    return {f"y{at}": float(number) for at, number in enumerate(np.exp(logs))}


def agents(seed, beta=0.05, days_ill=8.0):
    """Starsim's SIR among 2,000 agents on a random network."""
    import starsim as ss

    disease = ss.SIR(
        beta=ss.perday(beta), dur_inf=ss.lognorm_ex(ss.days(days_ill), ss.days(2)), init_prev=0.01, p_death=0
    )
    timing = {"start": "2030-01-01", "dur": ss.days(100), "dt": ss.days(1)}
    sim = ss.Sim(
        n_agents=2000, diseases=disease, networks=ss.RandomNet(n_contacts=4), rand_seed=seed, verbose=0, **timing
    )
    results = sim.run().results.sir
    infectious = np.array(results.n_infected)
    return {"peak": infectious.max(), "peak_day": infectious.argmax(), "attack": 1 - results.n_susceptible[-1] / 2000}
