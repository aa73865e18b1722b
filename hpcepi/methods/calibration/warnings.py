"""When a calibration may mislead. An emulator that is sure and wrong is the danger."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from hpcepi.errors import counted, listing
from hpcepi.methods.fitting.outcome import Estimate, RunLog

_SHARE_OF_SURPRISES = 0.05  # of a wave, which may lie 3 sd from its predictions; tails are seldom normal
_MOST_SHIFT = 0.6  # of a mean from one wave to the next, in sd
_MOST_NARROWING = 1.6
_MOST_SHARE_OF_DOUBT = 0.35  # of an output's variance
_TWO_GROUPS = 0.6  # the kurtosis less the squared skewness and 1 is 0 for two values, and 2 for a normal
_FEWEST_FOR_SHAPE = 30
_SHARE_OF_NOISE = 0.3  # from which on its shape matters
_Z_OF_HITS = 3.5
_MOST_RATIO_OF_HITS = 1.5
_Z_OF_CONFLICT = 3.1  # one in a thousand
_RUNS_AN_UNKNOWN = 15  # near the posterior, with which the other warnings can be relied on
_RUNS_AN_UNKNOWN_IF_ROUGH = 45  # with more, the emulator's errors at different draws partly cancel
_SHARE_OF_DOUBT_THAT_SHIFTS = 0.04  # a mean is then off by about the root of it, in sd


class Hits(NamedTuple):
    """How many runs have come close to a target, and how many the emulator expects to."""

    seen: float
    expected: float
    sd: float

    @property
    def are_off(self) -> bool:
        is_clear = abs(self.seen - self.expected) > _Z_OF_HITS * self.sd
        return is_clear and not self.expected / _MOST_RATIO_OF_HITS < self.seen < self.expected * _MOST_RATIO_OF_HITS


class Diagnosis(Struct, frozen=True):
    """How the emulator stands at the posterior. The lists are by output."""

    chi_squared: float  # of the draw that comes nearest to all targets
    pulls: list[float]  # in the run that comes nearest, how many sd each lies off
    nearest: list[float]  # that run's numbers
    shares_of_doubt: list[float]  # of its variance, the emulator's own error
    shares_of_noise: list[float]  # likewise, chance in a run
    unimodality: list[float]
    hits: list[Hits]
    runs_near: int


def warn_of_lost_runs(runs: RunLog) -> Iterator[str]:
    has_failed = np.array(runs.has_failed)
    is_empty = ~np.isfinite(runs.of_targets()) & ~has_failed[:, None]
    all_runs = counted(len(has_failed), "run")
    if has_failed.any():
        yield (
            f"the model failed in {has_failed.sum():,} of the fit's {all_runs}, so values near those count as "
            f"unlikely. The first was {runs.first_error} See them with `table --runs`. Correct the model, or cut such "
            "values from the priors."
        )
    if is_empty.any():
        names = [name for name, own in zip(runs.names_of_targets, is_empty.T, strict=True) if own.any()]
        yield (
            f"{is_empty.any(axis=1).sum():,} of the fit's {all_runs} gave no value for {listing(names, 3)}, so values "
            "near those count as unlikely. That is right if it did not happen in them. See them with `table --runs`."
        )


def warn_of_emulator(runs: RunLog, diagnosis: Diagnosis, estimates: list[Estimate]) -> Iterator[str]:
    yield from _warn_of_groups(runs, diagnosis)
    signs = [*_describe_surprises(runs), *_describe_movement(runs, estimates), *_describe_doubt(runs, diagnosis)]
    unknowns = len(estimates) - 1
    if not signs and diagnosis.runs_near < _RUNS_AN_UNKNOWN * (unknowns + 1):
        signs.append(
            f"only {counted(diagnosis.runs_near, 'run')} lie near it, which is too few to judge the emulator by"
        )
    is_rough = max(diagnosis.shares_of_doubt) > _SHARE_OF_DOUBT_THAT_SHIFTS
    if not signs and is_rough and diagnosis.runs_near < _RUNS_AN_UNKNOWN_IF_ROUGH * (unknowns + 1):
        signs.append(f"with only {diagnosis.runs_near:,} runs near it, a mean may be off by over a quarter of its sd")
    if signs:
        yield (
            f"the posterior is not settled: {'; '.join(signs)}. Raise budget to {2 * len(runs.waves):,} and run again, "
            "which goes on from these runs."
        )


def warn_of_conflict(runs: RunLog, diagnosis: Diagnosis) -> Iterator[str]:
    """The quantile of χ² is that of Wilson and Hilferty (1931)."""
    count = len(runs.targets)
    root = 1.0 - 2.0 / (9 * count) + _Z_OF_CONFLICT * math.sqrt(2.0 / (9 * count))
    if diagnosis.chi_squared <= count * root * root * root:
        return
    pulls = np.abs(diagnosis.pulls)
    places = [place for place in np.argsort(-pulls, kind="stable").tolist() if pulls[place] >= 0.25 * pulls.max()]
    names = runs.names_of_targets
    missed = [f"{names[at]} = {diagnosis.nearest[at]:.4g} for {runs.measured[at]:.6g}" for at in places]
    what = "These conflict" if len(places) > 1 else "This one is out of reach"
    yield (
        f"no values meet all targets, so the posterior is a compromise that suits none. {what}, and the nearest run "
        f"has {listing(missed, 5)}. Check the targets and their errors, widen the priors, or correct the model."
    )


def _warn_of_groups(runs: RunLog, diagnosis: Diagnosis) -> Iterator[str]:
    """A small count has few values, but is no trouble."""
    names = []
    for place, numbers in enumerate(runs.of_targets().T):
        distinct = np.unique(numbers[np.isfinite(numbers)])
        is_small_count = len(distinct) > 2 and (distinct == np.rint(distinct)).all() and diagnosis.nearest[place] < 3
        matters = diagnosis.shares_of_noise[place] > _SHARE_OF_NOISE and not is_small_count
        has_two_groups = diagnosis.unimodality[place] < _TWO_GROUPS and diagnosis.runs_near >= _FEWEST_FOR_SHAPE
        if matters and (has_two_groups or diagnosis.hits[place].are_off):
            names.append(runs.names_of_targets[place])
    if names:
        yield (
            f"at the same values, runs are far from normal in {listing(names, 3)}, as when they fall into two groups "
            "such as minor and major outbreaks. The emulator cannot follow that, so the posterior may be wrong. Let "
            "the outcome be empty in the kind of run that was not seen, or start with more cases."
        )


def _describe_surprises(runs: RunLog) -> Iterator[str]:
    surprising = {
        name: f"{count:,} of its {foretold:,} runs"
        for name, (count, foretold) in zip(runs.names_of_targets, runs.surprises, strict=False)
        if count > _SHARE_OF_SURPRISES * foretold + 2.0 * math.sqrt(_SHARE_OF_SURPRISES * foretold) + 1.0
    }
    for name, share in list(surprising.items())[:1]:
        yield f"the emulator predicted the last wave badly, with {name} over 3 sd off in {share}"


def _describe_movement(runs: RunLog, estimates: list[Estimate]) -> Iterator[str]:
    moving = [
        now.parameter
        for now, (mean, sd, error) in zip(estimates, zip(*runs.posterior_before, strict=True), strict=False)
        if abs(now.estimate - mean) > _MOST_SHIFT * now.sd + 2.0 * error
        or not now.sd / _MOST_NARROWING - 2.0 * error < sd < now.sd * _MOST_NARROWING + 2.0 * error
    ]
    if moving:
        yield f"the last wave still moved {listing(moving, 3)}"


def _describe_doubt(runs: RunLog, diagnosis: Diagnosis) -> Iterator[str]:
    shares = zip(runs.names_of_targets, diagnosis.shares_of_doubt, strict=True)
    if doubtful := [name for name, share in shares if share > _MOST_SHARE_OF_DOUBT]:
        yield f"the emulator's own error in {listing(doubtful, 3)} makes it wider than it need be"
