"""Site profiles: how one cluster wants its jobs."""

import re
import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hpcepi.errors import InputError, located
from hpcepi.files import find_file, shipped_files
from hpcepi.inputs import toml, values
from hpcepi.inputs.text import read_text
from hpcepi.inputs.toml import Section, parse_toml

ALL_POINTS = 2**62
_TIME = re.compile(r"(\d+-)?\d+(:\d+){0,2}|infinite|unlimited", re.IGNORECASE)
_OURS = ("array", "chdir", "dependency", "error", "output", "parsable", "quiet", "signal", "wait", "wrap")
_OWN_KEYS = {"partition": "partition", "account": "account", "qos": "qos", "time": "time", "nodes": "nodes"}
_OWN_KEYS |= {"mem-per-cpu": "memory", "ntasks-per-node": "tasks_per_node"}


@dataclass(frozen=True)
class Site:
    cluster: str | None = None  # or several, with commas
    partition: str | None = None
    account: str | None = None
    qos: str | None = None
    time: str | None = None
    memory: str | None = None
    nodes: int | None = None
    tasks_per_node: int | None = None
    points_per_task: int = 1
    tasks_per_point: int = 1
    max_running: int | None = None
    mpi: str | None = None
    setup: list[str] = field(default_factory=list)
    container: str | None = None
    container_args: list[str] = field(default_factory=list)
    sbatch: dict[str, str | bool] = field(default_factory=dict)
    source: str | None = None  # the built-in name or the file's path

    @property
    def ranks(self) -> int:
        """Of each task. Where a range of nodes is asked for, the fewest."""
        asked = {option: re.match(r"\d+", str(value)) for option, value in self.directives().items()}
        counts = {option: int(number[0]) for option, number in asked.items() if number}
        return counts.get("ntasks") or counts.get("nodes", 1) * counts.get("ntasks-per-node", 1)

    @property
    def has_several_ranks(self) -> bool:
        return self.ranks > 1

    def directives(self) -> dict[str, Any]:
        own = {option: getattr(self, key) for option, key in _OWN_KEYS.items()}
        return {
            option: value for option, value in (own | self.sbatch).items() if value is not None and value is not False
        }


def read_site(name: str | None) -> Site:
    if name is None:
        return Site()
    built_in = shipped_files("slurm")
    path = find_file(name, built_in, "site profile")
    with located(name):
        top = Section(
            parse_toml(read_text(path, toml.MOST_MEGABYTES)),
            known=[key for key in Site.__annotations__ if key != "source"],
        )
        home = Path() if path in built_in.values() else path.parent
        sbatch = _read_sbatch(top.section("sbatch"))
        clusters = [str(sbatch.pop(option)) for option in ("clusters", "cluster") if option in sbatch]
        site = Site(
            cluster=top.get("cluster", _line, clusters[0] if clusters else None),
            partition=top.get("partition", _line, None),
            account=top.get("account", _line, None),
            qos=top.get("qos", _line, None),
            time=top.get("time", _time, None),
            memory=top.get("memory", _memory, None),
            nodes=top.whole("nodes", 1, 10**6, None),
            tasks_per_node=top.whole("tasks_per_node", 1, 10**4, None),
            points_per_task=top.get("points_per_task", _points_per_task, 1),
            tasks_per_point=top.whole("tasks_per_point", 1, 10**6, 1),
            max_running=top.whole("max_running", 1, None, None),
            mpi=top.get("mpi", _line, None),
            setup=top.get("setup", lambda given: _words(given, str.splitlines), []),
            container=top.get("container", lambda given: _image(home, values.text(given)), None),
            container_args=top.get("container_args", lambda given: _words(given, shlex.split), []),
            sbatch=sbatch,
            source=name if path in built_in.values() else str(path.absolute()),
        )
        if site.points_per_task > 1 and site.tasks_per_point > 1:
            raise InputError("tasks_per_point: it splits points, and points_per_task packs them. Keep one.")
        if site.container_args and not site.container:
            raise InputError('container_args: there is no container. Add container = "hpcepi.sif".')
    return site


def _line(given: object) -> str:
    text = values.show(given) if isinstance(given, int | float) else values.text(given)
    if not text or not text.isprintable():
        raise InputError("expected one line of text. Fill it in, or leave the key out.")
    return text


def _time(given: object) -> str:
    text = given.isoformat() if hasattr(given, "isoformat") else _line(given)  # TOML reads 02:00:00 as a time of day
    if not _TIME.fullmatch(text):
        raise InputError(f'expected minutes, "HH:MM:SS" or "DAYS-HH:MM:SS", not {values.describe(given)}.')
    return text


def _memory(given: object) -> str:
    if not (amount := re.fullmatch(r"(\d+) *(?:([KMGT])I?B?)?", _line(given).upper())):
        raise InputError(f'expected a whole amount such as "500M" or "2G", not {values.describe(given)}.')
    return amount[1] + (amount[2] or "")


def _points_per_task(given: object) -> int:
    if isinstance(given, str) and not given.strip()[:1].isdigit():
        values.choice(given, ["all"], 'expected a number or "all"')
        return ALL_POINTS
    return values.within(values.whole(given), 1, None)


def _words(given: object, split: Any) -> list[str]:
    if not isinstance(given, str):
        return [values.text(item) for item in values.items(given)]
    try:
        return split(values.text(given))
    except ValueError as error:
        raise InputError(f"{error}. Write a list of words instead.") from None


def _image(home: Path, name: str) -> str:
    if "://" in name:
        return name
    if not (path := (home / Path(name).expanduser()).absolute()).exists():
        raise InputError(f"there is no {path}. Build it with `apptainer build hpcepi.sif containers/hpcepi.def`.")
    return str(path)


def _read_sbatch(section: Section) -> dict[str, str | bool]:
    options: dict[str, str | bool] = {}
    for key in section:
        option = key.lstrip("-").replace("_", "-").lower()
        with section.at(key):
            if not re.fullmatch(r"[a-z][a-z0-9-]+", option):
                raise InputError("expected the long name of an sbatch option, such as mail-type.")
            if option in _OURS:
                raise InputError("hpcepi sets this option itself. Leave it out.")
            options[option] = section[key] if isinstance(section[key], bool) else _line(section[key])
    return options
