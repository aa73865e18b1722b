"""`budget` under [fit]: a posterior from few runs, through an emulator. What loads numba is imported late."""

from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec.structs import replace

from hpcepi.data.distributions import distribution_named
from hpcepi.design.stages import Plan
from hpcepi.errors import InputError
from hpcepi.inference.targets.table import MOST_TARGETS
from hpcepi.inputs.toml import Section
from hpcepi.methods.calibration.figures import waves_figure
from hpcepi.methods.calibration.summaries import describe_summaries, list_summaries
from hpcepi.methods.calibration.warnings import warn_of_lost_runs
from hpcepi.methods.emulation.budgets import read_budgets
from hpcepi.methods.fitting.method import Fit, FitRequest
from hpcepi.methods.fitting.outcome import FitOutcome
from hpcepi.methods.interface import Cost, Trial
from hpcepi.methods.smc import TemperedSmc
from hpcepi.summaries.charts import Spec

if TYPE_CHECKING:
    from hpcepi.inference.likelihood import StateSpaceModel
    from hpcepi.methods.fitting.context import FitContext

_MOST_RUNS = 100_000
_MOST_UNKNOWNS = 50
_LEAST_RUNS = 20
_LEAST_RUNS_AN_UNKNOWN = 4


class Calibration(TemperedSmc):
    keys = ("budget",)
    chooses_particles = False
    usual_replicates = 100
    about_estimates = f"{TemperedSmc.about_estimates} Those two speak only of the draws from the emulator."

    @classmethod
    def read(cls, table: Section, context: FitRequest) -> Fit:
        fit = context.fit
        if len(fit.priors) > _MOST_UNKNOWNS:
            raise InputError(
                f"[fit] budget: an emulator can follow {_MOST_UNKNOWNS} unknowns, and there are {len(fit.priors):,}. "
                "Fix some, or remove the budget."
            )
        for column in context.data.columns:
            if distribution_named(column.distribution).draw is None:
                raise InputError(
                    f"[fit] budget: the emulator learns from simulated observations, and {column.distribution}(…) in "
                    f"{column.name} cannot give any. Use a named distribution, or remove the budget."
                )
        if len(list_summaries(context.data)) > MOST_TARGETS:
            raise InputError(
                f"[fit] budget: an emulator can follow the data of {MOST_TARGETS} labels and columns, and these have "
                "more. Observe their sums, or remove the budget."
            )
        least = max(_LEAST_RUNS, _LEAST_RUNS_AN_UNKNOWN * len(fit.priors))
        return replace(fit, budgets=table.get("budget", lambda given: read_budgets(given, least, _MOST_RUNS)))

    def target(self, system: "StateSpaceModel") -> Any:
        from hpcepi.methods.calibration.runner import CalibrationRunner

        return CalibrationRunner(self.fit, system)

    def plan(self, context: "FitContext") -> Plan[FitOutcome]:
        from hpcepi.methods.calibration.waves import plan_waves

        return plan_waves(context)

    def cost(self, context: "FitContext", trial: Trial) -> Cost:
        from hpcepi.methods.calibration.waves import estimate_cost

        return estimate_cost(context, trial)

    def describe(self, context: "FitContext") -> str:
        from hpcepi.methods.calibration.waves import describe_waves

        return f"The posterior is drawn from {describe_waves(self.fit)}.{describe_summaries(context.data)}"

    def version(self, context: "FitContext") -> int:
        return 1

    def conclude(self, outcome: FitOutcome, evaluations: int, failures: int, first_error: str) -> FitOutcome:
        """The runs of a lower budget count too."""
        if outcome.runs is None:
            return super().conclude(outcome, evaluations, failures, first_error)
        runs = replace(outcome.runs, first_error=outcome.runs.first_error or first_error)
        lost = list(warn_of_lost_runs(runs))
        if outcome.failure:
            return replace(outcome, runs=runs, failure=" Also, ".join([outcome.failure, *lost]))
        return replace(outcome, runs=runs, warnings=[*lost, *outcome.warnings])

    def tables(self, result: FitOutcome) -> dict[str, Any]:
        if result.runs is None:
            return super().tables(result)
        runs = result.runs
        columns = dict(zip(self.fit.priors, np.array(runs.values).T, strict=True))
        columns |= dict(zip(runs.names, np.array(runs.numbers).T, strict=True))
        own = {"wave": np.array(runs.waves), "failed": np.array(runs.has_failed, int)}
        own = {f"{name} (of the fit)" if name in columns else name: column for name, column in own.items()}
        return super().tables(result) | {"runs": own | columns}

    def figures(self, result: FitOutcome) -> dict[str, Spec]:
        return super().figures(result) | ({"waves": waves_figure(result.runs)} if result.runs else {})
