"""What a worker learns from a search's trials: the points of the next round or, at the end, the answer."""

import math

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from hpcepi.methods.search.boundary import Boundary
from hpcepi.methods.search.landscape import Landscape
from hpcepi.methods.search.optimum import Optimum
from hpcepi.methods.search.spec import Answer, Findings, Patch, Search

FEWEST_ALLOWED = 3  # trials, from which an emulator is learnt

_STEPS_OF_FIGURE = {1: 100, 2: 32}  # by the number of ranges that vary in it
_STEPS_OF_SLICE = 24
_MOST_SLICES = 12


class Material(Struct, frozen=True):
    search: Search
    findings: Findings
    fixed: dict[str, float]
    check: int  # the replicates for which limits get their margin
    stream: list[int]
    wanted: int  # the points of the next round, or 0 for the answer


class Lesson(Struct, frozen=True, kw_only=True):
    best_so_far: float
    values: list[list[float]] = []
    answer: Answer = Answer()
    pays_to_go_on: bool = False


def teach(runner: object, material: Material) -> Lesson:
    search = material.search
    landscape = Landscape(search, material.findings, material.fixed)
    cube = landscape.cube
    stream = np.array([material.stream])
    seeker = (
        Boundary(search, landscape, stream) if search.boundary else Optimum(search, landscape, material.check, stream)
    )
    if material.wanted:
        values = cube.to_values(seeker.choose(material.wanted))
        return Lesson(best_so_far=seeker.best_so_far(), values=values.tolist())
    answer = seeker.answer()
    answer = replace(answer, patches=_list_patches(search, landscape, answer))
    return Lesson(best_so_far=seeker.best_so_far(), answer=answer, pays_to_go_on=_pays(material, landscape, answer))


def _pays(material: Material, landscape: Landscape, answer: Answer) -> bool:
    """Whether the emulator knows the answer less well than its check will, and one aim has still moved by as much."""
    if not answer.points or not material.findings.answer.points:
        return bool(answer.points or material.findings.answer.points) or not material.findings.answer.patches
    boundary = material.search.boundary
    formulas = [boundary.estimate] if boundary else [*landscape.aims, *landscape.limits]
    now = landscape.read(formulas, landscape.cube.to_places(np.array(answer.points)))
    errors = [
        np.maximum(one.spread / math.sqrt(material.check), 1e-3 * scale)
        for one, scale in zip(now, landscape.find_scales(formulas), strict=True)
    ]
    if len(landscape.aims) == 1:
        (before,) = landscape.read(formulas[:1], landscape.cube.to_places(np.array(material.findings.answer.points)))
        return bool(np.abs(before.value - now[0].value) > errors[0])
    return any(np.median(one.doubt - error) > 0 for one, error in zip(now, errors, strict=True))


def _list_patches(search: Search, landscape: Landscape, answer: Answer) -> list[Patch]:
    """With more than two ranges, they are slices through the first point of the answer."""
    cube = landscape.cube
    if len(cube) in _STEPS_OF_FIGURE:
        steps = _STEPS_OF_FIGURE[len(cube)]
        places = np.array(list(np.ndindex((steps + 1,) * len(cube)))) / steps
        panels = np.full(len(places), -1)
    else:
        panels = np.repeat(np.arange(min(len(cube), _MOST_SLICES)), _STEPS_OF_SLICE + 1)
        places = np.tile(cube.to_places(np.array(answer.points[0])), (len(panels), 1))
        places[np.arange(len(panels)), panels] = np.arange(len(panels)) % (_STEPS_OF_SLICE + 1) / _STEPS_OF_SLICE
    formula = search.boundary.estimate if search.boundary else search.aims[0].formula
    height, is_allowed = landscape.read_map(formula, places)
    values = cube.to_values(places, are_rounded=False)
    heights = np.where(np.isnan(height.value), math.nan, height.value)
    return list(map(Patch, panels.tolist(), values.tolist(), heights.tolist(), is_allowed.tolist()))
