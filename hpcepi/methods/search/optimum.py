"""Where to try next for one aim or two, and which points are the answer.

Each point of a round is the best under one draw from the emulators: Thompson sampling with limits (Eriksson and
Poloczek, 2021). Two aims are joined into one for each place along their front (Wierzbicki, 1980).
"""

import math

import numpy as np

from hpcepi.methods.emulation.gaussian_process import MOST_INDUCING
from hpcepi.methods.search.climbing import Scores, evolve
from hpcepi.methods.search.landscape import Landscape, Reading
from hpcepi.methods.search.space import distances_between, find_distinct
from hpcepi.methods.search.spec import MOST_ANSWERS, Answer, Search
from hpcepi.rng import bulk
from hpcepi.summaries.statistics import Z_95

BROKEN = 1e6  # the least score of a place that breaks a limit

_Z_OF_MARGIN = 1.0  # the check then shows that a limit holds five times in six
_MOST_RISK = 0.3  # of failing
_WEIGHT_OF_OTHER_AIM = 1e-3
_LEAST_DISTANCE = 0.01  # between the points of a round with chance
_LEAST_DISTANCE_WITHOUT_CHANCE = 1e-5
_FAR = 0.3  # of some range
_POINTS_A_SCOUT = 5
_BOLDNESS = 2.5  # in sds of the emulator
_SMALL_GAIN = 1e-3  # of the aim's spread, in a round
_PLACES_A_FILLER = 64
_ERRORS_ALIKE = 2.0
_MUCH_OF_AIM = 0.1
_MUCH_OF_SPREAD = 0.1  # of the aim among the trials
_SHARE_ALIKE = 1e-4  # of an aim's spread


def _is_far(places: np.ndarray, best: np.ndarray) -> np.ndarray:
    return np.abs(places - best).max(axis=1) > _FAR


class Optimum:
    """Its limits get a margin for a check of so many replicates."""

    def __init__(self, search: Search, landscape: Landscape, check: int, stream: np.ndarray) -> None:
        self._search = search
        self._landscape = landscape
        self._check = check
        self._stream = stream
        self._count = len(landscape.aims)
        self._formulas = [*landscape.aims, *landscape.limits]
        self._scales = landscape.find_scales(self._formulas)

        if search.is_deterministic:
            self._at_tried = [Reading(own, *np.zeros((3, len(own)))) for own in landscape.as_tried(self._formulas)]
        else:
            self._at_tried = landscape.read(self._formulas, landscape.tried)
        self._origins = [float(np.nanmin(one.value, initial=math.inf)) for one in self._at_tried[: self._count]]
        if self._count == 2:
            self._frame_front()

    def _frame_front(self) -> None:
        """Let both aims go from 0 to 1 between its ends."""
        ends = self._score(self._at_tried, self._landscape.tried, np.array([-math.inf, math.inf]), 0.0).argmin(axis=1)
        for place, reading in enumerate(self._at_tried[:2]):
            low, high = sorted(reading.value[ends].tolist())
            self._origins[place] = low
            self._scales[place] = max(high - low, 1e-3 * self._scales[place])

    def _join(
        self, aims: list[np.ndarray], excesses: list[np.ndarray], risks: np.ndarray, marks: np.ndarray
    ) -> np.ndarray:
        """Return scores as [function, place]. Each function has a mark along the front, from 0 to 1."""
        scaled = [
            np.clip((aim - origin) / scale, -1e4, 1e4)
            for aim, origin, scale in zip(aims, self._origins, self._scales, strict=False)
        ]
        joined = scaled[0] + np.zeros((len(marks), 1))
        if self._count == 2:
            offsets = np.clip(marks, -1e4, 1e4)[:, None]
            joined = np.maximum(scaled[0] - offsets, scaled[1] - 1.0 + offsets) - np.maximum(-offsets, offsets - 1.0)
            joined += _WEIGHT_OF_OTHER_AIM * (scaled[0] + scaled[1])
        broken = np.maximum(risks - _MOST_RISK, 0.0)
        for limit, excess, scale in zip(self._search.limits, excesses, self._scales[self._count :], strict=True):
            broken = broken + np.maximum(excess, 0.0) / scale + 1e-12 * (excess >= 0 if limit.is_strict else excess > 0)
        return np.nan_to_num(np.where(broken == 0, joined, BROKEN * (1.0 + broken)), nan=math.inf, posinf=math.inf)

    def _margin(self, reading: Reading, doubt: np.ndarray | float) -> np.ndarray:
        error = reading.spread / math.sqrt(self._check)
        return Z_95 * error + _Z_OF_MARGIN * np.sqrt(error * error + doubt * doubt)

    def _score(self, readings: list[Reading], places: np.ndarray, marks: np.ndarray, caution: float) -> np.ndarray:
        """By the emulators' means, with so much of each margin. With caution, an aim counts as a little worse too."""
        aims = [one.value + caution * one.doubt for one in readings[: self._count]]
        excesses = [one.value + caution * self._margin(one, one.doubt) for one in readings[self._count :]]
        is_known = self._search.is_deterministic and readings is self._at_tried
        return self._join(aims, excesses, self._landscape.risk_of_failing(places) * (not is_known), marks)

    def _careful(self, marks: np.ndarray, caution: float) -> Scores:
        return lambda places: self._score(self._landscape.read(self._formulas, places), places, marks, caution)

    # The next round

    def choose(self, count: int) -> np.ndarray:
        """Some go by the emulators' means: the first for one aim, and half for two.

        Without chance the emulator soon gets sure of one hollow. So scouts keep far from the best so far, and take
        bolder draws. Once that hollow is known, nearly all points are scouts or fill the largest gaps.
        """
        stream = self._stream
        careful = max(count // 2, 1) if self._count == 2 else 1
        marks = (np.arange(count) % careful + bulk.uniforms(stream, count)[0]) / careful * 1.2 - 0.1
        marks = np.where(marks < 0, -math.inf, np.where(marks > 1, math.inf, marks))
        marks[: min(careful, 2)] = [-math.inf, math.inf][:careful]
        shape = (len(self._search.statistics), count - careful, MOST_INDUCING + 1)
        normals = bulk.normals(stream, math.prod(shape)).reshape(shape)
        best, of_best = evolve(self._careful(marks[:careful], 1.0), self._landscape.cube, self._landscape.tried, stream)
        scouts, fillers = self._count_explorers(count)
        normals[:, :scouts] *= _BOLDNESS

        def scores(places: np.ndarray) -> np.ndarray:
            readings = self._landscape.read(self._formulas, places)
            drawn = self._landscape.draw(self._formulas, places, normals)
            excesses = [own + self._margin(one, 0.0) for own, one in zip(drawn, readings, strict=True)][self._count :]
            risks = self._landscape.risk_of_failing(places)
            of_drawn = self._join(drawn[: self._count], excesses, risks, marks[careful:])
            of_drawn[:scouts, ~_is_far(places, best[of_best[0].argmin()])] = math.inf
            caution = 0.0 if self._search.is_deterministic else 1.0
            return np.concatenate([self._score(readings, places, marks[:careful], caution), of_drawn])

        places, found = evolve(scores, self._landscape.cube, np.concatenate([self._landscape.tried, best]), stream)
        spare = self._landscape.cube.spread(stream, count)
        places = np.concatenate([places, spare])
        found = np.concatenate([found, np.full((count, count), 1e300)], axis=1)

        least = _LEAST_DISTANCE_WITHOUT_CHANCE if self._search.is_deterministic else _LEAST_DISTANCE
        is_free = np.ones(len(places), bool)
        if self._search.is_deterministic:  # a second run would tell nothing
            is_free = distances_between(places, self._landscape.all_tried).min(axis=1) > least
        chosen = []
        for of_function in found[: count - fillers]:
            if is_free.any():
                chosen.append(np.flatnonzero(is_free)[of_function[is_free].argmin()])
                is_free &= distances_between(places, places[chosen[-1:]])[:, 0] > least
        return self._with_fillers(places[chosen], fillers)

    def _count_explorers(self, count: int) -> tuple[int, int]:
        """Return how many points of a round are scouts, and how many fill gaps."""
        if not self._search.is_deterministic or self._count == 2:
            return 0, 0
        gain = abs(self.best_so_far() - self._landscape.best_before)
        if gain <= _SMALL_GAIN * self._scales[0]:
            return count // 2, (count - 1) // 2
        return (count + 1) // _POINTS_A_SCOUT, 0

    def _with_fillers(self, chosen: np.ndarray, count: int) -> np.ndarray:
        if not count:
            return chosen
        places = self._landscape.cube.spread(self._stream, _PLACES_A_FILLER * count)
        gaps = distances_between(places, np.concatenate([self._landscape.all_tried, chosen])).min(axis=1)
        for limit in self._landscape.read(self._landscape.limits, places):
            gaps[limit.value > _BOLDNESS * limit.hope] = 0.0
        for _ in range(count):
            if gaps.max() > 0:
                chosen = np.concatenate([chosen, places[gaps.argmax(), None]])
                gaps = np.minimum(gaps, distances_between(places, chosen[-1:])[:, 0])
        return chosen

    # The answer

    def _marks_of_answer(self) -> np.ndarray:
        marks = np.arange(MOST_ANSWERS) / (MOST_ANSWERS - 1)
        return np.array([-math.inf, *marks[1:-1], math.inf]) if self._count == 2 else marks[:1]

    def among_tried(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the best trial for each mark of the answer, and its score."""
        found = self._score(self._at_tried, self._landscape.tried, self._marks_of_answer(), 1.0)
        return found.argmin(axis=1), found.min(axis=1)

    def best_so_far(self) -> float:
        """Return the first aim at the best trial, or NaN if none keeps the limits."""
        trials, scores = self.among_tried()
        return float(self._at_tried[0].value[trials[0]] * self._search.aims[0].sign) if scores[0] < BROKEN else math.nan

    def answer(self) -> Answer:
        """Without chance it is among the trials. If no place has the whole margin, one with less must do."""
        landscape = self._landscape
        marks = self._marks_of_answer()
        trials, scores = self.among_tried()
        places = landscape.tried[trials]
        caution = 1.0
        for caution in () if self._search.is_deterministic else (1.0, 0.5, 0.0):
            candidates, found = evolve(self._careful(marks, caution), landscape.cube, landscape.tried, self._stream)
            places, scores = candidates[found.argmin(axis=1)], found.min(axis=1)
            if scores.max() < BROKEN:
                break
        places = self._keep_clear_of_failures(places, landscape.tried[trials])
        places = places[find_distinct(places)]
        keeps_limits = bool(scores.max() < BROKEN)
        rival = self._find_rival(places[0], caution) if keeps_limits and self._count == 1 else places[:0]
        return Answer(
            points=landscape.cube.to_values(places).tolist(),
            keeps_limits=keeps_limits,
            rival=landscape.cube.to_values(rival).ravel().tolist(),
            possible_gain=self._find_possible_gain(places[0]) if keeps_limits and self._count == 1 else 0.0,
        )

    def _keep_clear_of_failures(self, places: np.ndarray, best_trials: np.ndarray) -> np.ndarray:
        """Failures often begin at a sharp edge, which no emulator can place. Near one, only a trial is safe."""
        return np.where(self._landscape.is_near_failure(places)[:, None], best_trials, places)

    def _find_possible_gain(self, best: np.ndarray) -> float:
        """Look for the place that is best if the emulators err in its favour."""

        def scores(places: np.ndarray) -> np.ndarray:
            aim, *limits = self._landscape.read(self._formulas, places)
            excesses = [one.value + self._margin(one, 0.0) - one.hope for one in limits]
            return self._join([aim.value - aim.hope], excesses, self._landscape.risk_of_failing(places), np.zeros(1))

        _, found = evolve(scores, self._landscape.cube, self._landscape.tried, self._stream)
        (aim,) = self._landscape.read(self._formulas[:1], best[None])
        gain = aim.value.item() - (self._origins[0] + self._scales[0] * float(found.min()))
        error = _ERRORS_ALIKE * aim.spread.item() / math.sqrt(self._check)
        is_much = gain > max(error, _MUCH_OF_AIM * abs(aim.value.item()), _MUCH_OF_SPREAD * self._scales[0])
        return gain if is_much else 0.0

    def _find_rival(self, best: np.ndarray, caution: float) -> np.ndarray:
        """Return a far place that the check could not tell from the best, if there is one."""
        careful = self._careful(np.zeros(1), caution)

        def scores(places: np.ndarray) -> np.ndarray:
            return np.where(_is_far(places, best), careful(places), math.inf)

        places, (found,) = evolve(scores, self._landscape.cube, self._landscape.tried, self._stream)
        (aim,) = self._landscape.read(self._formulas[:1], best[None])
        error = max(_ERRORS_ALIKE * aim.spread.item() / math.sqrt(self._check), _SHARE_ALIKE * self._scales[0])
        is_alike = found.min() <= (aim.value.item() + error - self._origins[0]) / self._scales[0]
        return places[found.argmin(), None][: int(is_alike)]
