"""[record]: the days and the trajectories of a model's series that are kept."""

from hpcepi.errors import InputError
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section
from hpcepi.models.interface import MOST_DAYS, Model
from hpcepi.study.keys import RECORD_KEYS
from hpcepi.study.spec import MOST_REPLICATES, Record, Study


def read_record(top: Section, series: list[str]) -> Record:
    """Read the table, which may be absent. Raises InputError if it asks for something and there are no `series`."""
    table = top.section("record", RECORD_KEYS)
    days = table.get("days", _read_days, default=[])
    trajectories = table.whole("trajectories", least=0, most=MOST_REPLICATES, default=0)
    if (days or trajectories) and not series:
        raise InputError("[record]: the model has no series. Give it some, or drop [record].")
    return Record(days=days, trajectories=trajectories)


def _read_days(given: object) -> list[int]:
    """Read one day or a list of days, and return each once, in rising order."""
    items = [given] if isinstance(given, int | float) else values.items(given)
    days = {values.within(values.whole(item), 0, MOST_DAYS) for item in items}
    return sorted(days)


def check_recorded_days(study: Study, model: Model) -> None:
    """Raise InputError if a recorded day lies after the day on which some point is cut off."""
    if not study.record.days:
        return
    last_recorded_day = study.record.days[-1]
    for point in range(len(study.points)):
        last_day = model.last_day(study.points.values(point))
        if last_day is not None and last_recorded_day > last_day:
            raise InputError(
                f"[record] days: day {last_recorded_day} lies after day {last_day}, on which "
                f"{study.points.label(point)} is cut off. Record an earlier day, or raise days."
            )
