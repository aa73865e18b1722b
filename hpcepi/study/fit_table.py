"""[fit]: which parameters are fitted, with which priors, and how."""

from collections.abc import Mapping

from hpcepi.design.factors import Baseline
from hpcepi.design.parameters import with_elements_apart
from hpcepi.errors import InputError
from hpcepi.inference.prior_shapes import quantile
from hpcepi.inference.spec import MAXIMUM, POSTERIOR, Fit, Prior
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section
from hpcepi.study.keys import FIT_KEYS
from hpcepi.study.priors import read_prior

_MOST_PARAMETERS = 100
_LEAST_EFFORT = 0.1
_MOST_EFFORT = 1000
_DIGITS_OF_STAND_IN = 6


def written_priors(top: Section) -> Mapping[str, object]:
    table = top.section("fit", FIT_KEYS)
    return table["priors"] if "priors" in table and isinstance(table["priors"], Mapping) else {}


def names_with_priors(top: Section) -> list[str]:
    """An element of a table of parameters has a name such as severity.old."""
    priors = written_priors(top)
    return list(with_elements_apart(priors, priors))


def read_fit(top: Section, baseline: Baseline) -> Fit | None:
    """Read the table, and note the fitted parameters in the baseline. There is no fit if --set has fixed them all."""
    if "fit" not in top:
        return None
    if "data" not in top:
        raise InputError("[fit]: there is nothing to fit to. Add a table [data].")
    if "draws" in top:
        raise InputError(
            "draws: [fit] gives the parameters values too. Put the scenarios in a study file of their own."
        )
    table = top.section("fit", FIT_KEYS)
    written = baseline.as_table(table["priors"] if "priors" in table else {}, "[fit.priors]")  # noqa: SIM401
    if not 0 < len(list(written)) <= _MOST_PARAMETERS:
        raise InputError(
            f'[fit.priors]: it must name 1 to {_MOST_PARAMETERS} parameters, each as in beta = "uniform(0, 1)".'
        )
    priors = {}
    for name in sorted(written):
        with written.at(name):
            priors[name] = read_prior(written[name], baseline.model.parameters[name])

    method = table.choice("method", (POSTERIOR, MAXIMUM), POSTERIOR)
    with table.at("profile"):
        profiled = values.names(table["profile"]) if "profile" in table else []
        profile = {values.choice(name, priors, f"{name} has no prior, so it is not fitted") for name in profiled}
        if profile and method != MAXIMUM:
            raise InputError('a posterior has intervals of its own. Remove the line, or add method = "maximum".')
    effort = table.get("effort", lambda given: values.within(values.number(given), _LEAST_EFFORT, _MOST_EFFORT), 1.0)

    priors = {name: prior for name, prior in priors.items() if name not in baseline.pinned}
    for name, prior in priors.items():
        baseline.draw(name, _stand_in(prior, baseline.values[name]), "[fit.priors] fits it")
    return Fit(method, priors, sorted(profile & priors.keys()), effort) if priors else None


def _stand_in(prior: Prior, given: float | None) -> float:
    """The value with which the study is checked. A 0 could hide that a model has noise."""
    low, high = prior.bounds
    if given and low < given < high:
        return given
    return min(max(float(f"{quantile(prior, 0.5):.{_DIGITS_OF_STAND_IN}g}"), low), high)
