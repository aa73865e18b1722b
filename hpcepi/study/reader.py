"""From a study file, a built-in name or a dict to a checked Study."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hpcepi.errors import InputError, located
from hpcepi.files import find_file, shipped_files
from hpcepi.inputs import sheet, toml, values
from hpcepi.inputs.text import read_text
from hpcepi.inputs.toml import Section, parse_toml
from hpcepi.models.interface import MOST_DAYS
from hpcepi.study.design import Settings, cross, read_cases, read_sweep
from hpcepi.study.models import BUILT_IN, describe_model, load_model
from hpcepi.study.reference import parse_reference
from hpcepi.study.spec import FORMAT, ModelSource, Record, Study

MOST_REPLICATES = 100_000_000
MOST_VALUES_A_POINT = 1_000_000_000  # gather holds one point in memory

_KEYS = ("model", "replicates", "seed", "common_random_numbers", "reference", "parameters", "sweep", "cases", "record")

StudyLike = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Overrides:
    replicates: object = None
    seed: object = None
    parameters: Mapping[str, object] = field(default_factory=dict)

    def as_options(self) -> list[str]:
        given = {"--replicates": self.replicates, "--seed": self.seed}
        options = [word for flag, value in given.items() if value is not None for word in (flag, values.show(value))]
        return options + [
            w for name, value in self.parameters.items() for w in ("--set", f"{name}={values.show(value)}")
        ]


def read_study(source: StudyLike, overrides: Overrides) -> Study:
    if isinstance(source, Mapping):
        with located("study"):
            text = json.dumps(source, indent=2, skipkeys=True, default=_plain)
            return _resolve(source, "study", text, Path(), overrides)
    path = find_file(source, shipped_files("jobs"), "study")
    with located(str(source)):
        text = read_text(path, toml.MOST_MEGABYTES)
        return _resolve(parse_toml(text), path.stem, text, path.parent, overrides)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _resolve(content: Mapping[str, Any], name: str, text: str, home: Path, overrides: Overrides) -> Study:
    top = Section(content, known=_KEYS)
    source = ModelSource("builtin", top.choice("model", BUILT_IN))
    model = load_model(source)
    with located(source.file or "model"):
        layout = describe_model(model)

    defaults = {name: parameter.default for name, parameter in model.parameters.items()}
    settings = Settings(model, f"{source.name} has no such parameter", defaults)
    settings.base |= settings.read(settings.section(top, "parameters"))
    pinned = settings.read(Section(overrides.parameters, "--set", model.parameters, settings.problem))
    settings.base |= pinned
    settings.pinned = set(pinned)

    replicates, seed = read_counts(top, overrides, replicates=1000, seed=1)
    study = Study(
        format=FORMAT,
        name=name,
        text=text,
        model=source,
        layout=layout,
        seed=seed,
        replicates=replicates,
        common_random_numbers=top.get("common_random_numbers", values.flag, False),
        record=_read_record(top.section("record", ("days", "trajectories")), layout.series),
        precision=None,
        sample=None,
        reference=top.get("reference", lambda given: _read_beside(home, given), None),
        options=overrides.as_options(),
        points=cross([*read_cases(top, settings), *read_sweep(top, settings)], settings),
    )
    check_volume(study)
    _check_recorded_days(study, settings)
    if study.reference is not None:
        with top.at("reference"), located(top["reference"]):
            parse_reference(study.reference, study)
    return study


def read_counts(top: Section, overrides: Overrides, replicates: int, seed: int) -> tuple[int, int]:
    given = {"--replicates": overrides.replicates, "--seed": overrides.seed}
    options = Section({flag: value for flag, value in given.items() if value is not None})
    replicates = options.whole(
        "--replicates", 1, MOST_REPLICATES, top.whole("replicates", 1, MOST_REPLICATES, replicates)
    )
    return replicates, options.whole("--seed", 0, None, top.whole("seed", 0, None, seed))


def _read_beside(home: Path, given: object) -> str:
    with located(values.text(given)):
        return read_text(home / values.text(given), sheet.MOST_MEGABYTES)


def _read_record(section: Section, series: list[str]) -> Record:
    def days(given: object) -> list[int]:
        listed = [given] if isinstance(given, int | float) else values.items(given)
        return sorted({values.within(values.whole(day), 0, MOST_DAYS) for day in listed})

    record = Record(section.get("days", days, []), section.whole("trajectories", 0, MOST_REPLICATES, 0))
    if (record.days or record.trajectories) and not series:
        raise InputError("[record]: the model has no series. Give it some, or drop [record].")
    return record


def check_volume(study: Study) -> None:
    most = study.precision.max_replicates if study.precision else study.replicates
    if (volume := most * study.values_per_replicate()) > MOST_VALUES_A_POINT:
        raise InputError(
            f"replicates: a point would keep {volume:,} values, and the limit is {MOST_VALUES_A_POINT:,}. "
            "Use fewer replicates, or record fewer days."
        )


def _check_recorded_days(study: Study, settings: Settings) -> None:
    for point in range(len(study.points) if study.record.days else 0):
        last_day = settings.model.last_day(study.points.values(point))
        if last_day is not None and study.record.days[-1] > last_day:
            raise InputError(
                f"[record] days: day {study.record.days[-1]} lies after day {last_day}, on which "
                f"{study.points.label(point)} is cut off. Record an earlier day, or raise days."
            )
