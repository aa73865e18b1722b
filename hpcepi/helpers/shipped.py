"""The studies, examples and site profiles that come with hpcepi."""

import os
from contextlib import suppress
from pathlib import Path

from hpcepi.errors import InputError, suggest


def shipped_files(folder_name: str) -> dict[str, Path]:
    """The TOML files of a shipped folder, by name."""
    package = Path(__file__).parent.parent
    folder = package / folder_name  # where a wheel has it
    if not folder.is_dir():
        folder = package.parent / folder_name  # where a checkout has it
    files = {path.stem: path for path in folder.glob("*.toml")}
    return dict(sorted(files.items()))


def find_file(name: str | os.PathLike[str], built_in: dict[str, Path], kind: str) -> Path:
    """The file at this path or, failing that, the shipped one of this name."""
    path = Path(name).expanduser()
    nearby = []
    with suppress(OSError, ValueError):  # the name may be too long for a path, or hold a zero byte
        if path.exists() and not path.is_dir():
            return path
        nearby = [str(file) for file in path.parent.glob("*.toml")]

    shipped = built_in.get(str(name).lower())
    if shipped:
        return shipped
    suggestion = suggest(str(name), [*built_in, *nearby])
    raise InputError(f"{name}: there is no such file or built-in {kind}. {suggestion}")
