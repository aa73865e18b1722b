"""The warnings that follow from a study alone. None of a user's code is run for them."""

from msgspec.structs import replace

from hpcepi.study.corrections import describe_corrected
from hpcepi.study.spec import Study


def study_warnings(study: Study) -> list[str]:
    warnings = list(study.warnings)
    if fault := describe_corrected(study):
        warnings.append(f"{fault}. Run the study file again with --overwrite.")
    if study.searched:  # only its answers matter, and not all that was tried on the way
        checks = study.points.list_checks()
        study = replace(study, points=study.points.take(checks)) if checks else study.as_written()
    part = study.first_part()
    return [*warnings, *part.kind.warnings(part.use_of_model())]
