"""The commands for what is built in."""

import inspect
import re
import shlex
import tomllib
from argparse import Namespace
from pathlib import Path

from hpcepi.errors import InputError
from hpcepi.files import shipped_files, write_whole
from hpcepi.inputs import values
from hpcepi.models.interface import Model
from hpcepi.notices import say
from hpcepi.study.models import BUILT_IN, load_model
from hpcepi.study.spec import ModelSource


def show(arguments: Namespace) -> None:
    studies, sites = shipped_files("jobs"), shipped_files("slurm")
    models = {name: load_model(ModelSource("builtin", name)) for name in BUILT_IN}
    if arguments.name is None:
        print("Studies, for `hpcepi run NAME` and `hpcepi new NAME FILE`:")
        _print_files(studies)
        print('\nModels, for `model = "NAME"` in a study file:')
        _print_columns([(name, inspect.getdoc(model) or "") for name, model in models.items()])
        print("\nSite profiles, for `hpcepi submit STUDY --site NAME` and `hpcepi new NAME FILE`:")
        _print_files(sites)
        print("\nNext: hpcepi list NAME")
        return
    name = values.choice(arguments.name, {**studies, **sites, **models}, f"nothing built in is named {arguments.name}")
    if name in models:
        _print_model(name, models[name])
    if path := (studies | sites).get(name):
        print(path.read_text("utf-8"), end="")


def _print_files(files: dict[str, Path]) -> None:
    _print_columns([(name, path.read_text("utf-8").partition("\n")[0].lstrip("# ")) for name, path in files.items()])


def _print_columns(rows: list[tuple[str, ...]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def _print_model(name: str, model: Model) -> None:
    print(f"The model {name}: {inspect.getdoc(model)}\n\nParameters, with their defaults:")
    rows: list[tuple[str, ...]] = []
    for key, parameter in model.parameters.items():
        detail = " or ".join(parameter.choices) or parameter.unit
        rows.append((key, values.describe(parameter.default), parameter.about + f" ({detail})" * bool(detail)))
    _print_columns(rows)
    print(f"\nOutcomes: {' '.join([*model.outcomes, *model.derived])}\nSeries: {' '.join(model.series)}\n")


def new(arguments: Namespace) -> None:
    known = shipped_files("jobs") | shipped_files("slurm")
    source = known[values.choice(arguments.name, known, f"nothing built in is named {arguments.name}")]
    target, text = Path(arguments.file), source.read_text("utf-8")
    # The paper's figures hold for the paper's settings, and the copy is there to be changed.
    files = {target: re.sub(r"^reference = .*\n", "", text, flags=re.MULTILINE).encode()}
    model = tomllib.loads(text).get("model")
    if isinstance(model, str) and model not in BUILT_IN:
        name = model.partition(":")[0]
        files[target.parent / name] = (source.parent / name).read_bytes()
    for path, content in files.items():
        if path.exists() and (path == target or path.read_bytes() != content):
            raise InputError(f"{path} exists. Choose another name or folder, or remove it.")
    for path, content in files.items():
        write_whole(path, content)
    command = "run" if model else "check STUDY --site"
    say(f"Wrote {' and '.join(map(str, files))}.\nNext: hpcepi {command} {shlex.quote(str(target))}")
