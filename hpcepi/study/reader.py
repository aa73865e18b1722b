"""From a study file, a built-in name or a dict to a checked Study."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hpcepi.errors import InputError, located
from hpcepi.files import find_file, shipped_files
from hpcepi.inputs import toml, values
from hpcepi.inputs.text import read_text
from hpcepi.inputs.toml import Section, parse_toml
from hpcepi.models.interface import MOST_DAYS
from hpcepi.study.design import Settings, cross, read_cases, read_sweep
from hpcepi.study.keys import RECORD_KEYS, SAMPLE_KEYS, STUDY_KEYS, refuse_misplaced, refuse_settings_as_parameters
from hpcepi.study.model_files import read_model
from hpcepi.study.models import describe_model, load_model
from hpcepi.study.precision import read_precision
from hpcepi.study.reference import parse_reference
from hpcepi.study.sampling import read_beside, read_points, read_sample, warn_of_totals
from hpcepi.study.spec import FORMAT, MOST_REPLICATES, Record, Study

MOST_VALUES_A_POINT = 1_000_000_000  # gather holds one point in memory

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
    top = Section(content, known=STUDY_KEYS)
    refuse_misplaced(top)
    listed_points = read_beside(top, "points", home)
    source, given = read_model(top, home, _names_in_design(top, listed_points, overrides))
    model = load_model(source)
    with located(source.file or "model"):
        layout = describe_model(model)
    refuse_settings_as_parameters(top, model.parameters)

    defaults = {name: parameter.default for name, parameter in model.parameters.items()} | given
    settings = Settings(model, f"{source.name} has no such parameter", source.file, defaults)
    settings.base |= settings.read(settings.section(top, "parameters"))
    pinned = settings.read(Section(overrides.parameters, "--set", model.parameters, settings.problem))
    settings.base |= pinned
    settings.pinned = set(pinned)

    replicates, seed = read_counts(top, overrides, replicates=1000, seed=1)
    if "points" in top and "sample" in top:
        raise InputError("points: [sample] gives points too. Keep one of them.")
    sampled, sample = read_sample(top, settings, seed)
    factors = [
        *read_cases(top, settings),
        *read_points(top, listed_points, settings),
        *sampled,
        *read_sweep(top, settings),
    ]
    points = cross(factors, settings)
    study = Study(
        format=FORMAT,
        name=name,
        text=text,
        model=source,
        layout=layout,
        seed=seed,
        replicates=replicates,
        common_random_numbers=top.get("common_random_numbers", values.flag, False),
        record=_read_record(top.section("record", RECORD_KEYS), layout.series),
        precision=read_precision(top, layout, replicates),
        sample=sample,
        reference=read_beside(top, "reference", home),
        options=overrides.as_options(),
        points=points,
        warnings=warn_of_totals(factors, points),
    )
    check_volume(study)
    _check_recorded_days(study, settings)
    if study.reference is not None:
        with top.at("reference"), located(top["reference"]):
            parse_reference(study.reference, study)
    return study


def _names_in_design(top: Section, listed_points: str | None, overrides: Overrides) -> set[str]:
    """A TOML model may use a parameter that only the design gives values to."""
    cases = top["cases"] if "cases" in top and isinstance(top["cases"], list | tuple) else []
    tables = [overrides.parameters, top.section("sweep"), top.section("sample", SAMPLE_KEYS).section("ranges")]
    names = {name for table in (*tables, *cases) if isinstance(table, Mapping | Section) for name in table}
    return (names | set(re.findall(r"\w+", (listed_points or "")[:10_000]))) - {"name", "case"}


def read_counts(top: Section, overrides: Overrides, replicates: int, seed: int) -> tuple[int, int]:
    given = {"--replicates": overrides.replicates, "--seed": overrides.seed}
    options = Section({flag: value for flag, value in given.items() if value is not None})
    replicates = options.whole(
        "--replicates", 1, MOST_REPLICATES, top.whole("replicates", 1, MOST_REPLICATES, replicates)
    )
    return replicates, options.whole("--seed", 0, None, top.whole("seed", 0, None, seed))


def _read_record(section: Section, series: list[str]) -> Record:
    def days(given: object) -> list[int]:
        listed = [given] if isinstance(given, int | float) else values.items(given)
        return sorted({values.within(values.whole(day), 0, MOST_DAYS) for day in listed})

    record = Record(section.get("days", days, []), section.whole("trajectories", 0, MOST_REPLICATES, 0))
    if (record.days or record.trajectories) and not series:
        raise InputError("[record]: the model has no series. Give it some, or drop [record].")
    return record


def check_volume(study: Study) -> None:
    if study.most_replicates() < study.replicates:
        raise InputError(f"[precision] max_replicates: it is below replicates ({study.replicates:,}). Raise it.")
    if (volume := study.most_replicates() * study.values_per_replicate()) > MOST_VALUES_A_POINT:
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
