"""Drawing the noisy parameters, at the start and at the end of each step."""

from hpcepi.models.language.draft import STEP_LENGTH, Draft
from hpcepi.models.language.noise import Noise
from hpcepi.models.language.operations import Operation
from hpcepi.models.language.program import Operand, noisy_cell

# The law of a step of the CIR process, as `rng.cir.transition` works it out.
_DECAY = "exp(-nu * h)"
_SPAN = "-expm1(-nu * h) / nu if nu * h > 0 else h"
_SCALE = "0 if variance < 1e-100 else 0.25 * variance * span"
_DEGREES = "0 if variance < 1e-100 else 4 * nu * mu / variance"


def start_noise(draft: Draft) -> None:
    for name, noise in draft.model.noise.items():
        draft.set(noisy_cell(name), name)
        if noise.process == "white" and draft.draws:
            _draw_white(draft, name, noise, when=1.0)


def draw_noise(draft: Draft, when: Operand) -> None:
    """`when` is true in the lanes at the end of a step."""
    draw_by_process = {"cir": _draw_cir, "white": _draw_white, "walk": _draw_walk}
    for name, noise in draft.model.noise.items() if draft.draws else ():
        draw_by_process[noise.process](draft, name, noise, when)


def _variance(draft: Draft, noise: Noise) -> Operand:
    """For each of its processes."""
    variance = draft.formula("sigma * sigma", sigma=draft.setting(noise.sigma))
    return draft.widened(variance, draft.strata.shape_over(noise.over))


def _is_due(draft: Draft, when: Operand, variance: Operand) -> Operand:
    return draft.formula("when and variance >= 1e-100", when=when, variance=variance)


def _draw_cir(draft: Draft, name: str, noise: Noise, when: Operand) -> None:
    nu = draft.setting(noise.nu)
    variance = _variance(draft, noise)
    decay = draft.formula(_DECAY, nu=nu, h=STEP_LENGTH)
    span = draft.formula(_SPAN, nu=nu, h=STEP_LENGTH)
    scale = draft.formula(_SCALE, variance=variance, span=span)
    degrees = draft.formula(_DEGREES, variance=variance, nu=nu, mu=name)
    cell = noisy_cell(name)
    draft.set(cell, draft.apply(Operation.DRAW_CIR, when, cell, name, decay, scale, degrees))


def _draw_white(draft: Draft, name: str, noise: Noise, when: Operand) -> None:
    variance = _variance(draft, noise)
    is_due = _is_due(draft, when, variance)
    shape = draft.formula("h / variance", h=STEP_LENGTH, variance=variance)
    factor = draft.formula("drawn / shape", drawn=draft.apply(Operation.DRAW_GAMMA, is_due, shape), shape=shape)
    cell = noisy_cell(name)
    draft.set(
        cell, draft.formula("mean * factor if is_due else old", mean=name, factor=factor, is_due=is_due, old=cell)
    )


def _draw_walk(draft: Draft, name: str, noise: Noise, when: Operand) -> None:
    variance = _variance(draft, noise)
    normal = draft.apply(Operation.DRAW_NORMAL, _is_due(draft, when, variance))  # 0 where none is due
    factor = draft.formula("exp(sqrt(variance * h) * normal)", variance=variance, h=STEP_LENGTH, normal=normal)
    cell = noisy_cell(name)
    draft.set(cell, draft.formula("old * factor", old=cell, factor=factor))
