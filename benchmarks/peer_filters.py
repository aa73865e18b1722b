"""Particle filters for `consett` and `london`: plain ones in numba, and pypomp's.

Each function takes the weekly cases and the numbers of particles and filters. It returns a call that gives the filters'
log-likelihoods.
"""

import math

import jax
import jax.numpy as jnp
import numba
import numpy as np
import pandas as pd
import pypomp
from fitting_studies import CONSETT, LONDON, LONDON_DAYS, LONDON_START, london_inputs
from pypomp.core.model_mechanics import vectorized
from pypomp.random import fast_binomial

BETA, ETA, RHO = CONSETT.values()
R0, SIGMA, GAMMA, MU, ALPHA, IOTA, AMPLITUDE, COHORT, SIGMA_SE, REPORTED, PSI = LONDON.values()
YEAR = 365.25
NOISE_SHAPE = 1 / (SIGMA_SE**2 * YEAR)


def london_by_day():
    """Return the contact rate for each person, and the births. Neither depends on the particle."""
    days = np.arange(LONDON_DAYS)
    knots = np.arange(0, LONDON_DAYS + 31, 30)
    people, births = (np.interp(days + 0.5, knots, column) for column in london_inputs(knots))
    day = (days - 2) % YEAR
    in_term = sum((a <= day) & (day <= b) for a, b in ((7, 100), (115, 199), (252, 300), (308, 356)))
    season = np.where(in_term, 1 + AMPLITUDE * 0.2411 / 0.7589, 1 - AMPLITUDE)
    contacts = R0 * season * -np.expm1(-(GAMMA + MU) / YEAR) / people
    return contacts, births * ((1 - COHORT) / YEAR + COHORT * (np.abs(day - 251.172) < 0.5))


@numba.njit
def _resampled(states, weights, rng):
    copies = np.empty_like(states)
    step = weights.sum() / len(weights)
    mark = rng.random() * step
    source = 0
    so_far = weights[0]
    for target in range(len(states)):
        while so_far < mark and source < len(states) - 1:
            source += 1
            so_far += weights[source]
        for column in range(states.shape[1]):
            copies[target, column] = states[source, column]
        mark += step
    return copies


@numba.njit
def _consett_filter(cases, particles, rng):
    states = np.empty((particles, 2), np.int64)
    states[:, 0] = round(ETA * 38000)
    states[:, 1] = 1
    weights = np.empty(particles)
    recovery = -math.expm1(-2 / 7)
    total = 0.0
    for seen in cases:
        for particle in range(particles):
            S, I = states[particle]
            recovered = 0
            for _ in range(7):
                infections = rng.binomial(S, -math.expm1(-BETA / 7 * I / 38000))
                recoveries = rng.binomial(I, recovery)
                S -= infections
                I += infections - recoveries
                recovered += recoveries
            states[particle, 0] = S
            states[particle, 1] = I
            odds = RHO * recovered / 10
            weights[particle] = odds**seen * (1 + odds) ** -(10.0 + seen)
        total += math.log(weights.mean()) + math.lgamma(seen + 10) - math.lgamma(10) - math.lgamma(seen + 1)
        states = _resampled(states, weights, rng)
    return total


@numba.njit
def _exits(people, rate, rng):
    """Return how many move on, and how many leave in all."""
    leaving = rng.binomial(people, -math.expm1(-rate - MU / YEAR))
    return rng.binomial(leaving, rate / (rate + MU / YEAR)), leaving


@numba.njit
def _london_filter(cases, contacts, births, particles, rng):
    states = np.empty((particles, 3), np.int64)
    states[:, 0], states[:, 1], states[:, 2] = LONDON_START
    weights = np.empty(particles)
    total = 0.0
    for week, seen in enumerate(cases):
        for particle in range(particles):
            S, E, I = states[particle]
            recovered = 0
            for day in range(7 * week, 7 * week + 7):
                noise = rng.standard_gamma(NOISE_SHAPE) / NOISE_SHAPE
                infections, from_S = _exits(S, contacts[day] * noise * (I + IOTA) ** ALPHA, rng)
                onsets, from_E = _exits(E, SIGMA / YEAR, rng)
                recoveries, from_I = _exits(I, GAMMA / YEAR, rng)
                S += rng.poisson(births[day]) - from_S
                E += infections - from_E
                I += onsets - from_I
                recovered += recoveries
            states[particle, 0], states[particle, 1], states[particle, 2] = S, E, I
            mean = REPORTED * recovered
            scale = math.sqrt(2 * mean * (1 - REPORTED + PSI**2 * mean)) + 1e-18
            below = math.erfc((mean - seen + 0.5) / scale) if seen else 0.0
            weights[particle] = 0.5 * (math.erfc((mean - seen - 0.5) / scale) - below) + 1e-18
        total += math.log(weights.mean())
        states = _resampled(states, weights, rng)
    return total


def consett_in_numba(cases, particles, filters):
    rng = np.random.default_rng(1)
    return lambda: np.array([_consett_filter(cases.astype(float), particles, rng) for _ in range(filters)])


def london_in_numba(cases, particles, filters):
    rng = np.random.default_rng(1)
    by_day = london_by_day()
    return lambda: np.array([_london_filter(cases, *by_day, particles, rng) for _ in range(filters)])


def _in_pypomp(cases, particles, filters, start, step, density):
    model = pypomp.Pomp(
        ys=pd.DataFrame({"cases": cases.astype(float)}, index=7.0 * np.arange(1, len(cases) + 1)),
        theta=pypomp.PompParameters({"unused": 0.0}),
        statenames=list(start),
        t0=0.0,
        rinit=lambda theta_, key, covars, t0: start,
        rproc=vectorized(step),
        dmeas=density,
        nstep=7,
        accumvars=["C"],
    )

    def run():
        model.pfilter(J=particles, reps=filters, key=jax.random.key(1))
        return np.ravel(model.results_history[-1].logLiks)

    return run


def consett_in_pypomp(cases, particles, filters):
    def step(X_, theta_, key, covars, t, dt):
        first, second = jax.random.split(key)
        S, I = X_["S"], X_["I"]
        infections = fast_binomial(first, S, -jnp.expm1(-BETA / 7 * I / 38000))
        recoveries = fast_binomial(second, I, jnp.full_like(I, -math.expm1(-2 / 7)))
        return {"S": S - infections, "I": I + infections - recoveries, "C": X_["C"] + recoveries}

    def density(Y_, X_, theta_, covars, t):
        return jax.scipy.stats.nbinom.logpmf(Y_["cases"], 10, 10 / (10 + RHO * X_["C"]))

    return _in_pypomp(cases, particles, filters, {"S": float(round(ETA * 38000)), "I": 1.0, "C": 0.0}, step, density)


def london_in_pypomp(cases, particles, filters):
    """It uses the samplers of pypomp's own measles models, which are faster than its public ones."""
    from pypomp.models.measles import _samplers as samplers

    contacts, births = map(jnp.asarray, london_by_day())

    def step(X_, theta_, key, covars, t, dt):
        S, E, I = X_["S"], X_["E"], X_["I"]
        day = jnp.round(t).astype(int)
        uniforms = jax.random.uniform(key, (samplers.N_GAMMA_UNIFORMS + 7, len(S)))
        u = uniforms[samplers.N_GAMMA_UNIFORMS :]
        noise = samplers.gamma(uniforms[: samplers.N_GAMMA_UNIFORMS], NOISE_SHAPE) / NOISE_SHAPE
        infections, of_S = samplers.euler_exits(
            u[1], u[2], S, contacts[day] * noise * (I + IOTA) ** ALPHA, MU / YEAR, 1.0
        )
        onsets, of_E = samplers.euler_exits(u[3], u[4], E, SIGMA / YEAR, MU / YEAR, 1.0)
        recoveries, of_I = samplers.euler_exits(u[5], u[6], I, GAMMA / YEAR, MU / YEAR, 1.0)
        return {
            "S": S + samplers.poisson(u[0], births[day]) - infections - of_S,
            "E": E + infections - onsets - of_E,
            "I": I + onsets - recoveries - of_I,
            "C": X_["C"] + recoveries,
        }

    def density(Y_, X_, theta_, covars, t):
        mean = REPORTED * X_["C"]
        sd = jnp.sqrt(mean * (1 - REPORTED + PSI**2 * mean)) + 1e-18
        below = jnp.where(Y_["cases"] > 0, jax.scipy.stats.norm.cdf(Y_["cases"] - 0.5, mean, sd), 0.0)
        return jnp.log(jax.scipy.stats.norm.cdf(Y_["cases"] + 0.5, mean, sd) - below + 1e-18)

    start = dict(zip("SEIC", map(float, (*LONDON_START, 0)), strict=True))
    return _in_pypomp(cases, particles, filters, start, step, density)
