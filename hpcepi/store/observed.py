"""What a replicate of a study with [data] keeps besides its outcomes and series, as one row of numbers."""

from typing import NamedTuple

import numpy as np

from hpcepi.inference.spec import Data, Miss


class Observed(NamedTuple):
    """The first axis of each is the replicate."""

    particles: np.ndarray
    deviations: np.ndarray  # of the log-likelihood, as the pilot expects it; NaN without one
    has_failed: np.ndarray
    misses: np.ndarray  # [replicate, field of a Miss]; its row is -1 unless all particles died
    predicted: np.ndarray  # [replicate, row, cell]
    simulated: np.ndarray  # [replicate, period, cell]

    def as_rows(self) -> np.ndarray:
        return np.concatenate([field.reshape(len(field), -1) for field in self], axis=1, dtype=float)

    @classmethod
    def from_rows(cls, rows: np.ndarray, data: Data) -> "Observed":
        cells = len(data.cells)
        ends = np.cumsum([1, 1, 1, len(Miss._fields), len(data.rows) * cells])
        particles, deviations, has_failed, misses, predicted, simulated = np.split(rows.astype(float), ends, axis=1)
        return cls(
            particles[:, 0],
            deviations[:, 0],
            has_failed[:, 0] != 0,
            misses,
            predicted.reshape(len(rows), len(data.rows), cells),
            simulated.reshape(len(rows), len(data.periods), cells),
        )
