"""The queue and SUQIHR models in plain NumPy, batched over replicates: what tests and benchmarks compare with."""

import numpy as np
from scipy import stats

LATENT = stats.binom.pmf(range(15), 14, 0.5)
INFECTIOUS = stats.binom.pmf(np.arange(22) - 9, 12, 0.5)


def queue(
    rng, runs, population=217_000_000, initial_exposed=252, initial_infectious=2, beta=2.41e-9, days=730,
    latent=LATENT, infectious=INFECTIOUS, flows="cohort", policy="none", target=0.95, start_day=0, lock_at=0.015,
    unlock_at=0.003, steps_per_day=1,
):  # fmt: skip
    """Gives peak_infectious, peak_exposed, peak_day, removed, lockdowns and lockdown_days."""
    m, cycle = steps_per_day, np.convolve(latent, infectious)
    E, I, R = np.full(runs, initial_exposed), np.full(runs, initial_infectious), np.zeros(runs, int)
    S, u, lockdowns, locked = population - E - I, np.zeros(runs), np.zeros(runs), np.zeros(runs)
    peak, peak_exposed, peak_day = I, E, np.zeros(runs)
    rates = np.zeros(((days + len(cycle)) * m, runs))
    if flows == "cohort":
        onsets_due, removals_due = np.zeros((2, (days + len(cycle) + 1) * m, runs), int)
        onsets_due[: len(latent) * m : m] += rng.multinomial(E, latent).T
        removals_due[: len(infectious) * m : m] += rng.multinomial(I, infectious).T
        assert latent[0] * infectious[0] == 0
        removals_due[: len(infectious) * m : m] += rng.multinomial(onsets_due[0], infectious).T

    def due(step, chances):
        now = step + len(cycle) * m
        return chances[::-1] @ rates[now - (len(chances) - 1) * m : now + 1 : m]

    for step in range(days * m):
        uncontrolled, removal_rate = beta * S * I, due(step, cycle)
        if policy == "target" and step // m > start_day:
            u = np.where(
                uncontrolled > 0, np.maximum(0, 1 - target * removal_rate / np.maximum(uncontrolled, 1e-300)), 0
            )
        if policy == "lockdown":
            u, before = np.where(lock_at * population < I, 1, np.where(unlock_at * population > I, 0, u)), u
            lockdowns, locked = lockdowns + (u > before), locked + u / m
        rates[step + len(cycle) * m] = rate = (1 - u) * uncontrolled
        exposed = np.minimum(rng.poisson(rate / m), S)
        if flows == "published":
            onsets = np.minimum(rng.poisson(due(step, latent) / m), E + exposed)
            removals = np.minimum(rng.poisson(removal_rate / m), I + onsets)
        else:
            onsets_due[step + 1 :: m][: len(latent)] += rng.multinomial(exposed, latent).T
            removals_due[step + 1 :: m][: len(infectious)] += rng.multinomial(onsets_due[step + 1], infectious).T
            now = slice(step + (step > 0), step + 2)
            onsets, removals = onsets_due[now].sum(axis=0), removals_due[now].sum(axis=0)
        S, E, I, R = S - exposed, E + exposed - onsets, I + onsets - removals, R + removals
        if (step + 1) % m == 0:
            peak_day = np.where(peak < I, (step + 1) // m, peak_day)
            peak, peak_exposed = np.maximum(peak, I), np.maximum(peak_exposed, E)
    return peak, peak_exposed, peak_day, R, lockdowns, locked


def suqihr(
    rng,
    runs,
    population=10_000,
    initial_infectious=5,
    beta=5,
    alpha=0.1,
    sigma=0.095,
    gamma=1 / 14,
    theta=0,
    quarantine=0,
):
    """Gives duration, final_size and spread_days."""
    q2, q3, q4 = 1 - np.exp([-alpha, -sigma, -gamma])
    q6 = quarantine * (1 - q2 - q3)
    U, Q, H, R, duration, spread_days = np.zeros((6, runs), int)
    I = np.full(runs, initial_infectious)
    S = population - I
    while (going := U + Q + I + H > 0).any():
        duration, spread_days = duration + going, spread_days + (U + I > 0)
        C1 = rng.binomial(S, 1 - np.exp(-beta * I / population))
        C2, C3, C6, _ = rng.multinomial(U, [q2, q3, q6, 1 - q2 - q3 - q6]).T
        C5, C7, _ = rng.multinomial(Q, [q2, q3, 1 - q2 - q3]).T
        admitted, C4, C8 = rng.binomial(C3, theta), rng.binomial(I, q4), rng.binomial(H, q4)
        S, U, Q = S - C1 + C2 + C5, U + C1 - C2 - C3 - C6, Q - C5 + C6 - C7
        I, H, R = I + C3 - admitted - C4, H + admitted + C7 - C8, R + C4 + C8
    return duration, R, spread_days
