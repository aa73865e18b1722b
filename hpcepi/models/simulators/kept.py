"""The files that a simulator needs: their digests, their copies in the results folder, and its scratch folder."""

import hashlib
import os
import shutil
from collections.abc import Mapping
from pathlib import Path

from hpcepi.errors import InputError, RunError
from hpcepi.helpers.data_files import digest_of_file
from hpcepi.helpers.files import replacing, write_whole
from hpcepi.inputs.python_text import python_essence
from hpcepi.models.simulators.spec import KeptFile, Simulator

_MOST_BYTES_COPIED = 4 * 2**20  # into a scratch folder; a larger file is linked
_STARTS_OF_PROGRAMS = (
    b"#!",
    b"\x7fELF",
    b"\xcf\xfa\xed\xfe",  # Mach-O, of macOS
    b"\xca\xfe\xba\xbe",  # Mach-O for several kinds of processor
    b"\xca\xfe\xba\xbf",  # the same, with offsets of 64 bits
)
_RIGHTS_OF_PROGRAM = 0o755


def describe_file(path: Path) -> KeptFile:
    """Raises InputError if it cannot be read."""
    digest = digest_of_file(path)
    if digest is None:
        raise InputError(f"{path} cannot be read. Check that it is an ordinary file, and that you may read it.")
    return KeptFile(digest, _essence_of(path), is_executable=os.access(path, os.X_OK))


def _essence_of(path: Path) -> str:
    if path.suffix != ".py":
        return ""
    try:
        essence = python_essence(path.read_bytes())
    except (SyntaxError, ValueError):
        return ""
    return hashlib.sha256(essence.encode()).hexdigest()


def _holds(path: Path, kept: KeptFile) -> bool:
    """A comment may be edited while jobs are at work, and they must not stumble over the new copy."""
    return path.is_file() and describe_file(path).is_like(kept)


def store_files(simulator: Simulator, root: Path) -> None:
    """Copy the kept files below `root`, except those that are there already. Each appears whole or not at all."""
    assert simulator.origin
    source_root = Path(simulator.origin.root)
    if source_root == root.absolute():
        return
    for name, kept in simulator.files.items():
        target = root / name
        if name in simulator.origin.made:
            write_whole(target, simulator.origin.made[name])
        elif digest_of_file(target) != kept.digest:
            _store_file(source_root / name, target, kept)


def _store_file(source: Path, target: Path, kept: KeptFile) -> None:
    if not _holds(source, kept):
        raise RunError(f"{source} has changed since the study was read. Run its study file again.")
    with replacing(target) as temporary:
        shutil.copyfile(source, temporary)
        if kept.is_executable:
            temporary.chmod(_RIGHTS_OF_PROGRAM)


def check_files(simulator: Simulator, *, only_small: bool = False) -> None:
    """Raise InputError unless the kept files are those that the study began with."""
    assert simulator.origin
    for name, kept in simulator.files.items():
        path = Path(simulator.origin.root, name)
        if name in simulator.origin.made:
            continue
        if only_small and path.is_file() and path.stat().st_size > _MOST_BYTES_COPIED:
            continue
        if not _holds(path, kept):
            raise InputError(
                f"{path} is missing or has been edited, and the model needs it as it was. Run the study file again, "
                "which puts it back."
            )


def lay_out(simulator: Simulator, root: Path) -> None:
    """Put the kept files below an empty scratch folder, where the simulator may write as it likes."""
    assert simulator.origin
    check_files(simulator, only_small=True)  # the leader checks the others, so that not every worker reads them all
    for folder in [simulator.study_folder, *simulator.import_folders]:
        (root / folder).mkdir(parents=True, exist_ok=True)
    for name in simulator.files:
        if name in simulator.origin.made:
            (root / name).write_bytes(simulator.origin.made[name])
        else:
            copy_or_link(Path(simulator.origin.root, name), root / name)
    link_libraries(simulator.libraries, root)
    _offer_files_beside_entry(simulator, root)


def link_libraries(libraries: Mapping[str, str], root: Path) -> None:
    """Like any installed packages, they are not copied. Without them, R would take others and not say so."""
    for name, library in libraries.items():
        if not Path(library).is_dir():
            raise InputError(
                f"the R project's library {library} is not on this machine. Install it there, or run the study file "
                "from where the project is now."
            )
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).symlink_to(library)


def _offer_files_beside_entry(simulator: Simulator, root: Path) -> None:
    """A model in another folder than its study may expect to be run from its own."""
    working_folder = root / simulator.study_folder
    own_folder = (root / simulator.entry).parent
    for path in list(own_folder.iterdir()):
        link = working_folder / path.name
        if not link.exists() and not working_folder.is_relative_to(path):
            link.symlink_to(os.path.relpath(path, working_folder))


def copy_or_link(source: Path, target: Path) -> None:
    """Programs are linked too, since many clusters allow none to start from a scratch folder."""
    target.parent.mkdir(parents=True, exist_ok=True)
    is_program = source.suffix in (".so", ".dylib") or (source.suffix != ".py" and _is_program(source))
    if is_program or source.stat().st_size > _MOST_BYTES_COPIED:
        target.symlink_to(source)
    else:
        shutil.copy(source, target)


def _is_program(path: Path) -> bool:
    if not os.access(path, os.X_OK):
        return False
    with path.open("rb") as file:  # on some file systems every file is marked as executable
        return file.read(4).startswith(_STARTS_OF_PROGRAMS)
