"""[fit]: which parameters are fitted, with which priors, and how."""

from collections.abc import Collection, Mapping

from msgspec.structs import replace

from hpcepi.design.factors import Baseline
from hpcepi.errors import InputError
from hpcepi.inference.priors.prior import Prior
from hpcepi.inference.priors.reading import PriorReader
from hpcepi.inference.priors.written import without_indexed
from hpcepi.inference.targets.table import read_targets
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section
from hpcepi.methods.fitting import FIT_METHODS
from hpcepi.methods.fitting.method import Fit, FitRequest, fit_method_named

_MOST_PARAMETERS = 2000
_ON_A_BUDGET = "emulator"
_LEAST_EFFORT = 0.1
_MOST_EFFORT = 1000


def fit_keys() -> list[str]:
    of_methods = [key for name in FIT_METHODS for key in fit_method_named(name).keys]
    return list(dict.fromkeys(["method", "priors", "targets", *of_methods, "effort"]))


def has_targets(top: Section) -> bool:
    return "targets" in top.section("fit", fit_keys())


def read_method_name(top: Section) -> str:
    table = top.section("fit", fit_keys())
    usual = next(iter(FIT_METHODS))
    method = table.choice("method", FIT_METHODS, usual)
    if "budget" not in table:
        return method
    if method not in (usual, _ON_A_BUDGET):
        raise InputError(f'[fit] budget: it goes only with a posterior. Remove it, or method = "{method}".')
    if "continue_from" in table:
        raise InputError("[fit] continue_from: a fit on a budget goes on only from its own runs. Remove the line.")
    return _ON_A_BUDGET


def written_priors(top: Section) -> Mapping[str, object]:
    table = top.section("fit", fit_keys())
    return table["priors"] if "priors" in table and isinstance(table["priors"], Mapping) else {}


def read_priors(top: Section, baseline: Baseline, reader: PriorReader, indexed: Collection[str]) -> dict[str, Prior]:
    """Return them in the order of their names, and note the fitted parameters in the baseline."""
    if "fit" not in top:
        return {}
    if "data" not in top and not has_targets(top):
        raise InputError("[fit]: there is nothing to fit to. Add a table [data] or [fit.targets].")
    if "draws" in top:
        raise InputError(
            "draws: [fit] gives the parameters values too. Put the scenarios in a study file of their own."
        )
    table = top.section("fit", fit_keys())
    given = table["priors"] if "priors" in table else {}  # noqa: SIM401
    written = baseline.as_table(without_indexed(given) if isinstance(given, Mapping) else given, "[fit.priors]")
    if not [*written, *indexed]:
        raise InputError('[fit.priors]: it must name some parameters, each as in beta = "uniform(0, 1)".')
    priors: dict[str, Prior] = {}
    for name in sorted([*written, *indexed]):
        if name in indexed:
            priors |= reader.read_elements(name)
        else:
            with written.at(name):
                priors[name] = reader.read(name, written[name])
    return reader.settle(priors, "[fit.priors] fits it")


def read_fit(top: Section, request: FitRequest) -> tuple[Fit | None, dict[str, Prior]]:
    """Complete a fit that has only its priors. There is none if --set has fixed them all.

    Also returns the priors of the values that begin after the data. Those are not fitted.
    """
    table = top.section("fit", fit_keys())
    method = read_method_name(top)
    fit, later = _with_targets(table, request, method).split(request.data.last_row)
    priors = fit.priors
    if len(priors) > _MOST_PARAMETERS:
        raise InputError(
            f"[fit.priors]: it has {len(priors):,} unknowns, and the limit is {_MOST_PARAMETERS:,}. Raise `every`, or "
            "let the labels share some."
        )
    _refuse_keys_of_others(table, method)
    effort = table.get("effort", lambda given: values.within(values.number(given), _LEAST_EFFORT, _MOST_EFFORT), 1.0)
    fit = replace(fit, method=method, effort=effort)
    fit = fit_method_named(method).read(table, request._replace(fit=fit))
    fit = fit_method_named(method).with_own_priors(fit)
    return fit if priors else None, later


def _with_targets(table: Section, request: FitRequest, method: str) -> Fit:
    model = request.model
    has_chance = not model.needs_one_particle(request.point, request.own_values, None)
    may_be_exact = method == _ON_A_BUDGET and has_chance
    targets = read_targets(table, list(model.outcomes), request.fit.start, may_be_exact=may_be_exact)
    if targets and method != _ON_A_BUDGET and request.data.sources and model.can_pause:
        if request.data.blocks:
            raise InputError(
                "[fit.targets]: a target is of a whole run, and not of blocks. Remove `blocks`, or add a budget."
            )
        if has_chance and fit_method_named(method).gives_one_estimate:
            raise InputError(
                '[fit.targets]: iterated filtering cannot weigh targets beside [data]. Use method = "posterior", or '
                "make them rows of the data."
            )
    return replace(request.fit, targets=targets)


def _refuse_keys_of_others(table: Section, method: str) -> None:
    for other in FIT_METHODS:
        for key in fit_method_named(other).keys:
            if key not in fit_method_named(method).keys and key in table and table[key] != []:
                raise InputError(
                    f'[fit] {key}: the method "{method}" has no use for it. Remove the line, or add method = "{other}".'
                )
