"""What a study of a function or a program will cost. It rests on the first runs alone, since each may take minutes."""

from collections.abc import Iterator
from statistics import mean

from hpcepi.api.cost import Estimate, failed_trial
from hpcepi.engine.determinism import is_deterministic
from hpcepi.errors import counted, listing
from hpcepi.helpers.display import describe_duration
from hpcepi.models.simulators.models import advise
from hpcepi.strategies.fitting.costs import count_runs_of_fit
from hpcepi.strategies.fitting.pilot import FEWEST_FOR_PATHS
from hpcepi.study.first_runs import FirstRuns, Trial
from hpcepi.study.models import load_stored_model, values_at
from hpcepi.study.simulator_warnings import series_at_period_ends
from hpcepi.study.spec import BYTES_A_VALUE, Study

_MOST_NAMES = 20
_SECONDS_A_LIKELIHOOD = 3e-5  # of hpcepi's own work, for each row of the data


def estimate_function(study: Study, first_runs: FirstRuns) -> Estimate:
    """Raises RunError if one of the first runs has failed."""
    assert study.model.simulator
    if not first_runs.done:  # the study comes from a results folder
        first_runs.complete(study.model, Trial(study.points, study.replicates, study.stream_key, taken_names=()))
    for replicate, failure in first_runs.failures.items():
        raise failed_trial(study, replicate.point, advise(failure.problem, study.model.simulator))

    first, *later = [run.seconds for run in first_runs.done.values()]
    seconds_a_run = mean(later or [first])  # the first may have compiled or loaded something
    runs = study.replicates * len(study.points)
    days = study.model.simulator.outputs.usual_length if study.model.simulator.outputs else 0
    traced_days = min(study.record.trajectories, study.replicates) * len(study.points) * days
    stored_values = runs * study.values_with_observations() + traced_days * len(study.layout.series)
    cost = Estimate(runs, runs * seconds_a_run, seconds_a_run, 2 * BYTES_A_VALUE * stored_values, warnings=[])
    cost.remarks = list(_describe(study, seconds_a_run))
    if not study.is_plain:
        _add_inference(cost, study, seconds_a_run)
    return cost


def _describe(study: Study, seconds_a_run: float) -> Iterator[str]:
    assert study.model.simulator
    layout = study.layout
    series = f", and the series {listing(layout.series, _MOST_NAMES)}" if layout.series else ""
    yield f"Its outcomes are {listing(layout.outcomes, _MOST_NAMES)}{series}."
    if seconds_a_run > 1:
        yield f"One run took {describe_duration(seconds_a_run)}."
    files = study.model.simulator.files_as_named()
    yield f"The results folder will keep {counted(len(files), 'file')}: {listing(files, _MOST_NAMES)}."
    if at_ends := series_at_period_ends(study):
        yield f"Each row is compared with {listing(at_ends)} on its last day, since daily_counts does not name it."


def _add_inference(cost: Estimate, study: Study, seconds_a_run: float) -> None:
    from hpcepi.api.inference_estimate import InferenceCost, describe_inference  # plain studies do without

    model = load_stored_model(study)
    particles = 1
    if study.data:
        is_plain = is_deterministic(study, model, values_at(study, model, 0))
        particles = 1 if is_plain else study.data.particles or FEWEST_FOR_PATHS
        cost.core_seconds *= particles + 1  # the chosen run is made again
        if study.fit:
            likelihoods = count_runs_of_fit(study.fit, study.data, is_deterministic=is_plain) / (
                study.data.particles or 1
            )
            seconds_a_likelihood = particles * seconds_a_run + _SECONDS_A_LIKELIHOOD * len(study.data.rows)
            cost.fit_seconds = len(study.points) * likelihoods * seconds_a_likelihood
            cost.core_seconds += cost.fit_seconds
    cost.remarks += describe_inference(study, model, InferenceCost(particles=[particles]))
