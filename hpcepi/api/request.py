"""From what the user names to a study and its folder."""

import hashlib
import os
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from hpcepi.errors import InputError
from hpcepi.inputs.toml import Section
from hpcepi.results.fit_draws import read_fit_draws
from hpcepi.store.folder import Folder
from hpcepi.store.mistaken import explain_no_results
from hpcepi.study.models import read_description
from hpcepi.study.reader import Overrides, StudyLike, check_volume, read_counts, read_study
from hpcepi.study.spec import Study

_DIGEST_LETTERS = 8


@dataclass(frozen=True)
class Request:
    study: Study  # as it is asked for, without regard to what the folder holds
    folder: Folder
    study_file: Path | None  # if the user named one
    made_at: float  # by time.monotonic


def read_request(source: StudyLike, output: str | os.PathLike[str] | None, overrides: Overrides) -> Request:
    """`source` is a file, a built-in name, a dict or a results folder. Nothing is written yet."""
    made_at = time.monotonic()
    path = None if isinstance(source, Mapping) else Path(source).expanduser()
    stored = _stored_at(path) if path else None
    if path and stored:
        study = _continued(stored, path, overrides)
        usual_folder = path
    else:
        study = _with_drift_warning(read_study(source, overrides, read_fit_draws))
        usual_folder = Path("results", study.name if path else _name_with_digest(study))
    folder = Folder(usual_folder if output is None else Path(output).expanduser())
    study_file = path if path and os.path.isfile(path) else None  # noqa: PTH113 - it never raises
    return Request(study, folder, study_file, made_at)


def _with_drift_warning(study: Study) -> Study:
    """A step that the user has set is part of their model, and gets none."""
    if study.model.kind != "toml":
        return study
    model = read_description(study.model)
    if model.method != "binomial" or model.has_own_step:
        return study
    from hpcepi.api.drift import warn_of_drift  # loads numba

    return replace(study, warnings=[*study.warnings, *warn_of_drift(study)])


def _stored_at(path: Path) -> Study | None:
    folder = Folder(path)
    study = folder.stored_study()
    if study is None and os.path.isdir(folder.shards):  # noqa: PTH112 - it never raises
        raise InputError(explain_no_results(path))
    return study


def _continued(stored: Study, path: Path, overrides: Overrides) -> Study:
    if overrides.parameters:
        raise InputError(f"--set: {path} continues as it is stored. Give the study file instead.")
    replicates, seed = read_counts(Section({}), overrides, stored.replicates, stored.seed)
    options = stored.options + overrides.as_options()
    study = replace(stored, replicates=replicates, seed=seed, options=options)
    check_volume(study)
    return study


def _name_with_digest(study: Study) -> str:
    """Dicts have no names of their own, and a notebook may run many."""
    content = study.text + str(study.options)
    digest = hashlib.sha256(content.encode()).hexdigest()
    return f"{study.name}-{digest[:_DIGEST_LETTERS]}"
