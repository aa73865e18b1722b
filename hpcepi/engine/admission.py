"""Letting a study into a folder, before any work is spent on it.

The disk and the memory must do for it, and no run is ever mixed with stored runs that it does not match.
"""

import shutil

from msgspec.structs import replace

from hpcepi.engine.progress import read_progress
from hpcepi.errors import InputError, RunError, counted, listing, located
from hpcepi.helpers.display import describe_bytes, say
from hpcepi.models.kinds import ModelSource, RunSize
from hpcepi.store.folder import Folder
from hpcepi.store.ledger import Ledger
from hpcepi.study.corrections import describe_corrected
from hpcepi.study.extension import extend, has_other_runs, has_same_past, with_stored_fit
from hpcepi.study.manifest import decode_study
from hpcepi.study.reader import check_volume
from hpcepi.study.spec import BYTES_A_VALUE, Study

_WAYS_OUT = "Run the study file with --overwrite to move that folder aside, or choose another folder with -o"


_COPIES_OF_PARTICLES = 2  # since resampling copies them from one array to another
_POINTS_LOOKED_AT = 1000
_MODELS_LOOKED_AT = 4  # where each point has its own inputs


def merge(wanted: Study, folder: Folder) -> Study:
    """The study that the folder holds once `wanted` runs in it. Nothing is written."""
    stored = folder.stored_study()
    if stored is None:
        return wanted
    try:
        study = extend(stored, wanted)
    except InputError as difference:
        _refuse_if(describe_corrected(stored), folder)
        if renewed := with_stored_fit(stored, wanted):
            _check_fit_still_holds(stored, renewed, folder)
            return renewed
        raise _another_study(folder, str(difference)) from None
    if wanted.replicates >= stored.replicates:
        return study

    # Fewer replicates are asked for than before. Those that are finished stay in the study.
    held = _replicates_held(stored, folder)
    if held <= wanted.replicates:
        return study
    study = replace(study, replicates=held, options=_with_replicates(study.options, held))
    with located(f"{folder.path} already holds {counted(held, 'replicate')} a point"):
        check_volume(study)
    say(
        f"{folder.path} already holds {counted(held, 'replicate')} a point, more than the {wanted.replicates:,} "
        "asked for, and keeps them all. For just that many, add --overwrite or choose another folder with -o."
    )
    return study


def _another_study(folder: Folder, difference: str) -> InputError:
    return InputError(
        f"{folder.path} holds another study: {difference}. {_WAYS_OUT}. `hpcepi run {folder}` continues the stored one."
    )


def find_stored_twin(folder: Folder, wanted: ModelSource) -> ModelSource | None:
    """Return the folder's model, if it has one. Another is refused here, before a function's first runs are spent."""
    stored = folder.stored_study()
    if stored is None:
        return None
    if (stored.model.name, stored.model.kind) != (wanted.name, wanted.kind):
        raise _another_study(folder, f"its model is not {wanted.name}")
    if edit := stored.kind.describe_edit(wanted):
        raise _another_study(folder, edit)
    return stored.model


def _check_fit_still_holds(stored: Study, renewed: Study, folder: Folder) -> None:
    """A model in Python may use its horizon for more than ending a run, and only trying it shows that."""
    if has_same_past(stored, renewed) is not None or not stored.data:
        return
    from hpcepi.engine.recheck import runs_same_past  # loads numba

    if not runs_same_past(stored.first_part(), renewed.first_part()):
        raise InputError(
            f"{folder.path} holds another study: {listing(stored.points.horizon)} also changes the runs before the "
            f"last row of the data, so the fit cannot be kept. {_WAYS_OUT}."
        )


def has_outdated_runs(folder: Folder, study: Study) -> bool:
    """Whether `merge` has kept at most the folder's fit for this study, and not the replicates after it."""
    stored = folder.stored_study() if study.fit else None
    return stored is not None and has_other_runs(stored, study)


def clear_outdated_runs(folder: Folder, study: Study) -> None:
    """Move them out of the way. The folder must be claimed, and no job may be at work in it."""
    stored = folder.stored_study()
    aside = folder.set_runs_aside()
    if stored and stored.fit == study.fit:
        say(f"The fit is kept. The replicates are run anew, and the earlier ones are now in {aside}.")
    elif stored and stored.fit and study.fit and stored.fit.identity == study.fit.identity:
        say(f"The fit goes on from its runs. The replicates are run anew, and the earlier ones are now in {aside}.")
    else:
        say(
            "The fit is made anew, since the last day decides whether stop_when waits for an event during the data. "
            f"The earlier results are now in {aside}."
        )
    folder.write_study(study)


def _replicates_held(stored: Study, folder: Folder) -> int:
    """The most that were ever finished at every point. An unfinished wish for more may be taken back."""
    in_results = 0
    gathered = folder.read_gathered()
    if gathered and not gathered.missing:
        in_results = decode_study(gathered.manifest).replicates
    if in_results == stored.replicates or not read_progress(folder, stored).missing:
        return stored.replicates
    return in_results


def _with_replicates(options: list[str], replicates: int) -> list[str]:
    """`options` are flags and their values in turn."""
    changed = ["--replicates", str(replicates)]
    for flag, value in zip(options[::2], options[1::2], strict=True):
        if flag != "--replicates":
            changed += [flag, value]
    return changed


def check_can_grow(ledger: Ledger) -> Study:
    """Refuse new runs that would not match the stored ones. Returns the study to store with them."""
    study = ledger.study
    kind = study.kind
    check_model_files(study, ledger.folder)
    model = study.load_model()
    _refuse_if(describe_corrected(study), ledger.folder)
    if kind.may_change_unseen(study.first_format):
        from hpcepi.engine.recheck import describe_mismatch  # loads numba

        _refuse_if(describe_mismatch(ledger, model), ledger.folder)
        study = replace(study, model=kind.as_rechecked())
    _refuse_if(kind.describe_corrected_after_loading(model, study.use_of_model()), ledger.folder)
    return replace(study, from_format_1=False, from_format_2=False)


def check_model_files(study: Study, folder: Folder) -> None:
    """Refuse to run a model if a file that it needs is not as it was when the study began."""
    study.kind.check_kept_files()
    _refuse_if(study.kind.describe_changed_files(), folder)


def check_can_run_afresh(study: Study, folder: Folder) -> None:
    """Refuse a study that could not run even in an empty folder, before anything is moved to make room for it."""
    study.load_model()
    _refuse_if(describe_corrected(study), folder)


def _refuse_if(reason: str, folder: Folder) -> None:
    if reason:
        raise InputError(f"{folder.path} still opens, but is not extended: {reason}. {_WAYS_OUT}.")


def check_space(folder: Folder, study: Study) -> None:
    """Refuse a study whose values, as they are before compression, could never fit."""
    runs = sum(study.first_target(point) for point in range(len(study.points)))
    needed = BYTES_A_VALUE * (study.values_with_observations() * runs + _count_values_of_trajectories(study))
    nearest = folder.path.absolute()
    while not nearest.exists():
        nearest = nearest.parent
    free = shutil.disk_usage(nearest).free
    if needed > free and not folder.is_gathered(study):
        raise RunError(
            f"the results need up to {describe_bytes(needed)}, and {nearest} has {describe_bytes(free)} free. "
            "Free some space, choose another disk with -o, or keep fewer replicates, days or trajectories."
        )


def check_memory(study: Study, memory: int) -> None:
    """Refuse a study of which a single filter or trajectory needs more than so many bytes."""
    particles = (study.data.particles if study.data else None) or 0
    for _, size in _measure_some_points(study) if particles or study.record.trajectories else ():
        of_filter = BYTES_A_VALUE * _COPIES_OF_PARTICLES * particles * size.cells
        if of_filter > memory and not size.is_deterministic:
            raise RunError(
                f"[data] particles: a filter of {particles:,} particles with {size.cells:,} cells each needs "
                f"{_describe_shortage(of_filter, memory)}. Use fewer particles."
            )
        of_trajectory = BYTES_A_VALUE * len(study.layout.series) * (size.last_day + 1)
        if of_trajectory > memory and study.record.trajectories:
            raise RunError(
                f"[record] trajectories: a single one needs {_describe_shortage(of_trajectory, memory)}. "
                "Keep fewer series with `series` or `by`, or record some days instead."
            )


def _describe_shortage(needed: int, memory: int) -> str:
    return f"{describe_bytes(needed)} of memory, and this machine has {describe_bytes(memory)}"


def _count_values_of_trajectories(study: Study) -> int:
    """They count only if the study shows how long they are."""
    sizes = _measure_some_points(study) if study.record.trajectories else []
    days = 0
    for point, size in sizes:
        if not size.may_end_early:
            days += min(study.record.trajectories, study.first_target(point)) * (size.last_day + 1)
    return len(study.layout.series) * days * len(study.points) // max(len(sizes), 1)


def _measure_some_points(study: Study) -> list[tuple[int, RunSize]]:
    kind = study.kind
    points = study.points.spread(_MODELS_LOOKED_AT if study.inputs else _POINTS_LOOKED_AT)
    sizes = {
        point: (study.at(point).kind if study.inputs else kind).measure(study.points.values(point)) for point in points
    }
    return [(point, size) for point, size in sizes.items() if size]
