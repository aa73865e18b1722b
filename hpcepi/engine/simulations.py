"""Which kind of simulation a point needs."""

from pathlib import Path

from hpcepi.engine.function_simulation import FunctionSimulation
from hpcepi.engine.simulation import Simulation
from hpcepi.errors import RunError
from hpcepi.inference.outcome import FitOutcome
from hpcepi.models.interface import Model
from hpcepi.models.simulators.spec import FUNCTION
from hpcepi.store.fits import FitFiles
from hpcepi.store.folder import Folder
from hpcepi.study.spec import Study


def simulation_of(study: Study, model: Model, point: int, fit: FitOutcome | None = None) -> Simulation:
    """Without a `fit`, any fitted parameters have the values with which the study was checked."""
    if study.is_plain:
        return _plain_simulation(study, model, point, scratch=None)
    from hpcepi.engine.inferring import InferringSimulation  # it loads much that plain studies do without

    return InferringSimulation(study, model, point, fit)


def simulation_in(folder: Folder, study: Study, model: Model, point: int) -> Simulation:
    if study.is_plain:
        return _plain_simulation(study, model, point, folder.scratch)
    return simulation_of(study, model, point, finished_fit(folder, study, point))


def _plain_simulation(study: Study, model: Model, point: int, scratch: Path | None) -> Simulation:
    if study.model.kind == FUNCTION:
        return FunctionSimulation(study, model, point)
    return Simulation(study, model, point, scratch)


def finished_fit(folder: Folder, study: Study, point: int) -> FitOutcome | None:
    """None if the study has no [fit]. Raises RunError if it has, and the point's is not finished."""
    if study.fit is None:
        return None
    outcome = FitFiles(folder, study, point).await_outcome()
    if outcome is None:
        raise RunError(f"the fit is not finished. Go on with `hpcepi run {folder}`.")
    return outcome
