"""Algorithm 1 of Balsa et al. (2021), compiled with numba: a loop over every person on every day."""

import numba
import numpy as np


@numba.njit
def run(rng, vaccination, quarantine, n=20_000, beta=0.5, latent=3.7, infectious=4.3, death=0.0093):
    """The number infected. A person's counter holds both their state and the days left in it."""
    people = np.zeros(n, np.int32)
    people[rng.integers(0, n)] = rng.poisson(infectious)
    infected, active = 1, True
    while active:
        active = False
        for i in range(n):
            if people[i] > 0:
                people[i] -= 1
                if people[i] == 100:
                    people[i] = rng.poisson(infectious)
                if people[i] == 0 or people[i] == 200:
                    people[i] = -1
            for _ in range(rng.poisson(beta)):
                if people[i] == 0 and 0 < people[int(rng.random() * n)] < 100:
                    people[i] = 100 + rng.poisson(latent)
                    infected += 1
            if people[i] == 0 and rng.random() < vaccination:
                people[i] = -2
            if 0 < people[i] < 100 and rng.random() < quarantine:
                people[i] = 214
            if (0 < people[i] < 100 or people[i] > 200) and rng.random() < death:
                people[i] = -3
            active |= people[i] > 0
    return infected
