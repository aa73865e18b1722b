"""`method = "maximum"`. The algorithm is in `search.py`, which is imported late, since it loads numba."""

from typing import TYPE_CHECKING

from msgspec.structs import replace

from hpcepi.design.stages import Plan
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section
from hpcepi.methods.fitting.method import Fit, FitMethod
from hpcepi.methods.fitting.outcome import FitOutcome
from hpcepi.methods.interface import Cost, Trial
from hpcepi.methods.maximum.figures import profiles_figure, starts_figure
from hpcepi.summaries.charts import Spec

if TYPE_CHECKING:
    from hpcepi.methods.fitting.context import FitContext


class MaximumLikelihood(FitMethod):
    keys = ("profile",)
    gives_one_estimate = True
    chooses_particles = True
    can_refuse = False
    about_estimates = "For a parameter with a profile, low and high are the ends of its 95% confidence interval."

    @classmethod
    def read(cls, table: Section, context: Fit) -> Fit:
        names = table.get("profile", values.names, [])
        with table.at("profile"):
            profiled = [
                values.choice(name, context.priors, f"{name} has no prior, so it is not fitted") for name in names
            ]
        return replace(context, profile=profiled)

    def plan(self, context: "FitContext") -> Plan[FitOutcome]:
        from hpcepi.methods.maximum.search import plan_maximum

        return plan_maximum(context)

    def cost(self, context: "FitContext", trial: Trial) -> Cost:
        from hpcepi.methods.maximum.search import estimate_cost

        return estimate_cost(context, trial)

    def figures(self, result: FitOutcome) -> dict[str, Spec]:
        profiles = {"profiles": profiles_figure(result)} if result.profiles else {}
        return profiles | {"starts": starts_figure(self.fit, result)}
