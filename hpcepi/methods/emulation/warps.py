"""The scale on which an output is emulated: its own, its root or its logarithm (Box and Cox, 1964)."""

import math
from typing import NamedTuple

import numpy as np

from hpcepi.rng import algebra, bulk

_RUNS_A_TERM = 3  # of the regression that judges the scales


class Warp(NamedTuple):
    power: float = 1.0  # 0 stands for the logarithm
    offset: float = 0.0  # which is added first

    def apply(self, outputs: np.ndarray) -> np.ndarray:
        if self.power == 1:
            return outputs
        return np.sqrt(outputs + self.offset) if self.power else bulk.log(outputs + self.offset)

    def undo(self, warped: np.ndarray) -> np.ndarray:
        if self.power == 1:
            return warped
        return (np.square(np.maximum(warped, 0.0)) if self.power else bulk.exp(warped)) - self.offset

    def slope(self, outputs: np.ndarray) -> np.ndarray:
        if self.power == 1:
            return np.ones(np.shape(outputs))
        return 0.5 / self.apply(outputs) if self.power else 1.0 / (outputs + self.offset)


def choose_warp(inputs: np.ndarray, outputs: np.ndarray, weights: np.ndarray, offset: float) -> Warp:
    """Take that under which a weighted polynomial is likeliest. Outputs below 0 keep their own scale."""
    if outputs.min() < 0 or outputs.min() + offset <= 0:
        return Warp()
    first, second = np.triu_indices(inputs.shape[1])
    terms = np.column_stack([np.ones(len(inputs)), inputs, inputs[:, first] * inputs[:, second]])
    if _RUNS_A_TERM * terms.shape[1] > len(inputs):
        terms = terms[:, : inputs.shape[1] + 1]
    weights = weights / algebra.total(weights)
    weighted = terms.T * weights
    moments = algebra.product(weighted, terms) + 1e-12 * np.eye(terms.shape[1])

    def misfit(warp: Warp) -> float:
        warped = warp.apply(outputs)
        coefficients = algebra.solve(moments, algebra.product(weighted, warped[:, None])[:, 0])
        residuals = warped - algebra.product(terms, coefficients[:, None])[:, 0]
        variance = float(algebra.total(weights * residuals * residuals))
        stretch = float(algebra.total(weights * bulk.log(warp.slope(outputs))))
        return 0.5 * float(bulk.log(variance)) - stretch if variance > 0 else -math.inf

    return min([Warp(), Warp(0.5, offset), Warp(0.0, offset)], key=misfit)
