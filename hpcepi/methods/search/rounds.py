"""The plan of a search: rounds of points, each chosen by what the rounds before have shown, and then the check."""

import dataclasses
import math
from itertools import compress

import numpy as np
from msgspec.structs import replace

from hpcepi.design.stages import Plan, PlanProgress
from hpcepi.methods.emulation.stages import ChosenRuns, Ticket, learn
from hpcepi.methods.fitting.outcome import FitOutcome
from hpcepi.methods.interface import Cost
from hpcepi.methods.interface import Trial as CostTrial
from hpcepi.methods.search.formulas import excess_of, has_statistic, work_out
from hpcepi.methods.search.lessons import FEWEST_ALLOWED, Lesson, Material, teach
from hpcepi.methods.search.schedule import Phase, Round, SearchContext, count_expected_runs, expect_rounds, list_phases
from hpcepi.methods.search.space import Cube, distances_between
from hpcepi.methods.search.spec import Findings, Likeness, Milestone, Search, Trial
from hpcepi.methods.search.statistics import measure_likeness, summarise
from hpcepi.rng import bulk
from hpcepi.rng.generator import STATE_WORDS, streams

_PATIENCE = 7  # rounds without a gain, after which a search without chance ends; twice as many with a budget
_LEAST_GAIN = 1e-4  # of the aim
_ROUNDS_WITHOUT_ALLOWED = 3
_TRIES_A_POINT = (1, 8, 64, 512)
_NEARLY_DONE = 0.95
_MOST_SLOTS = 50_000  # of the check
_SECONDS_A_LESSON = 0.15  # for each statistic and range


def _stream_of(context: SearchContext, phase: int, turn: int) -> np.ndarray:
    """Each round has its own. So a raised budget needs only the trials so far."""
    stream = streams(context.key, phase, phase + 1)
    return bulk.words(stream, (turn + 1) * STATE_WORDS)[:, -STATE_WORDS:].copy()


def plan_search(search: Search, context: SearchContext) -> Plan[FitOutcome]:
    before = context.before_raise
    findings = before.findings if before and before.findings else Findings()
    phases = list_phases(search, context)
    done = 0 if before is None else len(before.budgets) or len(phases)
    all_runs = count_expected_runs(search, context)
    for number in range(done, len(phases)):
        findings, pays = yield from _plan_phase(search, context, phases[number], number, findings, all_runs)
        if not search.budgets and not pays:
            break

    # Stored runs are not made again. So besides the check, this only makes up for any that have been lost.
    checks = replace(findings, failed_checks=[]).list_checks(context.check)
    wanted = [*checks, *(trial for trial in findings.trials if not trial.has_failed)]
    failed = []
    if wanted:
        runs_a_slot = math.ceil(sum(trial.replicates for trial in wanted) / _MOST_SLOTS)
        stage, owners = _as_stage(wanted, PlanProgress(_share_done(findings, all_runs), "the last check"), runs_a_slot)
        numbers = yield dataclasses.replace(stage, is_for_results=True)
        failed = [wanted[place] for place in np.unique(owners[numbers[:, 0] > 0]).tolist()]
    trials = [replace(trial, has_failed=True) if trial in failed else trial for trial in findings.trials]
    failed_checks = [place for place, check in enumerate(checks) if check in failed]
    return FitOutcome(budgets=search.budgets, findings=replace(findings, trials=trials, failed_checks=failed_checks))


def _share_done(findings: Findings, all_runs: int) -> float:
    """Without a budget, `all_runs` is a guess."""
    return min(findings.runs / all_runs, _NEARLY_DONE)


def _plan_phase(
    search: Search, context: SearchContext, phase: Phase, number: int, findings: Findings, all_runs: int
) -> Plan[tuple[Findings, bool]]:
    """Also returns whether more runs would pay."""

    def take_lesson(turn: int, wanted: int, note: str) -> Plan[Lesson | None]:
        if sum(trial.is_allowed for trial in findings.trials) < FEWEST_ALLOWED:
            return None
        stream = _stream_of(context, number, turn)[0].tolist()
        material = Material(replace(search, budgets=[]), findings, dict(context.fixed), phase.check, stream, wanted)
        return (yield from learn(teach, material, Lesson, PlanProgress(_share_done(findings, all_runs), note)))

    bests = []
    for turn, size in enumerate(phase.rounds):
        lesson = yield from take_lesson(turn, size.points, f"learning from round {findings.rounds}")
        if lesson:
            bests.append(lesson.best_so_far)
            findings = _with_milestone(findings, lesson)
            if not lesson.values or _has_converged(search, bests):
                break
        elif turn >= _ROUNDS_WITHOUT_ALLOWED and not any(trial.is_allowed for trial in findings.trials):
            break
        if lesson:
            values = list(compress(lesson.values, _keep_limits(search, context, np.array(lesson.values))))
        else:
            values = _spread(search, context, _stream_of(context, number, turn), size.points)
        trials = _list_trials(values, size, findings, context)
        share_done = _share_done(findings, all_runs)
        share = min(size.points * size.replicates / all_runs, _NEARLY_DONE - share_done)
        numbers = yield _as_stage(trials, PlanProgress(share_done, f"round {findings.rounds + 1}", share))[0]
        findings = _with_round(search, context, findings, trials, numbers)

    lesson = yield from take_lesson(len(phase.rounds), 0, "choosing the answer")
    if lesson is None:
        return findings, False
    return replace(_with_milestone(findings, lesson), answer=lesson.answer), lesson.pays_to_go_on


def _spread(search: Search, context: SearchContext, stream: np.ndarray, count: int) -> list[list[float]]:
    """Return so many places all over the ranges, as far as limits on parameters allow."""
    cube = Cube(search.ranges)
    for tries in _TRIES_A_POINT:
        values = cube.to_values(cube.spread(stream, tries * count))
        values = values[_keep_limits(search, context, values)]
        if len(values) >= count:
            break
    return np.unique(values[:count], axis=0).tolist()


def _keep_limits(search: Search, context: SearchContext, values: np.ndarray) -> np.ndarray:
    """Return which keep all limits that need no run. If none does, all are tried, to find the nearest."""
    known = {**context.fixed, **dict(zip(search.ranges, values.T, strict=True))}
    keeps = np.ones(len(values), bool)
    for limit in search.limits:
        if not has_statistic(limit.estimate):
            keeps &= work_out(excess_of(limit), known)[0] <= 0
    return keeps if keeps.any() else ~keeps


def _with_milestone(findings: Findings, lesson: Lesson) -> Findings:
    earlier = [milestone for milestone in findings.milestones if milestone.runs < findings.runs]
    return replace(findings, milestones=[*earlier, Milestone(findings.runs, lesson.best_so_far)])


def _has_converged(search: Search, bests: list[float]) -> bool:
    patience = _PATIENCE * (2 if search.budgets else 1)
    if not search.is_deterministic or search.most_answers > 1 or len(bests) <= patience:
        return False
    now, then = bests[-1], bests[-1 - patience]
    if math.isnan(now):
        return len(bests) > 3 * patience
    first = next(best for best in bests if not math.isnan(best))
    return abs(now - then) <= _LEAST_GAIN * min(abs(now), abs(first - now) or math.inf)


def _list_trials(values: list[list[float]], size: Round, findings: Findings, context: SearchContext) -> list[Trial]:
    """Each takes the draws that follow those of the trial before it, unless they share their random numbers."""
    last = findings.trials[-1] if findings.trials else None
    first_draw = last.first_draw + last.replicates if last else 0
    return [
        Trial(
            values=own,
            round=findings.rounds + 1,
            first_draw=(first_draw + place * size.replicates * (not context.shares_streams)) % max(context.draws, 1),
            replicates=size.replicates,
        )
        for place, own in enumerate(values)
    ]


def _as_stage(trials: list[Trial], progress: PlanProgress, runs_a_slot: int = 1) -> tuple[ChosenRuns, np.ndarray]:
    """Also returns the place of each slot's trial."""
    by_trial = [
        [
            Ticket(one.round, one.first_draw, start, min(start + runs_a_slot, one.replicates))
            for start in range(0, one.replicates, runs_a_slot)
        ]
        for one in trials
    ]
    owners = np.repeat(np.arange(len(trials)), list(map(len, by_trial)))
    values = np.array([trial.values for trial in trials])[owners]
    return ChosenRuns(thetas=values, tickets=np.concatenate(by_trial), progress=progress), owners


def _with_round(
    search: Search, context: SearchContext, findings: Findings, trials: list[Trial], numbers: np.ndarray
) -> Findings:
    """Nothing is learnt from a point at which a run has failed, or has left an outcome empty."""
    by_trial = numbers.reshape(len(trials), trials[0].replicates, -1)
    has_failed = by_trial[:, :, 0].max(axis=1) > 0
    values = np.array([trial.values for trial in trials])
    known = {**context.fixed, **dict(zip(search.ranges, values.T[:, :, None], strict=True))}
    known |= dict(zip(search.watched, by_trial.transpose(2, 0, 1)[1:], strict=True))
    summaries = [summarise(statistic, known, by_trial.shape[:2]) for statistic in search.statistics]
    is_allowed = ~has_failed & np.isfinite(by_trial).all(axis=(1, 2))
    for summary in summaries:
        is_allowed &= np.isfinite(summary.estimates + summary.variances)

    places = Cube(search.ranges).to_places(values)[is_allowed]
    likenesses = [Likeness()] * len(summaries)
    if context.shares_streams and trials[0].replicates > 2 and len(places) > 1:
        likenesses = [
            measure_likeness(one.influences[is_allowed], distances_between(places, places)) for one in summaries
        ]
    finished = []
    for place, trial in enumerate(trials):
        own = summaries if is_allowed[place] else []
        finished.append(
            replace(
                trial,
                has_failed=bool(has_failed[place]),
                is_allowed=bool(is_allowed[place]),
                estimates=[float(one.estimates[place]) for one in own],
                variances=[float(one.variances[place]) for one in own],
                are_shares=[bool(one.are_shares[place]) for one in own],
            )
        )
    return replace(findings, trials=findings.trials + finished, likenesses=[*findings.likenesses, likenesses])


def estimate_cost(search: Search, context: SearchContext, trial: CostTrial) -> Cost:
    rounds = expect_rounds(search, context)
    values = _spread(search, context, _stream_of(context, 0, 0), rounds[0].points)
    first, _ = _as_stage(_list_trials(values, rounds[0], Findings(), context), PlanProgress())
    runs = count_expected_runs(search, context)
    of_lessons = _SECONDS_A_LESSON * len(search.statistics) * (len(search.ranges) + 1) * (len(rounds) + 1)
    return Cost(trial.cost_of(first).seconds * runs / len(first) + of_lessons, runs)
