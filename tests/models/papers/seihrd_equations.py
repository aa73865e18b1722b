"""The θ-SEIHRD equations in the paper's own symbols, for SciPy and other solvers to integrate."""

from types import SimpleNamespace

import numpy as np

from hpcepi.models.papers.seihrd import Seihrd

STATE = ["S", "E", "I", "Iu", "HR", "HD", "Rd", "Ru", "D", "by_exposed", "by_undetected", "by_hospitalised"]


def parameters(**changes):
    return SimpleNamespace(**{name: parameter.default for name, parameter in Seihrd.parameters.items()} | changes)


def start(p):
    return np.array([p.population - p.initial_exposed, p.initial_exposed] + [0.0] * 10)


def coefficients(t, p, exp=np.exp, clip=lambda x, low, high: min(max(x, low), high)):
    m = exp(-p.kappa * clip(t - p.control_day, 0, np.inf))
    omega = m * (p.fatality + p.fatality_excess) + (1 - m) * p.fatality
    along = clip((t - p.control_day) / (p.inflexion_day - p.control_day), 0, 1)
    theta = p.detected_before + (p.detected_after - p.detected_before) * along
    g = p.days_saved * (1 - m)
    gE, gI, gR = 1 / p.latent_days, 1 / (p.infectious_days - g), 1 / (p.undetected_days + g)
    gD = 1 / (p.undetected_days + g + p.death_delay_days)
    AIu = p.undetected_contact + (1 - p.undetected_contact) * (1 - theta) / (1 - omega)
    AH = p.hospital_infections * (1 / gI + p.exposed_contact / gE + (1 - theta) * AIu / gR)
    AH /= (1 - p.hospital_infections) * theta * ((1 - omega / theta) / gR + omega / theta / gD)
    return m, omega, theta, gE, gI, gR, gD, AIu, AH


def slopes(t, y, p, beta, **functions):
    m, omega, theta, gE, gI, gR, gD, AIu, AH = coefficients(t, p, **functions)
    S, E, I, Iu, HR, HD = y[:6]
    k = m * beta * S / p.population
    by = [k * p.exposed_contact * E, k * AIu * Iu, k * AH * (HR + HD)]
    infections = sum(by) + k * I
    flows = [
        gE * E - gI * I,
        (1 - theta) * gI * I - gR * Iu,
        (theta - omega) * gI * I - gR * HR,
        omega * gI * I - gD * HD,
    ]
    return [-infections, infections - gE * E, *flows, gR * HR, gR * Iu, gD * HD, *by]


def reproduction(t, S, p, beta):
    m, omega, theta, gE, gI, gR, gD, AIu, AH = coefficients(t, p)
    U = (
        ((AIu * (1 - theta) * gR + AH * gR * (theta - omega)) * gI + gR * gR) * gE + p.exposed_contact * gI * gR * gR
    ) * gD
    return m * beta * (U + AH * omega * gE * gI * gR * gR) / (gE * gI * gR * gD * gR) * S / p.population
