"""The plan of a calibration: waves of runs, each where the posterior may lie by the waves before it.

That is the scheme of history matching (Craig and others, 1997), but no region is ever ruled out for good.
"""

import math
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from hpcepi.design.stages import Plan, PlanProgress
from hpcepi.errors import counted
from hpcepi.inference.likelihood import ParticleChoice
from hpcepi.methods.calibration.lessons import Material, Prophecy, Verdict, choose_wave, draw_posterior
from hpcepi.methods.calibration.runner import add_up, list_outputs
from hpcepi.methods.calibration.summaries import list_summaries
from hpcepi.methods.calibration.warnings import warn_of_conflict, warn_of_emulator
from hpcepi.methods.emulation.stages import ChosenRuns, Ticket, learn
from hpcepi.methods.fitting.context import FitContext
from hpcepi.methods.fitting.method import Fit
from hpcepi.methods.fitting.outcome import FitOutcome, RunLog
from hpcepi.methods.interface import Cost, Trial
from hpcepi.rng import bulk

_SHARE_OF_FIRST_WAVE = 0.2
_MOST_LATER_WAVES = 5
_LEAST_RUNS_A_WAVE = 12
_FEWEST_WITH_VALUES = 6  # from which an emulator is learnt
_FAR_OFF = 3.0  # standard deviations
_SECONDS_A_LESSON = 0.5  # for each output
_LESSONS_A_POSTERIOR = 2.0


def divide_budget(budget: int, spent: int, unknowns: int) -> list[int]:
    """Return the runs of each wave that takes a fit from `spent` to `budget`."""
    sizes = []
    if not spent:
        spent = min(max(int(_SHARE_OF_FIRST_WAVE * budget), _LEAST_RUNS_A_WAVE + 2 * unknowns), budget // 2)
        sizes.append(spent)
    left = budget - spent
    smallest = max(_LEAST_RUNS_A_WAVE + 2 * unknowns, budget // 8)
    waves = min(max(left // smallest, 1), _MOST_LATER_WAVES)
    return sizes + [later - earlier for earlier, later in pairwise(left * wave // waves for wave in range(waves + 1))]


def _list_waves(fit: Fit) -> list[int]:
    return [
        size for spent, budget in pairwise([0, *fit.budgets]) for size in divide_budget(budget, spent, len(fit.priors))
    ]


def describe_waves(fit: Fit) -> str:
    waves = _list_waves(fit)
    return f"an emulator that learns from {sum(waves):,} runs, in {len(waves)} waves of up to {max(waves):,}"


def _begin_log(context: FitContext) -> RunLog:
    names = list_outputs(context.system)
    summaries = list_summaries(context.data)
    seen = add_up(summaries, [source.as_array()[None] for source in context.data.sources])
    targets = context.fit.targets
    return RunLog(
        names=names,
        targets=[*map(names.index, targets), *range(len(names) - len(summaries), len(names))],
        measured=[*(one.value for one in targets.values()), *(one.item() for one in seen)],
        errors=[*(one.sd for one in targets.values()), *[0.0] * len(seen)],
    )


def _spread_over_priors(context: FitContext, stream: np.ndarray, count: int) -> np.ndarray:
    """Independent priors get a Latin hypercube."""
    if context.space.non_centred:
        return context.space.to_values(context.space.draw(stream, count))
    sample = np.sort(context.space.to_values(context.space.draw(stream, max(count, len(context.prior_sample)))), axis=0)
    columns = []
    for column in sample.T:
        strata = np.argsort(bulk.uniforms(stream, count)[0], kind="stable")
        columns.append(column[((strata + bulk.uniforms(stream, count)[0]) / count * len(column)).astype(int)])
    return np.column_stack(columns)


def _as_stage(values: np.ndarray, runs: RunLog, progress: PlanProgress) -> ChosenRuns:
    first = len(runs.waves)
    tickets = [Ticket(runs.last_wave + 1, 0, run, run + 1) for run in range(first, first + len(values))]
    return ChosenRuns(thetas=values, tickets=np.array(tickets), progress=progress)


def plan_waves(context: FitContext) -> Plan[FitOutcome]:
    """Each wave follows from the runs before it and from its number. So a raised budget needs only those runs."""
    fit = context.fit
    sizes = _list_waves(fit)
    streams = context.make_streams(len(sizes) + 1)[:, None]
    runs = (context.before_raise and context.before_raise.runs) or _begin_log(context)

    for wave in range(runs.last_wave, len(sizes)):
        share_done = len(runs.waves) / sum(sizes)
        prophecy = Prophecy()
        if runs.count_with_values() >= _FEWEST_WITH_VALUES:
            progress = PlanProgress(share_done, f"learning from wave {wave} of {len(sizes)}")
            prophecy = yield from learn(
                choose_wave, Material(runs, streams[wave, 0].tolist(), sizes[wave]), Prophecy, progress
            )
        values = (
            np.array(prophecy.values) if prophecy.values else _spread_over_priors(context, streams[wave], sizes[wave])
        )
        progress = PlanProgress(share_done, f"wave {wave + 1} of {len(sizes)}", sizes[wave] / sum(sizes))
        numbers = yield _as_stage(values, runs, progress)
        runs = runs.with_wave(values, numbers[:, 0] > 0, numbers[:, 1:])
        runs = replace(runs, surprises=_count_surprises(prophecy, runs), posterior_before=prophecy.posterior)
        if not runs.count_with_values() and wave > 0:
            break

    if runs.count_with_values() < _FEWEST_WITH_VALUES:
        failure = f"only {runs.count_with_values()} of {counted(len(runs.waves), 'run')} gave a value for every target."
        return FitOutcome(failure=failure, budgets=fit.budgets, runs=runs)
    progress = PlanProgress(1.0, "drawing the posterior from the emulator")
    verdict = yield from learn(draw_posterior, Material(runs, streams[-1, 0].tolist(), 0), Verdict, progress)
    outcome = verdict.outcome
    warnings = outcome.warnings
    if verdict.diagnosis:  # after a conflict, the others would only distract
        of_conflict = list(warn_of_conflict(runs, verdict.diagnosis))
        warnings = of_conflict or [*warn_of_emulator(runs, verdict.diagnosis, outcome.estimates), *warnings]
    return replace(
        outcome,
        # The sampler's error in the evidence would hide the emulator's, which is larger and is not known.
        estimates=[*outcome.estimates[:-1], *(replace(one, sd=math.nan) for one in outcome.estimates[-1:])],
        particles_for_paths=0 if context.system.model.can_pause else 1,
        warnings=warnings,
        algorithm=describe_waves(fit),
        budgets=fit.budgets,
        runs=runs,
    )


def _count_surprises(prophecy: Prophecy, runs: RunLog) -> list[tuple[int, int]]:
    """For each output, return how many runs of the last wave lay far from their predictions, and of how many."""
    if not prophecy.values:
        return []
    numbers = runs.of_targets()[-len(prophecy.values) :]
    lowest, highest = np.array(prophecy.thresholds)
    is_foretold = ((numbers >= lowest) & (numbers <= highest)).all(axis=1)
    warped = np.column_stack([warp.apply(own) for warp, own in zip(prophecy.warps, numbers.T, strict=True)])
    is_close = np.abs(warped - prophecy.means) <= _FAR_OFF * np.array(prophecy.deviations)
    return [(int(count), int(is_foretold.sum())) for count in np.count_nonzero(~is_close[is_foretold], axis=0)]


def estimate_cost(context: FitContext, trial: Trial) -> Cost:
    sizes = _list_waves(context.fit)
    runs = _begin_log(context)
    first = _as_stage(_spread_over_priors(context, context.stream, sizes[0]), runs, PlanProgress())
    if not context.system.model.can_pause:
        context.expect(context.space.to_thetas(first.thetas), ParticleChoice(1, math.nan))
    of_lesson = _SECONDS_A_LESSON * len(runs.targets) * math.sqrt(len(context.names))
    of_lessons = Cost(of_lesson * (len(sizes) - 1 + _LESSONS_A_POSTERIOR))
    return Cost(trial.cost_of(first).seconds * sum(sizes) / sizes[0], sum(sizes)) + of_lessons
