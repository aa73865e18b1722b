"""`continue_from`: the draws that a fit takes from an earlier one, or why it starts afresh."""

from collections.abc import Callable, Collection
from pathlib import Path

from hpcepi.data.spec import Data
from hpcepi.design.points import AS_OF, HORIZON, Points
from hpcepi.errors import InputError, NoSuchPoint, listing, located
from hpcepi.inference.draws import Draws, FitDraws, FitReader, read_place, refuse_later_data
from hpcepi.inputs.values import show
from hpcepi.models.kinds import ModelSource, kind_of

_KEY = "[fit] continue_from"
_MOST_VALUES = 200_000  # that a point keeps
_FEWEST_DRAWS = 256


class EarlierFits:
    def __init__(
        self,
        folder: Path,
        read_fit: FitReader | None,
        model_at: Callable[[int], ModelSource],
        data: Data,
        points: Points,
        has_targets: bool,
    ) -> None:
        self._has_targets = has_targets
        self._folder = folder
        self._read_fit = read_fit
        self._model_at = model_at
        self._data = data
        self._points = points
        self.warnings: list[str] = []

    def read(self, given: object, fitted: Collection[str]) -> dict[str, Draws]:
        """Return them by the key of each point. Unless one is named, a point takes that with the same values.

        Under [forecast] that is the latest which is not later than itself.
        """
        source, path, named_point = read_place(given, _KEY, self._folder)
        points = self._points
        columns = points.columns()
        found = {}
        reasons = {}
        if AS_OF in points.choosing and not path.is_file() and not (path / "results.h5").exists():
            self.warnings.append(
                f"the fits start afresh, since {source} has no results yet. That is as it should be in the first run "
                "into that very folder. Otherwise correct continue_from."
            )
            return {}
        with located(f"{_KEY}: {source}"):
            if self._read_fit is None or not path.exists():
                raise InputError("there is no such results folder. Run that fit first, or remove the line.")
            for point, key in enumerate(points.keys):
                values = {name: column[point] for name, column in columns.items()}
                try:
                    earlier = self._read_fit(path, values if named_point is None else named_point)
                except NoSuchPoint:
                    if named_point is not None or AS_OF not in points.choosing:
                        raise
                    reasons[point] = "that has no such point yet"  # as when a place joins the weekly round
                    continue
                if AS_OF in points.choosing:
                    refuse_later_data(earlier, points.varied[AS_OF][point], self._data.start)
                names = [name for name in fitted if name in earlier.columns]
                if reason := self._describe_change(earlier, point, fitted) or (
                    "" if names else "it has other unknowns"
                ):
                    reasons[point] = reason
                    continue
                rows = zip(*(earlier.columns[name] for name in names), strict=True)
                kept = [list(row) for row in rows][: max(_MOST_VALUES // len(names), _FEWEST_DRAWS)]
                found[key] = Draws(source, names, kept, unused=[])
        for point, reason in list(reasons.items())[:1]:
            self.warnings.append(
                f"{points.at(point)}the fit starts afresh, and not from {source}, since {reason}. The result is as "
                "good, but takes longer. To be rid of this warning, remove continue_from."
            )
        return found

    def _describe_change(self, earlier: FitDraws, point: int, fitted: Collection[str]) -> str:
        if earlier.is_one_estimate:
            return "that is a maximum, which has no draws"
        if earlier.is_emulated:
            return "that rests on an emulator"
        kind = kind_of(earlier.model)
        model = self._model_at(point)
        if kind.label != kind_of(model).label:
            return "that has another model"
        if _spellings(earlier.data) != _spellings(self._data):
            return "that observes something else"
        if edit := kind.describe_edit(model, of_past=not self._has_targets):
            return edit
        now = self._points.values(point)
        may_differ = [*fitted, AS_OF, HORIZON] if AS_OF in self._points.choosing else fitted
        fixed = [name for name in earlier.fixed if name in now and name not in may_differ]
        changed = [name for name in fixed if show(now[name]) != show(earlier.fixed[name])]
        changed += [name for name in earlier.columns if name in now and name not in self._points.stand_ins]
        return f"that had another {listing(changed)}" if changed else ""


def _spellings(data: Data) -> dict[str, str]:
    return {line: "".join(text.split()) for line, text in data.observe.items()}
