"""The three methods. Each writes the code that moves a run on by one event or one step.

That code updates the stages and the flows' daily counts cj, and sets `stepped` once the step is over. It returns from
the kernel, through `give_up`, at a rate that makes no sense.
"""

from collections.abc import Iterable
from textwrap import indent

from hpcepi.models.compartmental.emitter import Emitter
from hpcepi.models.compartmental.network import Network

BAD_RATE, TOO_MANY_EVENTS, TOO_COARSE = 1, 2, 3
MOST_EVENTS_A_STEP = 1e15  # counts stay exact as floats
ODE_NOISE = 1e-9  # people; a value this far below zero is rounding error


def nested(lines: Iterable[str]) -> list[str]:
    return [indent(line, "    ") for line in lines]


def _weighted(terms: Iterable[tuple[int, str]]) -> str:
    """Signed terms, ready to follow a value."""
    return "".join(
        f" {'+' if weight > 0 else '-'} {f'{abs(weight)}.0 * ' * (abs(weight) > 1)}{term}"
        for weight, term in terms
        if weight
    )


def _give_up(network: Network, unless: list[str], reason: int) -> list[str]:
    evidence = ["t", *(f"r{j}" for j in range(len(network.model.flows))), *network.totals.values()]
    leaving = [f"evidence[{j}] = {variable}" for j, variable in enumerate(evidence)]
    return [f"if not ({' & '.join(f'({test})' for test in unless)}):", *nested([*leaving, f"return {reason}"])]


def _check_rates(network: Network, total_is_sound: str) -> list[str]:
    tests = [f"r{j} >= 0.0" for j in range(len(network.model.flows))]
    tests += [f"(r{j} == 0.0) | ({network.totals[name]} >= {count}.0)" for j, name, count in network.may_drain()]
    return _give_up(network, [*tests, total_is_sound], BAD_RATE)


def _net_flows(network: Network, amount: str) -> dict[str, str]:
    """For each stage and daily count, its signed terms when channel k moves `amount`k."""
    numbered = [(channel, f"{amount}{k}") for k, channel in enumerate(network.channels)]
    terms = {
        stage: [(channel.change.get(stage, 0), moved) for channel, moved in numbered] for stage in network.all_stages
    }
    terms |= {
        f"c{j}": [(channel.flow == j, moved) for channel, moved in numbered] for j in range(len(network.model.flows))
    }
    return {variable: signed for variable in terms if (signed := _weighted(terms[variable]))}


def exact(network: Network, emit: Emitter) -> list[str]:
    """Gillespie's direct method. The event is chosen by arithmetic, because a branch on it could not be predicted."""
    last = len(network.channels) - 1
    sums = ["upto0 = a0", *(f"upto{k} = upto{k - 1} + a{k}" for k in range(1, last + 1))]
    choice = [f"u = uniform(stream) * upto{last}", *(f"past{k} = (u >= upto{k}) * 1.0" for k in range(last))]
    bounds = ["1.0", *(f"past{k}" for k in range(last)), "0.0"]
    choice += [f"n{k} = {bounds[k]} - {bounds[k + 1]}" for k in range(last + 1)]
    choice += [
        f"{variable} += 0.0{terms}".replace("0.0 + ", "", 1) for variable, terms in _net_flows(network, "n").items()
    ]
    return [
        *network.rates(emit.given({"t": "middle"})),
        *sums,
        *_check_rates(network, f"upto{last} < inf"),
        f"t += exponential(stream) / abs(upto{last})",
        "stepped = t >= end",
        "if not stepped:",
        *nested([*choice, *network.sum_stages(), "events += 1"]),
        *nested(_give_up(network, ["events <= most_events"], TOO_MANY_EVENTS)),
    ]


def binomial(network: Network, emit: Emitter) -> list[str]:
    """Who leaves a stage is one binomial draw, which is then shared among the exits."""
    channels = list(enumerate(network.channels))
    lines = network.rates(emit.given({"t": "middle"}))
    lines += _check_rates(network, f"({' + '.join(f'a{k}' for k, _ in channels)}) * h < {MOST_EVENTS_A_STEP}")
    joint = [(k, channel) for k, channel in channels if sum(channel.taken.values()) > 1]
    for stage in network.all_stages:
        exits = [k for k, channel in channels if channel.taken == {stage: 1}]
        rest = [" + ".join(f"a{k}" for k in exits[j:]) for j in range(len(exits))]
        if exits:
            lines.append(f"leaving = binomial_hazard(stream, int({stage}), ({rest[0]}) * h / {stage})")
        for k, sharing in zip(exits[:-1], rest, strict=False):
            lines += [f"n{k} = binomial(stream, leaving, a{k} / ({sharing}))", f"leaving -= n{k}"]
        lines += [f"n{k} = leaving" for k in exits[-1:]]
        if any(stage in channel.taken for _, channel in joint):
            lines.append(f"left_{stage} = {stage}{_weighted((-1, f'n{k}') for k in exits)}")
    for k, channel in joint:  # from whoever is left
        fitting = "".join(f"left_{stage} // {count}.0, " for stage, count in channel.taken.items())
        lines.append(f"n{k} = as_many_as_fit(stream, min({fitting}inf), a{k} * h)")
        lines += [f"left_{stage} -= {count}.0 * n{k}" for stage, count in channel.taken.items()]
    lines += [f"n{k} = poisson(stream, a{k} * h)" for k, channel in channels if not channel.taken]
    lines += [f"{variable} = {variable}{terms}" for variable, terms in _net_flows(network, "n").items()]
    return [*lines, *network.sum_stages(), "stepped = True"]


def ode(network: Network, emit: Emitter) -> list[str]:
    """The classical Runge–Kutta method, on the amounts that the channels move."""
    channels = list(enumerate(network.channels))
    slopes = {stage: terms for stage, terms in _net_flows(network, "a").items() if stage in network.all_stages}
    outflows = {stage: _weighted((c.taken.get(stage, 0), f"a{k}") for k, c in channels) for stage in network.all_stages}
    sound = [f"{-ODE_NOISE} <= r{j}" for j in range(len(network.model.flows))]
    stable = [f"(0.0{terms}) * h <= 2.0 * {stage} + {ODE_NOISE}" for stage, terms in outflows.items() if terms]
    evaluation = [
        *network.rates(emit.given({"t": "now"})),
        "if part == 0:",
        *nested(_give_up(network, [*sound, f"{' + '.join(f'a{k}' for k, _ in channels)} < inf"], BAD_RATE)),
        *nested(_give_up(network, stable or ["True"], TOO_COARSE)),
        "weight, reach = h / (3.0 if 0 < part < 3 else 6.0), h * (0.5 if part < 2 else 1.0)",
        *(f"n{k} += weight * a{k}" for k, _ in channels),
        *(f"{stage} = old_{stage} + reach * (0.0{terms})" for stage, terms in slopes.items()),
        *network.sum_stages(),
        "now = middle if part < 2 else end - 1e-9 * h",
    ]
    return [
        *(f"old_{stage} = {stage}" for stage in slopes),
        " = ".join([*(f"n{k}" for k, _ in channels), *(f"r{j}" for j in range(len(network.model.flows))), "0.0"]),
        "now = t + 1e-9 * h",  # just inside the step, so that a jump at its edge falls on the right side
        "for part in range(4):",
        *nested(evaluation),
        *(f"{name} = {'old_' * (name in slopes)}{name}{terms}" for name, terms in _net_flows(network, "n").items()),
        *network.sum_stages(),
        *_give_up(network, [f"{stage} >= {-ODE_NOISE}" for stage in network.all_stages], TOO_COARSE),
        *(f"{stage} = larger({stage}, 0.0)" for stage in slopes),
        *network.sum_stages(),
        "stepped = True",
    ]


METHODS = {"exact": exact, "binomial": binomial, "ode": ode}
