"""Values of the fitted or drawn parameters at which to try a model, before much is spent on it."""

import numpy as np

from hpcepi.inference.spec import Draws, Fit


def trial_values(fit: Fit | None, draws: Draws | None, count: int) -> list[dict[str, float]]:
    """About so many sets, which are spread over the priors or the draws and reach both ends of each parameter."""
    if fit:
        names = list(fit.priors)
        rows = _draw_from_priors(fit, 16 * count)
    elif draws:
        names = draws.names
        rows = np.array(draws.values)
    else:
        return []
    ends = [*rows.argmin(axis=0), *rows.argmax(axis=0)]
    spread = np.linspace(0, len(rows) - 1, count).astype(int)
    chosen = dict.fromkeys(tuple(rows[row].tolist()) for row in [*ends, *spread])
    return [dict(zip(names, row, strict=True)) for row in chosen]


def _draw_from_priors(fit: Fit, count: int) -> np.ndarray:
    """They follow from the priors alone, so that every process and every seed decide alike."""
    from hpcepi.inference.space import Space  # loads numba
    from hpcepi.rng.generator import streams

    space = Space(fit)
    with np.errstate(all="ignore"):
        return space.to_values(space.draw(streams(b"trial values".ljust(32), 0, 1), count))
