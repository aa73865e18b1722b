"""The coefficients that change with time. They are the same for every path, so they are worked out once."""

from typing import Any, NamedTuple

import numpy as np

from hpcepi.jit import bare_kernel, inline
from hpcepi.rng.elementary import exp


class Coefficients(NamedTuple):
    # New infections a day, for each unit of contact rate, each susceptible and each person in that compartment.
    by_E: float
    by_I: float
    by_Iu: float
    by_H: float
    # Rates a day for each person.
    onset: float
    to_Iu: float
    to_HR: float
    to_HD: float
    recovery: float
    death: float
    reproduction: float  # Re, for each unit of contact rate and each susceptible


@inline
def at(table: np.ndarray, half_step: int) -> Coefficients:
    c = table[half_step]
    return Coefficients(c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7], c[8], c[9], c[10])


@bare_kernel
def fill_coefficients(p: Any, table: np.ndarray) -> None:
    """One row for each half step."""
    for row in range(len(table)):
        t = row / (2 * p.steps_per_day)
        control, detected = 1.0, p.detected_before
        if t > p.control_day:
            control = exp(-p.kappa * (t - p.control_day))
            progress = 1.0 if t >= p.inflexion_day else (t - p.control_day) / (p.inflexion_day - p.control_day)
            detected += (p.detected_after - p.detected_before) * progress
        fatality = p.fatality + control * p.fatality_excess
        surviving = detected - fatality if detected > fatality else 0.0
        saved = p.days_saved * (1.0 - control)
        days_I, days_R = p.infectious_days - saved, p.undetected_days + saved
        days_D = days_R + p.death_delay_days

        undetected_contact = p.undetected_contact + (1.0 - p.undetected_contact) * (1.0 - detected) / (1.0 - fatality)
        outside_hospital = p.exposed_contact * p.latent_days + days_I + (1.0 - detected) * undetected_contact * days_R
        in_hospital = outside_hospital * p.hospital_infections / (1.0 - p.hospital_infections)
        weight = control / p.population
        coefficients = Coefficients(
            by_E=weight * p.exposed_contact,
            by_I=weight,
            by_Iu=weight * undetected_contact,
            by_H=weight * in_hospital / (surviving * days_R + fatality * days_D),
            onset=1.0 / p.latent_days,
            to_Iu=(1.0 - detected) / days_I,
            to_HR=surviving / days_I,
            to_HD=fatality / days_I,
            recovery=1.0 / days_R,
            death=1.0 / days_D,
            reproduction=weight * (outside_hospital + in_hospital),
        )
        for column in range(len(coefficients)):
            table[row, column] = coefficients[column]
