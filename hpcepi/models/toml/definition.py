"""A TOML model as the JSON that a results folder keeps: without comments or parameter values, but with its data."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np

from hpcepi.models.kinds import ModelSource
from hpcepi.models.toml.inputs import ModelData
from hpcepi.models.toml.parse.description import Description
from hpcepi.models.toml.parse.series import ALL_SERIES, SeriesChoice


@dataclass(frozen=True)
class Definition:
    table: Any  # [model], as it was written
    parameters: list[str]
    derived: Mapping[str, str] = field(default_factory=dict)
    tables: Mapping[str, str] = field(default_factory=dict)
    data: ModelData = field(default_factory=ModelData)
    kept: SeriesChoice = ALL_SERIES
    observe: Mapping[str, str] = field(default_factory=dict)

    def describe(self, offered: frozenset[str] = frozenset()) -> Description:
        return Description(
            self.table,
            self.parameters,
            offered,
            self.derived,
            tables=self.tables,
            data=self.data,
            kept=self.kept,
            observe=self.observe,
        )

    def to_json(self) -> str:
        """A study's fingerprint rests on this text. So a part that a model does not use is left out."""
        optional = {
            "derived": self.derived,
            "tables": self.tables,
            "data": self.data.to_json(),
            "record": self.kept._asdict() if self.kept != ALL_SERIES else None,
            "observe": self.observe,
        }
        content = {"model": self.table, "parameters": sorted(self.parameters)}
        return json.dumps(content | {key: part for key, part in optional.items() if part}, default=_as_json_value)

    @classmethod
    def from_json(cls, text: str) -> "Definition":
        content = json.loads(text)
        return cls(
            table=content["model"],
            parameters=content["parameters"],
            derived=content.get("derived", {}),
            tables=content.get("tables", {}),
            data=ModelData.from_json(content.get("data", {})),
            kept=SeriesChoice(**content.get("record", {})),
            observe=content.get("observe", {}),
        )


def description_of(source: ModelSource) -> Description:
    """Nothing is compiled."""
    return description_in(source.definition)


@lru_cache(4)
def description_in(text: str) -> Description:
    return Definition.from_json(text).describe()


def _as_json_value(value: Any) -> Any:
    """A dict from Python may hold NumPy's numbers and arrays, ranges and paths."""
    if isinstance(value, date):
        return value.isoformat()[: len("2020-03-01")]
    if isinstance(value, range) or np.ndim(value) > 0:
        return [item.tolist() if hasattr(item, "tolist") else item for item in value]
    return float(value) if hasattr(value, "__float__") else str(value)
