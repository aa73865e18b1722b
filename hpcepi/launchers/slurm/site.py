"""How one cluster wants its jobs, and reading the site profile that says so."""

import re
import shlex
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any

from hpcepi.errors import InputError, located
from hpcepi.helpers.shipped import find_file, shipped_files
from hpcepi.inputs import toml, values
from hpcepi.inputs.text import read_text
from hpcepi.inputs.toml import Section, parse_toml

_ALL_POINTS = 2**62
_TIME = re.compile(r"(\d+-)?\d+(:\d+){0,2}|infinite|unlimited", re.IGNORECASE)
_MEMORY = re.compile(r"(?P<amount>\d+) *(?:(?P<unit>[KMGT])I?B?)?")
_LONG_OPTION = re.compile(r"[a-z][a-z0-9-]+")
_SET_BY_HPCEPI = ("array", "chdir", "dependency", "error", "output", "parsable", "quiet", "signal", "wait", "wrap")


@dataclass(frozen=True)
class Site:
    """Each field but `source` is a key of a profile."""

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
        if ranks := self._number_given("ntasks", default=0):
            return ranks
        nodes = self._number_given("nodes", default=1)
        return nodes * self._number_given("ntasks-per-node", default=1)

    @property
    def has_several_ranks(self) -> bool:
        return self.ranks > 1

    def directives(self) -> dict[str, Any]:
        """The options that the profile gives to sbatch, by their long names."""
        from_keys = {
            "partition": self.partition,
            "account": self.account,
            "qos": self.qos,
            "time": self.time,
            "nodes": self.nodes,
            "mem-per-cpu": self.memory,
            "ntasks-per-node": self.tasks_per_node,
        }
        given = {}
        for option, value in (from_keys | self.sbatch).items():
            if value is not None and value is not False:
                given[option] = value
        return given

    def _number_given(self, option: str, default: int) -> int:
        """The number with which the value of this option begins."""
        value = str(self.directives().get(option))
        digits = re.match(r"\d+", value)
        return int(digits[0]) if digits else default


def read_site(name: str | None) -> Site:
    """`name` is a file or a built-in profile. Without one, everything is left to the cluster's defaults."""
    if name is None:
        return Site()
    built_in = shipped_files("slurm")
    path = find_file(name, built_in, "site profile")
    with located(name):
        content = parse_toml(read_text(path, toml.MOST_MEGABYTES))
        keys = [field.name for field in fields(Site) if field.name != "source"]
        profile = Section(content, known=keys)
        if path in built_in.values():
            site = _read_keys(profile, home=Path(), source=name)
        else:
            site = _read_keys(profile, home=path.parent, source=str(path.absolute()))
        _check_keys_agree(site)
    return site


def _read_keys(profile: Section, home: Path, source: str) -> Site:
    """A relative path to a container starts from `home`."""
    sbatch = _read_sbatch(profile.section("sbatch"))
    cluster_option = _take_out_cluster(sbatch)
    return Site(
        cluster=profile.get("cluster", _line, default=cluster_option),
        partition=profile.get("partition", _line, default=None),
        account=profile.get("account", _line, default=None),
        qos=profile.get("qos", _line, default=None),
        time=profile.get("time", _time, default=None),
        memory=profile.get("memory", _memory, default=None),
        nodes=profile.whole("nodes", least=1, most=10**6, default=None),
        tasks_per_node=profile.whole("tasks_per_node", least=1, most=10**4, default=None),
        points_per_task=profile.get("points_per_task", read_points_per_task, default=1),
        tasks_per_point=profile.whole("tasks_per_point", least=1, most=10**6, default=1),
        max_running=profile.whole("max_running", least=1, most=None, default=None),
        mpi=profile.get("mpi", _line, default=None),
        setup=profile.get("setup", _lines, default=[]),
        container=profile.get("container", partial(_image, home=home), default=None),
        container_args=profile.get("container_args", _words, default=[]),
        sbatch=sbatch,
        source=source,
    )


def _check_keys_agree(site: Site) -> None:
    if site.points_per_task > 1 and site.tasks_per_point > 1:
        raise InputError("tasks_per_point: it splits points, and points_per_task packs them. Keep one.")
    if site.container_args and not site.container:
        raise InputError('container_args: there is no container. Add container = "hpcepi.sif".')


def _read_sbatch(section: Section) -> dict[str, str | bool]:
    options: dict[str, str | bool] = {}
    for key in section:
        option = key.lstrip("-").replace("_", "-").lower()
        value = section[key]
        with section.at(key):
            if not _LONG_OPTION.fullmatch(option):
                raise InputError("expected the long name of an sbatch option, such as mail-type.")
            if option in _SET_BY_HPCEPI:
                raise InputError("hpcepi sets this option itself. Leave it out.")
            options[option] = value if isinstance(value, bool) else _line(value)
    return options


def _take_out_cluster(sbatch: dict[str, str | bool]) -> str | None:
    """Remove the option that names a cluster, and return its value. Every command must know it, not sbatch alone."""
    named = []
    for option in ("clusters", "cluster"):
        if option in sbatch:
            named.append(str(sbatch.pop(option)))
    return named[0] if named else None


def _line(given: object) -> str:
    is_number = isinstance(given, int | float)
    text = values.show(given) if is_number else values.text(given)
    if not text or "\n" in text:
        raise InputError("expected one line of text. Fill it in, or leave the key out.")
    for character in text:
        if not character.isprintable():
            raise InputError(
                f"expected one line of text, but it holds the unseen sign U+{ord(character):04X}. Remove it."
            )
    return text


def _time(given: object) -> str:
    text = given.isoformat() if hasattr(given, "isoformat") else _line(given)  # TOML reads 02:00:00 as a time of day
    if not _TIME.fullmatch(text):
        raise InputError(f'expected minutes, "HH:MM:SS" or "DAYS-HH:MM:SS", not {values.describe(given)}.')
    return text


def _memory(given: object) -> str:
    match = _MEMORY.fullmatch(_line(given).upper())
    if not match:
        raise InputError(f'expected a whole amount such as "500M" or "2G", not {values.describe(given)}.')
    return match["amount"] + (match["unit"] or "")


def read_points_per_task(given: object) -> int:
    is_word = isinstance(given, str) and not given.strip()[:1].isdigit()
    if is_word:
        values.choice(given, ["all"], 'expected a number or "all"')
        return _ALL_POINTS
    return values.within(values.whole(given), least=1, most=None)


def _lines(given: object) -> list[str]:
    """From a list, or from one text of several lines."""
    if isinstance(given, str):
        return values.text(given).splitlines()
    return values.names(given)


def _words(given: object) -> list[str]:
    """From a list, or from one text as a shell would split it."""
    if not isinstance(given, str):
        return values.names(given)
    text = values.text(given)
    try:
        return shlex.split(text)
    except ValueError as error:
        raise InputError(f"{error}. Write a list of words instead.") from None


def _image(given: object, home: Path) -> str:
    name = values.text(given)
    if "://" in name:
        return name
    path = (home / Path(name).expanduser()).absolute()
    if not path.exists():
        raise InputError(f"there is no {path}. Build it with `apptainer build hpcepi.sif containers/hpcepi.def`.")
    return str(path)
