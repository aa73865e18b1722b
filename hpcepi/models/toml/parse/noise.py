"""[model.noise]: parameters that follow a random process."""

from typing import NamedTuple

from hpcepi.errors import InputError
from hpcepi.inputs.toml import Section
from hpcepi.models.toml.inputs.inline import read_over
from hpcepi.models.toml.inputs.model_data import Strata
from hpcepi.models.toml.parse.expressions import ExpressionReader
from hpcepi.models.toml.parse.syntax import Node, number


class Noise(NamedTuple):
    process: str
    sigma: Node
    nu: Node
    over: tuple[str, ...]  # the strata whose labels each have a process of their own


def read_noise(table: Section, name: str, strata: Strata, read: ExpressionReader) -> Noise:
    entry = table.section(name, ("process", "sigma", "nu", "over"))
    process = entry.choice("process", ("cir", "white", "walk"), "cir")
    if "nu" in entry and process != "cir":
        raise InputError(f'{entry.place("nu")}: only the process "cir" returns to its mean. Remove it.')
    sigma = read.setting(entry, "sigma")
    nu = read.setting(entry, "nu", default=number(1))
    return Noise(process, sigma, nu, strata.in_order(set(read_over(entry, strata))))
