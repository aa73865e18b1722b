"""The warnings that go with a status."""

from hpcepi.launchers.jobs.status import Status
from hpcepi.results.archive import Archive
from hpcepi.results.run_warnings import results_warnings
from hpcepi.results.unfinished import shard_warnings
from hpcepi.study.study_warnings import study_warnings


def status_warnings(found: Status) -> list[str]:
    progress = found.progress
    of_study = study_warnings(progress.study)
    if found.is_gathered:
        return of_study + results_warnings(Archive(progress.folder.results))
    return of_study + shard_warnings(progress)
