"""How a built-in model names its outcomes and its series.

It declares each of the two as a named tuple, whose fields are annotated with the units below. Its kernel fills the
tuple by name, and its `Model` takes the names and units from it. So the order of the columns is written only once.
"""

from typing import Annotated, get_args

People = Annotated[float, "people"]
PeopleADay = Annotated[float, "people a day"]
PerDay = Annotated[float, "per day"]
Day = Annotated[float, "day"]  # a point in time
Days = Annotated[float, "days"]  # a length of time
Unitless = Annotated[float, ""]


def units_of(columns: type) -> dict[str, str]:
    """Return the unit of each field of a named tuple, in the order of the fields."""
    units = {}
    for name, annotation in columns.__annotations__.items():
        _, unit = get_args(annotation)
        units[name] = unit
    return units
