"""A whole run as the leader sees it: open the folder, compute what is missing, gather."""

import hashlib
import os
import shutil
import time
from collections.abc import Mapping
from pathlib import Path

from msgspec.structs import replace

from hpcepi import display as progress
from hpcepi.engine.admission import check_can_grow, make_room, merge, require_no_jobs
from hpcepi.engine.leader import lead
from hpcepi.engine.messages import Hire
from hpcepi.engine.plan import Plan, Rounds
from hpcepi.engine.signals import Stop
from hpcepi.errors import InputError, RunError, counted
from hpcepi.inputs.toml import Section
from hpcepi.notices import say, warn
from hpcepi.results.archive import Archive
from hpcepi.results.run_warnings import results_warnings
from hpcepi.store.failures import Failure, note_failures
from hpcepi.store.folder import Folder
from hpcepi.store.gather import gather
from hpcepi.store.ledger import Ledger, Range
from hpcepi.store.mistaken import explain_no_results
from hpcepi.study.reader import Overrides, StudyLike, check_volume, read_counts, read_study
from hpcepi.study.spec import Study
from hpcepi.study.study_warnings import study_warnings

Output = str | os.PathLike[str] | None


def resolve(source: StudyLike, output: Output, overrides: Overrides) -> tuple[Study, Folder]:
    """The study that is asked for, and where it goes. Nothing is written yet."""
    if not isinstance(source, Mapping) and (study := _stored_at(Path(source).expanduser())):
        folder = Folder(Path(source).expanduser())
        if overrides.parameters:
            raise InputError(f"--set: {folder.path} continues as it is stored. Give the study file instead.")
        replicates, seed = read_counts(Section({}), overrides, study.replicates, study.seed)
        study = replace(study, replicates=replicates, seed=seed, options=study.options + overrides.as_options())
        check_volume(study)
    else:
        study = read_study(source, overrides)
        # Dicts have no names, and a notebook may run many.
        suffix = f"-{hashlib.sha256((study.text + str(study.options)).encode()).hexdigest()[:8]}"
        folder = Folder(Path("results", study.name + suffix * isinstance(source, Mapping)))
    return study, folder if output is None else Folder(Path(output).expanduser())


def _stored_at(path: Path) -> Study | None:
    folder = Folder(path)
    study = folder.stored_study()
    if study is None and os.path.isdir(folder.shards):  # noqa: PTH112 - it never raises
        raise InputError(explain_no_results(path))
    return study


def open_ledger(folder: Folder, study: Study) -> Ledger:
    ledger = Ledger(folder, study)
    for message in ledger.set_aside():
        say(message)
    return ledger


def check_space(folder: Folder, study: Study) -> None:
    """Refuse a study whose results.h5 alone could never fit."""
    needed = 8 * study.values_per_replicate() * sum(map(study.first_target, range(len(study.points))))
    nearest = next(path for path in (folder.path.absolute(), *folder.path.absolute().parents) if path.exists())
    if needed > (free := shutil.disk_usage(nearest).free) and not folder.is_gathered(study):
        raise RunError(
            f"the results need at least {progress.size(needed)}, and {nearest} has {progress.size(free)} free. "
            "Free some space, choose another disk with -o, or keep fewer replicates or days."
        )


def compute(ledger: Ledger, missing: list[Range], hire: Hire, stop: Stop, quiet: bool) -> Plan:
    """Run these ranges. A point that fails is noted, and the others go on."""
    study, before = ledger.study, ledger.done
    plan = Plan(missing, Rounds(ledger, missing) if study.precision else None)
    most_runs = plan.total * (study.most_replicates() // study.replicates)
    with hire(ledger.folder.path.absolute(), most_runs) as crew:
        if not quiet:
            resumed = f"; {before:,} were done before" if before else ""
            points = counted(len({gap.point for gap in missing}), "point")
            workers = counted(len(crew.members), crew.noun)
            say(f"{study.name}: {counted(plan.total, 'run')} at {points} on {workers}{resumed}.")
        with progress.showing_progress(quiet) as update:
            lead(plan, crew, stop, lambda: update(plan.done, plan.total))
    if plan.failures:
        note_failures(ledger.folder, list(plan.failures.values()))
    return plan


def raise_failures(failures: list[Failure], folder: Folder, study: Study) -> None:
    if failures:
        first = min(failures, key=lambda failure: failure.point)
        lines = [
            first.describe(study),
            f"The model failed at {len(failures):,} of {counted(len(study.points), 'point')}.",
        ]
        lines.append(f"See that run:  {first.replay_command(folder)}")
        if len(failures) < len(study.points):
            lines.append(f"Use the rest:  hpcepi gather {folder} --partial")
        raise RunError("\n".join(lines))


def run_study(
    source: StudyLike, output: Output, overrides: Overrides, hire: Hire, stop: Stop, *, quiet: bool, overwrite: bool
) -> Path:
    began = time.monotonic()
    wanted, folder = resolve(source, output, overrides)
    advice = f"Finished work is saved. Continue with `hpcepi run {folder}`."
    check_space(folder, wanted)
    if overwrite:
        make_room(wanted, source, folder)
    with folder.claimed():
        study = merge(wanted, folder)
        require_no_jobs(folder)
        folder.remove_unfinished()
        ledger, computed = open_ledger(folder, study), 0
        if missing := ledger.missing():
            study = check_can_grow(ledger)
        warn(study_warnings(study))
        folder.write_study(study)
        if missing:
            plan = compute(ledger, missing, hire, stop, quiet)
            stop.check(advice)
            raise_failures(list(plan.failures.values()), folder, study)
            ledger, computed = open_ledger(folder, study), plan.done
        if computed or not folder.is_gathered(study):
            gather(ledger, checkpoint=lambda: stop.check(advice))
        warn(results_warnings(Archive(folder.results)))
    if not quiet:
        seconds = time.monotonic() - began
        work = (
            f"Ran {counted(computed, 'run')} in {progress.duration(seconds)}" if computed else "Nothing was left to run"
        )
        say(f"{work}. {describe_results(folder, study)}")
    return folder.path


def describe_results(folder: Folder, study: Study) -> str:
    following = "report" if study.reference is None else "compare"
    size = progress.size(folder.results.stat().st_size)
    return f"The results are in {folder.results} ({size}).\nNext: hpcepi {following} {folder}"
