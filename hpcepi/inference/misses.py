"""Saying why a filter has died, or is too noisy."""

import math

from hpcepi.data.spec import Data, Miss
from hpcepi.inference.spec import MOST_PARTICLES
from hpcepi.inputs.dates import show_day
from hpcepi.inputs.values import show

ADVICE = (
    "Check that row, the first sizes and the reporting rate. If the outbreak can die out in the model but not in the "
    "data, add imported cases. To let a rare observation pass, set floor = 1e-12 under [data]."
)


ADVICE_ON_CAP = "Allow more noise in [data.observe] or in the model, or set particles under [data]."

_MOST_DEVIATION = 1.25


def is_capped(particles: int, deviation: float) -> bool:
    """Whether a pilot has wanted more particles than it may choose."""
    return particles >= MOST_PARTICLES and deviation > _MOST_DEVIATION


def describe_cap(particles: int, deviation: float) -> str:
    trouble = "some filters still die"
    if math.isfinite(deviation):
        trouble = f"the log-likelihood still has a standard deviation of {deviation:,.1f}, not 1"
    return f"with {particles:,} particles, the most that hpcepi chooses, {trouble}."


def describe_miss(miss: Miss, data: Data) -> str:
    """Such as "on day 14, 31 was observed for cases, and the particles expected 0"."""
    row = int(miss.row)
    cell = int(miss.cell)
    day = data.days_written[row]
    when = show_day(day, data.start) if data.start else f"day {day}"
    expected = f"{miss.lowest:,.6g}" if miss.lowest == miss.highest else f"{miss.lowest:,.6g} to {miss.highest:,.6g}"
    seen = show(data.values[row][cell])
    sentence = f"on {when}, {seen} was observed for {data.cells[cell]}, and the particles expected {expected}"
    column = next(column for column in data.columns if data.cells[cell] in column.cells)
    if column.distribution == "normal" or (column.distribution == "lognormal" and data.values[row][cell]):
        return f"{sentence} with an sd of 0 or nearly 0, which leaves no chance for any value"  # nothing else can
    return sentence
