"""[fit]: which parameters are fitted, with which priors, and how."""

from collections.abc import Mapping

from msgspec.structs import replace

from hpcepi.design.factors import Baseline
from hpcepi.design.parameters import with_elements_apart
from hpcepi.errors import InputError
from hpcepi.inference.priors import Prior, quantile, read_prior
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section
from hpcepi.methods.fitting import FIT_METHODS
from hpcepi.methods.fitting.method import Fit, fit_method_named

_MOST_PARAMETERS = 100
_LEAST_EFFORT = 0.1
_MOST_EFFORT = 1000
_DIGITS_OF_STAND_IN = 6


def fit_keys() -> list[str]:
    of_methods = [key for name in FIT_METHODS for key in fit_method_named(name).keys]
    return list(dict.fromkeys(["method", "priors", *of_methods, "effort"]))


def written_priors(top: Section) -> Mapping[str, object]:
    table = top.section("fit", fit_keys())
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
    table = top.section("fit", fit_keys())
    written = baseline.as_table(table["priors"] if "priors" in table else {}, "[fit.priors]")  # noqa: SIM401
    if not 0 < len(list(written)) <= _MOST_PARAMETERS:
        raise InputError(
            f'[fit.priors]: it must name 1 to {_MOST_PARAMETERS} parameters, each as in beta = "uniform(0, 1)".'
        )
    priors = {}
    for name in sorted(written):
        with written.at(name):
            priors[name] = read_prior(written[name], baseline.model.parameters[name])

    method = table.choice("method", FIT_METHODS, next(iter(FIT_METHODS)))
    _refuse_keys_of_others(table, method)
    effort = table.get("effort", lambda given: values.within(values.number(given), _LEAST_EFFORT, _MOST_EFFORT), 1.0)

    fit: Fit = fit_method_named(method).read(table, Fit(method, priors, [], effort))

    priors = {name: prior for name, prior in priors.items() if name not in baseline.pinned}
    for name, prior in priors.items():
        baseline.draw(name, _stand_in(prior, baseline.values[name]), "[fit.priors] fits it")
    return replace(fit, priors=priors, profile=sorted(priors.keys() & fit.profile)) if priors else None


def _refuse_keys_of_others(table: Section, method: str) -> None:
    for other in FIT_METHODS:
        for key in fit_method_named(other).keys:
            if key not in fit_method_named(method).keys and key in table and table[key] != []:
                raise InputError(
                    f'[fit] {key}: the method "{method}" has no use for it. Remove the line, or add method = "{other}".'
                )


def _stand_in(prior: Prior, given: float | None) -> float:
    """The value with which the study is checked. A 0 could hide that a model has noise."""
    low, high = prior.bounds
    if given and low < given < high:
        return given
    return min(max(float(f"{quantile(prior, 0.5):.{_DIGITS_OF_STAND_IN}g}"), low), high)
