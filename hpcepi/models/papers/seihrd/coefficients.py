"""The coefficients that change with time. They are the same for every path, so they are worked out once.

They are kept in a table with a row for each half step, and a column for each field of `Coefficients`.
"""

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


def coefficient_table(p: Any) -> np.ndarray:
    """Return the table from day 0 to the last day, given the record of a point's parameters."""
    half_steps = 2 * p.days * p.steps_per_day
    table = np.empty((half_steps + 1, len(Coefficients._fields)))
    _fill_table(p, table)
    return table


@inline
def coefficients_at(table: np.ndarray, half_step: int) -> Coefficients:
    """Return a row of the table as plain numbers, which the loop over paths need not load again for each path."""
    row = table[half_step]
    return Coefficients(
        by_E=row[0],
        by_I=row[1],
        by_Iu=row[2],
        by_H=row[3],
        onset=row[4],
        to_Iu=row[5],
        to_HR=row[6],
        to_HD=row[7],
        recovery=row[8],
        death=row[9],
        reproduction=row[10],
    )


@bare_kernel
def _fill_table(p: Any, table: np.ndarray) -> None:
    for half_step in range(len(table)):
        day = half_step / (2 * p.steps_per_day)
        coefficients = _work_out(p, day)
        for column in range(len(coefficients)):
            table[half_step, column] = coefficients[column]


@inline
def _work_out(p: Any, day: float) -> Coefficients:
    uncontrolled = 1.0  # the paper's m: the share of contacts that the control measures leave
    detected = p.detected_before  # θ
    if day > p.control_day:
        days_of_control = day - p.control_day
        uncontrolled = exp(-p.kappa * days_of_control)
        progress = 1.0
        if day < p.inflexion_day:
            progress = days_of_control / (p.inflexion_day - p.control_day)
        detected += (p.detected_after - p.detected_before) * progress

    # The shares of the infectious who go on to Iu, HD and HR.
    undetected = 1.0 - detected
    fatality = p.fatality + uncontrolled * p.fatality_excess  # ω
    surviving = detected - fatality if detected > fatality else 0.0

    # Control shortens the stay in I, and lengthens the next stay by as much.
    days_saved = p.days_saved * (1.0 - uncontrolled)
    days_in_I = p.infectious_days - days_saved
    days_to_recover = p.undetected_days + days_saved
    days_to_die = days_to_recover + p.death_delay_days
    days_in_H = surviving * days_to_recover + fatality * days_to_die  # the mean over all cases

    # The contacts of one case in each compartment, where a day in I counts as 1.
    extra_contact = (1.0 - p.undetected_contact) * undetected / (1.0 - fatality)
    undetected_contact = p.undetected_contact + extra_contact
    contacts_in_E = p.exposed_contact * p.latent_days
    contacts_in_Iu = undetected * undetected_contact * days_to_recover
    contacts_outside_H = contacts_in_E + days_in_I + contacts_in_Iu
    contacts_in_H = contacts_outside_H * p.hospital_infections / (1.0 - p.hospital_infections)

    by_I = uncontrolled / p.population
    return Coefficients(
        by_E=by_I * p.exposed_contact,
        by_I=by_I,
        by_Iu=by_I * undetected_contact,
        by_H=by_I * contacts_in_H / days_in_H,
        onset=1.0 / p.latent_days,
        to_Iu=undetected / days_in_I,
        to_HR=surviving / days_in_I,
        to_HD=fatality / days_in_I,
        recovery=1.0 / days_to_recover,
        death=1.0 / days_to_die,
        reproduction=by_I * (contacts_outside_H + contacts_in_H),
    )
