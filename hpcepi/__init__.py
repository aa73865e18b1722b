"""Large stochastic epidemic studies: one study file, the same bits everywhere."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hpcepi.api.public import run
    from hpcepi.api.results import Results, load
    from hpcepi.api.submitting import submit
    from hpcepi.design.parameters import Parameter
    from hpcepi.errors import InputError, RunError
    from hpcepi.jit import kernel
    from hpcepi.models.interface import Model
    from hpcepi.models.recording import record
    from hpcepi.models.simulators.commands import command

__version__ = "0.3.0"
__all__ = [
    "InputError",
    "Model",
    "Parameter",
    "Results",
    "RunError",
    "command",
    "kernel",
    "load",
    "record",
    "rng",
    "run",
    "submit",
]

# Imported on first use, so that `--help` and sleeping MPI ranks load neither NumPy nor numba.
_HOMES = {
    "InputError": "errors",
    "RunError": "errors",
    "Model": "models.interface",
    "Parameter": "design.parameters",
    "record": "models.recording",
    "command": "models.simulators.commands",
    "kernel": "jit",
    "Results": "api.results",
    "load": "api.results",
    "run": "api.public",
    "submit": "api.submitting",
}


def __getattr__(name: str) -> Any:
    if name == "rng":
        return import_module("hpcepi.rng")
    if name in _HOMES:
        return getattr(import_module(f"hpcepi.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'hpcepi' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
