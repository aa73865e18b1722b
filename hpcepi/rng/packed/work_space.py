"""The arrays in which the counts of a row of lanes are drawn."""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.jit.pack_memory import aligned_rows

# The rows of `values`. The caller fills the first two, and finds the result in the third.
TRIALS = 0  # a lane with 0 draws nothing; for a Poisson draw, any other number serves
LEVEL = 1  # the chance, the hazard or the mean
DRAWN = 2
CHANCE = 3  # of the rarer result
COUNTS_FAILURES = 4  # 1 where the rarer result is a failure
EXPONENT = 5  # P(0) is exp(-exponent)
SCALE = 6  # P(k + 1) is P(k) times scale / (k + 1) - odds
ODDS = 7
FIRST_UNIFORM = 8
SECOND_UNIFORM = 9
SPREAD = 10  # the standard deviation
HEIGHT = 11  # of a point under the hat
SURELY_UNDER = 12  # the distribution, if the logarithm of its height is below this
SURELY_OVER = 13
_ROWS = 14

# Exponents that only tell how a lane draws.
NO_DRAW = -1.0
LARGE = math.inf  # by rejection

# The rows of `queues`.
LACKING_ODDS = 0
SMALL_MEANS = 1
REJECTED = 2
OUTSIDE_BOX = 3
SINGLY = 4  # left to the sampler for a single stream
POSED = 5  # the caller's own
_QUEUES = 6


class WorkSpace(NamedTuple):
    values: np.ndarray  # [row, lane]
    queues: np.ndarray  # [queue, position]


def make_work_space(blocks: int) -> WorkSpace:
    return WorkSpace(aligned_rows(_ROWS, blocks + 1), aligned_rows(_QUEUES, blocks + 1, np.int64))
