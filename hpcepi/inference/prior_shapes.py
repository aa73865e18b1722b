"""The distribution functions of priors, for checks and figures. No result of a fit rests on their last digits."""

import math

from hpcepi.inference.spec import Prior


def share_below(prior: Prior, value: float) -> float:
    """Before the prior is cut."""
    from scipy import special  # it is slow to load

    first = prior.first
    second = prior.second
    if prior.family == "normal":
        return float(special.ndtr((value - first) / second))
    if prior.family == "uniform":
        return (value - first) / (second - first)
    if value <= 0:
        return 0.0
    match prior.family:
        case "log_uniform":
            return math.log(value / first) / math.log(second / first)
        case "lognormal":
            return float(special.ndtr((math.log(value) - first) / second))
        case "gamma":
            return float(special.gammainc(first, second * value))
    return float(special.betainc(first, second, min(value, 1.0)))


def share_between(prior: Prior, low: float, high: float) -> float:
    """Of what the cut leaves."""
    least, most = prior.bounds
    within = share_below(prior, min(max(high, least), most)) - share_below(prior, min(max(low, least), most))
    return within / (share_below(prior, most) - share_below(prior, least))


def quantile(prior: Prior, share: float) -> float:
    """Of what the cut leaves."""
    from scipy import special

    first = prior.first
    second = prior.second
    below, above = (share_below(prior, bound) for bound in prior.bounds)
    share = below + share * (above - below)
    match prior.family:
        case "uniform":
            return first + share * (second - first)
        case "log_uniform":
            return first * (second / first) ** share
        case "normal":
            return first + second * float(special.ndtri(share))
        case "lognormal":
            return math.exp(first + second * special.ndtri(share))
        case "gamma":
            return float(special.gammaincinv(first, share)) / second
    return float(special.betaincinv(first, second, share))
