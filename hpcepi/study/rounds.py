"""[forecast] in a study: its dates as the last factor of the design, and what is exported and scored."""

from collections.abc import Collection
from contextlib import suppress
from datetime import date
from pathlib import Path

from hpcepi.data.forecasts.dates import DateReader, Dates
from hpcepi.data.forecasts.table import FORECAST_KEYS, Rounds, read_ahead, read_column, read_hub
from hpcepi.data.forecasts.truth import Truth
from hpcepi.data.spec import Data, Series
from hpcepi.data.table import DataTables
from hpcepi.data.vintages import Occasion
from hpcepi.design.factors import Factor
from hpcepi.design.points import AS_OF, HORIZON
from hpcepi.errors import InputError, NoRows, located
from hpcepi.inputs import values
from hpcepi.inputs.toml import Section
from hpcepi.models.kinds import Observable
from hpcepi.study.choices import Choices
from hpcepi.study.stale_rows import warn_of_stale_rows


class RoundsReader:
    """`given_names` are those to which the study file gives values. `assigned` is what --set says of as_of."""

    def __init__(self, top: Section, folder: Path, given_names: Collection[str], assigned: object) -> None:
        self._table = top.section("forecast", FORECAST_KEYS)
        self._folder = folder
        self._assigned = assigned
        if "data" not in top:
            raise InputError("[forecast]: there is nothing to forecast from. Add a table [data].")
        if "precision" in top:
            raise InputError(
                "[precision]: under [forecast] many replicates share a filter, so it would stop too early. Remove it, "
                "and raise replicates."
            )
        refuse_reserved(given_names)
        self.ahead = read_ahead(self._table)

    def read_dates(self, tables: DataTables, start: date | None) -> Dates:
        reader = DateReader(tables.tables, start)
        if self._assigned is not None:
            with located(f"--set {AS_OF}"):
                return reader.read(self._assigned)
        if AS_OF not in self._table:
            raise InputError(f'[forecast] {AS_OF}: this key is required. Give a date, a list of dates or "latest".')
        return self._table.get(AS_OF, reader.read)

    def read(
        self,
        tables: DataTables,
        model: Observable,
        outline: Data,
        choices: Choices,
        replicates: int,
        *,
        has_filters: bool,
    ) -> Rounds:
        column = read_column(self._table, outline)
        table, line = tables.find_line(column)

        def read_history(occasion: Occasion) -> Series | None:
            with suppress(NoRows):
                return table.read_series(line, model, occasion)
            return None

        choices.read_histories(read_history)
        choices.warnings += warn_of_stale_rows(choices, table, line, model)
        truth = Truth.of_line(table, column, self._folder, self._table.get("truth", values.text, ""))
        try:
            with self._table.at("truth"):
                truth = truth.read_anew(outline, model.strata, (chosen.labels for chosen in choices.chosen.values()))
        except InputError:
            if truth.file:  # a later vintage must not keep an earlier forecast from being made; `score` will say
                raise
        hub = read_hub(self._table, replicates)
        return Rounds(self.ahead, column, hub, truth, shares_filters=has_filters)


def as_factor(dates: Dates) -> Factor:
    return Factor(place="[forecast]", size=len(dates.days), columns={AS_OF: dates.days}, is_sweep=True)


def refuse_reserved(names: Collection[str]) -> None:
    for name in (AS_OF, HORIZON):
        if name in names:
            fix = "Give the dates under [forecast]" if name == AS_OF else f"Choose another, such as {name.upper()}"
            raise InputError(f"under [forecast] the name {name} is reserved. {fix}.")
