"""`method = "posterior"`. The algorithm is in `sampler.py`, which is imported late, since it loads numba."""

from typing import TYPE_CHECKING

from hpcepi.design.stages import Plan
from hpcepi.methods.fitting.method import FitMethod
from hpcepi.methods.fitting.outcome import FitOutcome
from hpcepi.methods.interface import Cost, Trial
from hpcepi.methods.smc.figures import pairs_figure, posteriors_figure, tempering_figure
from hpcepi.summaries.charts import Spec

if TYPE_CHECKING:
    from hpcepi.methods.fitting.context import FitContext


class TemperedSmc(FitMethod):
    chooses_particles = True
    about_estimates = (
        "The estimate is its mean, and 95% of it lies from low to high. The effective sample size, ess, is the number "
        "of independent draws that would be as precise, and rhat is 1 if the independent populations agree."
    )

    def plan(self, context: "FitContext") -> Plan[FitOutcome]:
        from hpcepi.methods.smc.sampler import plan_posterior

        return plan_posterior(context)

    def cost(self, context: "FitContext", trial: Trial) -> Cost:
        from hpcepi.methods.smc.sampler import estimate_cost

        return estimate_cost(context, trial)

    def figures(self, result: FitOutcome) -> dict[str, Spec]:
        figures = {"posterior": posteriors_figure(self.fit, result)}
        if len(self.fit.priors) > 1:
            figures["pairs"] = pairs_figure(self.fit, result)
        return figures | {"temperatures": tempering_figure(result)}
