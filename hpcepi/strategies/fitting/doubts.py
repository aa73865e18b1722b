"""Warnings that both methods give."""

from collections.abc import Iterator

from hpcepi.inference.misses import ADVICE_ON_CAP, describe_cap, is_capped
from hpcepi.inputs.values import show
from hpcepi.strategies.fitting.pilot import Choice


def warn_of_cap(choice: Choice) -> Iterator[str]:
    if is_capped(*choice):
        yield f"{describe_cap(*choice)} The fit may be stuck on lucky estimates. {ADVICE_ON_CAP}"


def warn_of_bound(beginning: str, bound: float) -> str:
    return (
        f"{beginning} its bound of {show(bound)}, so the data may want a value beyond it. If such values make sense, "
        "widen its prior. If not, fix the parameter there, or look for what the model lacks."
    )
