"""The report's part on a study with [forecast]: each place's past forecasts, the newest in numbers, and the scores."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hpcepi.data.forecasts import scores
from hpcepi.design.points import AS_OF, HORIZON
from hpcepi.errors import InputError, counted
from hpcepi.inputs.dates import show_day_or_date
from hpcepi.report.forecast_figures import coverage_figure, fans_figure, scores_figure
from hpcepi.report.rounding import readable
from hpcepi.results.archive import Archive
from hpcepi.results.forecasts.scoring import Contest, hold_contest, read_truth
from hpcepi.results.forecasts.target import Target, heading_of
from hpcepi.summaries.charts import BAND, COLOURS, Spec
from hpcepi.summaries.statistics import HUB_LEVELS

_MOST_ROWS_OF_FANS = 60_000  # which keeps the page small
_MOST_PLACES_SCORED = 120
_MOST_HORIZONS_IN_NUMBERS = 8
_PERIODS_BEFORE_FIRST_FORECAST = 8


@dataclass
class ForecastView:
    headline: str
    figures: dict[str, Spec]  # by the name of their files
    newest: list[dict[str, str]]  # the rows of a table
    about_newest: str
    scores: list[dict[str, str]] = field(default_factory=list)  # likewise
    about_scores: str = ""
    cautions: list[str] = field(default_factory=list)


def view_forecasts(archive: Archive, point: int) -> ForecastView | None:
    """Its fans open on the place of this point, and are of that point's case."""
    if archive.study.forecast is None:
        return None
    target = Target(archive)
    rows, quantiles, _ = target.all_forecasts
    table = rows.assign(place=_name_places(target, rows))
    for name, level in BAND.items():
        table[name] = quantiles[:, HUB_LEVELS.index(level)]
    table = table.dropna(subset="q50")
    if table.empty:
        return None

    first = table[table["point"] == point].iloc[0] if point in set(table["point"]) else table.iloc[0]
    newest = table[table[AS_OF] == table[AS_OF].max()]
    places, dates = (table[name].nunique() for name in ("place", AS_OF))
    view = ForecastView(
        headline=f"{target.rounds.column} is forecast in {counted(places, 'place')} on {counted(dates, 'date')}.",
        figures={"fans": _draw_fans(target, table[table["model"] == first["model"]], first["place"])},
        newest=_list_newest(target, newest),
        about_newest=f"This is the forecast as of {_show(target, newest[AS_OF].iloc[0])}: the median, and 95% of it.",
    )
    try:
        _add_scores(view, hold_contest(target))
    except InputError as error:
        view.about_scores = f"Nothing is scored, since {error}"
    return view


def _show(target: Target, day: int) -> str:
    return show_day_or_date(int(day), target.archive.study.points.start)


def _name_places(target: Target, rows: pd.DataFrame) -> list[str]:
    labels = [rows[heading_of(name)].map(readable) for name in target.places]
    return [", ".join(parts) for parts in zip(*labels, strict=True)] if labels else [target.rounds.column] * len(rows)


def _draw_fans(target: Target, table: pd.DataFrame, first_place: str) -> Spec:
    all_places = list(dict.fromkeys(table["place"]))
    room = max(_MOST_ROWS_OF_FANS * len(all_places) // len(table), 1)
    places = all_places if len(all_places) <= room else list(dict.fromkeys([first_place, *all_places]))[:room]
    table = table[table["place"].isin(places)]
    title = f"The forecasts of {target.rounds.column}"
    if len(set(target.models)) > 1:
        title += f" by {readable(table['model'].iloc[0])}"
    lacking = len(all_places) - len(places)
    note = f" For the other {lacking:,} places, give report --point." if lacking else ""
    chooser = ", ".join(target.places)
    start = target.archive.study.points.start
    return fans_figure(title, note, table, _list_truth(target, table), start, chooser, first_place)


def _list_truth(target: Target, table: pd.DataFrame) -> pd.DataFrame:
    """Where a place has none, its newest data serve."""
    study = target.archive.study
    try:
        truth, _ = read_truth(target)
    except InputError:
        truth = target.rounds.truth
    lead = _PERIODS_BEFORE_FIRST_FORECAST * (table["end"] - table["origin"]).min()
    first, last = table["origin"].min() - lead, table["end"].max()
    parts = [pd.DataFrame({"place": [], "day": [], "truth": []})]
    for row in table.sort_values(AS_OF).drop_duplicates("place", keep="last").to_dict("records"):
        chosen = study.chosen_at(row["point"])
        if series := truth.by_place.get(truth.name_place(chosen.labels), chosen.history):
            values = np.array(series.by_cell[row["cell"]], float)
            own = pd.DataFrame({"place": row["place"], "day": series.ends, "truth": values})
            parts.append(own[own["day"].between(first, last)].dropna())
    return pd.concat(parts[1:] or parts)


def _list_newest(target: Target, newest: pd.DataFrame) -> list[dict[str, str]]:
    shown = newest[newest[HORIZON] < _MOST_HORIZONS_IN_NUMBERS]
    blank = {_show(target, end): "" for end in sorted(set(shown["end"]))}
    rows = []
    for (model, place), of_place in shown.groupby(["model", "place"], sort=False):
        row = {", ".join(target.places) or "column": place}
        if len(set(target.models)) > 1:
            row["model"] = readable(model)
        row |= blank
        for one in of_place.itertuples():
            row[_show(target, one.end)] = f"{readable(one.q50)} ({readable(one.q025)} to {readable(one.q975)})"
        rows.append(row)
    return rows


def _add_scores(view: ForecastView, contest: Contest) -> None:
    """Scores are on logs where that is possible, since otherwise the largest places and weeks decide them."""
    target = contest.target
    is_on_logs = min(contest.truth.min(), *(own.min() for own in contest.quantiles.values())) >= 0
    totals = contest.table()
    if is_on_logs:
        totals.insert(4, "relative_wis on logs", contest.table(log=True)["relative_wis"])
    view.scores = [{name: readable(cell) for name, cell in row.items()} for row in totals.to_dict("records")]
    view.cautions = contest.warnings
    view.about_scores = (
        "wis is the weighted interval score, and lower is better. relative_wis sets it against a flat baseline, which "
        "carries the last value on. cover_50 and cover_95 are the shares of the truth within those intervals, and "
        "bias is the share of medians that were too high, less the share that were too low."
    )
    best = totals.iloc[:-1].sort_values("wis").iloc[0]
    on_logs = f", or {best['relative_wis on logs']:.2f} on logs" if is_on_logs else ""
    view.headline += (
        f" In {counted(int(best['n']), 'forecast')}, the weighted interval score of {readable(best['model'])} is "
        f"{best['relative_wis']:.2f} times that of a flat baseline{on_logs}. Its 95% intervals held "
        f"{best['cover_95']:.0%} of the truth."
    )

    models = totals.iloc[:-1].sort_values("wis")["model"].tolist()[: len(COLOURS)]
    for name in [AS_OF, *target.places[:1], HORIZON]:
        table = contest.table([name], log=is_on_logs)
        if 1 < table[name].nunique() <= (_MOST_PLACES_SCORED if name in target.places else np.inf):
            view.figures[f"scores-by-{name}"] = scores_figure(table[table["model"].isin(models)], name, is_on_logs)
    coverage = [
        (model, level, scores.covers(contest.quantiles[model], contest.truth, level).mean())
        for model in models
        for level in scores.list_central_levels()
    ]
    view.figures["coverage"] = coverage_figure(pd.DataFrame(coverage, columns=["model", "nominal", "coverage"]))
