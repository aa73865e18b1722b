"""Which strategy a study asks for."""

from hpcepi.strategies.interface import Strategy
from hpcepi.strategies.precision import PrecisionLadder
from hpcepi.strategies.sweep import Sweep
from hpcepi.study.spec import Study


def strategy_of(study: Study) -> Strategy:
    if study.precision:
        return PrecisionLadder(study, study.precision)
    return Sweep(study)
