"""What a study learns of its simulator once the points are known."""

from msgspec.structs import replace

from hpcepi.data.table import read_observe
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section
from hpcepi.models.interface import Model
from hpcepi.models.simulators.models import ClassModel
from hpcepi.study.first_runs import FirstRuns, Trial
from hpcepi.study.function_parameters import check_values
from hpcepi.study.models import load_model
from hpcepi.study.observed import find_observation_parameters
from hpcepi.study.spec import ModelSource


def complete_simulator(
    source: ModelSource, model: Model, top: Section, trial: Trial, first_runs: FirstRuns
) -> tuple[ModelSource, Model]:
    """Return the source with all that a study stores of it, and its model."""
    assert source.simulator
    if isinstance(model, ClassModel):
        return replace(source, simulator=replace(source.simulator, watched=model.watched())), model

    check_values(source, trial.points)
    written_counts = top.get("daily_counts", values.names, None)
    source = first_runs.complete(_with_counts(source, written_counts), trial)
    assert source.simulator
    assert source.simulator.outputs
    if written_counts is not None:
        series = source.simulator.outputs.series.values()
        with top.at("daily_counts"):
            counts = [values.choice(name, series, f"{source.name} returns no series {name}") for name in written_counts]
        source = _with_counts(source, counts)
    model = load_model(source)
    find_observation_parameters(model, read_observe(top), offered=())  # only to find its mistakes
    return source, model


def _with_counts(source: ModelSource, daily_counts: list[str] | None) -> ModelSource:
    assert source.simulator
    return replace(source, simulator=replace(source.simulator, daily_counts=daily_counts))
