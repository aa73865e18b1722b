"""A TOML model in binomial steps, with every random number replaced by its mean. One run shows its usual course."""

from dataclasses import replace

import numpy as np

from hpcepi.engine.simulation import describe_wait
from hpcepi.errors import InputError
from hpcepi.helpers.display import say
from hpcepi.inputs.values import match
from hpcepi.models.toml.definition import Definition
from hpcepi.models.toml.lanes.layout import ENDED
from hpcepi.models.toml.model import TomlModel
from hpcepi.models.toml.parse.series import ALL_SERIES
from hpcepi.rng.generator import streams
from hpcepi.study.spec import Study


class Means:
    """`outcomes` are expressions that each give one number."""

    def __init__(self, study: Study, outcomes: list[str], step: float) -> None:
        self._study = study
        definition = Definition.from_json(study.model.definition)
        changes = {
            "method": "binomial",
            "step": step,
            "outcomes": {f"_measure_{number}": text for number, text in enumerate(outcomes)},
            "units": {},
        }
        table = {key: part for key, part in definition.table.items() if not match(key, changes)}
        self.model = TomlModel(replace(definition, table=table | changes, kept=ALL_SERIES).describe(), draws=False)

    def at(self, points: list[int]) -> np.ndarray:
        """By point and outcome. A run that fails gives NaN: the study's own runs will tell whether they fail too."""
        model = self.model
        try:
            prepared = [model.prepare(self._study.points.values(point), {}) for point in points]
        except InputError:  # a fixed delay may need too many cells with this step
            return np.full((len(points), len(model.outcomes)), np.nan)
        if notice := describe_wait(model):
            say(notice)
        runner = model.runner_for(prepared)
        runs = runner.start(np.array([point.parameters for point in prepared]), streams(bytes(32), 0, len(points)))
        runner.advance(runs)
        return np.where((runs.status == ENDED)[:, None], runner.read(runs, runner.program.outcomes), np.nan)
