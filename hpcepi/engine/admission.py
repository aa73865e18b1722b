"""Letting a study into a folder that may hold earlier work. No run is ever mixed with runs that it does not match."""

import shlex
from pathlib import Path

from msgspec.structs import replace

from hpcepi.errors import InputError, RunError, counted, listing
from hpcepi.launchers.slurm.queue import Queue
from hpcepi.notices import say
from hpcepi.store import overwrite
from hpcepi.store.folder import Folder
from hpcepi.store.ledger import Ledger
from hpcepi.study.extension import extend
from hpcepi.study.format_1 import describe_misreading
from hpcepi.study.manifest import decode_study
from hpcepi.study.models import load_stored_model, with_data
from hpcepi.study.python_reads import reads_files_later
from hpcepi.study.reader import StudyLike, check_volume
from hpcepi.study.spec import Study

_WAYS_OUT = "Run the study file with --overwrite to move that folder aside, or choose another folder with -o"


def merge(wanted: Study, folder: Folder) -> Study:
    """The study that the folder holds once `wanted` runs in it. Nothing is written."""
    stored = folder.stored_study()
    if stored is None:
        return wanted
    try:
        study = extend(stored, wanted)
    except InputError as difference:
        _refuse_if(describe_misreading(stored), folder)
        raise InputError(
            f"{folder.path} holds another study: {difference}. {_WAYS_OUT}. "
            f"`hpcepi run {folder}` continues the stored one."
        ) from None
    if wanted.replicates < stored.replicates and (held := _replicates_held(stored, folder)) > wanted.replicates:
        study = replace(study, replicates=held, options=_with_replicates(study.options, held))
        check_volume(study)
        say(
            f"{folder.path} already holds {counted(held, 'replicate')} a point, more than the {wanted.replicates:,} "
            "asked for, and keeps them all. For just that many, add --overwrite or choose another folder with -o."
        )
    return study


def _replicates_held(stored: Study, folder: Folder) -> int:
    """The most that were ever finished at every point. An unfinished wish for more may be taken back."""
    gathered = folder.read_gathered()
    in_results = decode_study(gathered.manifest).replicates if gathered and not gathered.missing else 0
    if in_results == stored.replicates or not Ledger(folder, stored).missing():
        return stored.replicates
    return in_results


def _with_replicates(options: list[str], replicates: int) -> list[str]:
    pairs = zip(options[::2], options[1::2], strict=True)
    others = [word for flag, value in pairs if flag != "--replicates" for word in (flag, value)]
    return ["--replicates", str(replicates), *others]


def check_can_grow(ledger: Ledger) -> Study:
    """Refuse new runs that would not match the stored ones. Returns the study to store with them."""
    study = ledger.study
    model = load_stored_model(study)
    _refuse_if(describe_misreading(study), ledger.folder)
    if study.model.kind == "python" and (study.from_format_1 or reads_files_later(study.model.text)):
        from hpcepi.engine.recheck import describe_mismatch  # loads numba

        _refuse_if(describe_mismatch(ledger, model), ledger.folder)
        study = replace(study, model=with_data(study.model))
    return replace(study, from_format_1=False)


def _refuse_if(reason: str, folder: Folder) -> None:
    if reason:
        raise InputError(f"{folder.path} still opens, but is not extended: {reason}. {_WAYS_OUT}.")


def check_can_overwrite(wanted: Study, source: StudyLike, folder: Folder) -> bool:
    """Whether there is anything to move aside. Raises if it may not be moved, or if `wanted` could not run."""
    if not overwrite.is_occupied(folder):
        return False
    is_file = isinstance(source, str | Path) and Path(source).expanduser().is_file()
    overwrite.check_ours(folder, Path(str(source)).expanduser() if is_file else None)
    load_stored_model(wanted)
    _refuse_if(describe_misreading(wanted), folder)
    return True


def make_room(wanted: Study, source: StudyLike, folder: Folder) -> None:
    """What --overwrite does."""
    if not check_can_overwrite(wanted, source, folder):
        return
    with folder.claimed():
        require_no_jobs(folder, trusts_results=False)
        theirs = overwrite.files_of_user(folder)
        aside = overwrite.move_aside(folder)
    along = f" Your {listing(theirs)} went with it." if theirs else ""
    say(f"Moved the earlier {folder.path} to {shlex.quote(str(aside))}.{along}")


def require_no_jobs(folder: Folder, *, trusts_results: bool = True) -> None:
    """Refuse a folder in which SLURM jobs are at work, or may be. Only for a caller that has claimed it."""
    queue = Queue(folder, trusts_results=trusts_results)
    refuse_live_jobs(queue)
    queue.require_known("the folder is left as it is")
    queue.tidy()


def refuse_live_jobs(queue: Queue) -> None:
    if queue.live:
        folder = queue.folder
        raise RunError(f"SLURM jobs are at work in {folder.path}. Wait for them, or use `hpcepi cancel {folder}`.")
