"""The figures of outcomes over strata. However many cells an outcome has, it gets one."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd

from hpcepi.models.layout import Layout, Output
from hpcepi.study.spec import Study
from hpcepi.summaries.charts import (
    BLUE,
    COMPACT_AXIS,
    NOTHING_CHOSEN,
    Spec,
    date_labels,
    evenly_spaced,
    figure,
    for_json,
    numeric_axis,
    records,
    rings,
    with_unit,
)
from hpcepi.summaries.statistics import STATISTICS

MOST_LABELS = 60  # on one side of a figure
ROW_HEIGHT = 14

_MOST_LABELS_IN_OWN_ORDER = 20  # more are rarely ordered as ages are, so the largest come first
_MEAN = STATISTICS.index("mean")


def rows_to_show(sizes: np.ndarray) -> np.ndarray:
    """Given a size for each label, return the positions of those to draw, in their order."""
    if len(sizes) <= _MOST_LABELS_IN_OWN_ORDER:
        return np.arange(len(sizes))
    return np.argsort(-np.nan_to_num(sizes, nan=-np.inf), kind="stable")[:MOST_LABELS]


def label_axis(field: str, title: str | None, **options: object) -> Spec:
    """The encoding of labels, which stand in the order of the data."""
    axis = {"labelFontSize": 11, "labelLimit": 200, **options}
    return {"field": field, "type": "nominal", "title": title, "sort": None, "axis": axis}


def colour_scale(field: str, title: str, legend_pixels: int = 120) -> Spec:
    legend = {"titleOrient": "right", "gradientLength": legend_pixels}
    return {"field": field, "type": "quantitative", "title": title, "scale": {"scheme": "viridis"}, "legend": legend}


def title_of(output: Output, units: Mapping[str, str]) -> str:
    return with_unit(output.name, {output.name: units[output.cells[0]]})


def _sides(output: Output) -> tuple[list[str], list[str]]:
    """The labels of an outcome's rows, which are its first stratum, and of its columns, which are the others."""
    first, *others = output.labels.values()
    return first, [", ".join(labels) for labels in product(*others)]


def _side_title(strata: list[str], labels: int) -> str:
    title = ", ".join(strata)
    return f"{title}: the largest {MOST_LABELS} of {labels:,}" if labels > MOST_LABELS else title


def count_cells_shown(output: Output) -> int:
    rows, columns = _sides(output)
    return min(len(rows), MOST_LABELS) * min(len(columns), MOST_LABELS)


def strata_dataset(output: Output, summaries: np.ndarray) -> dict[str, list[object]]:
    """The data of an outcome's panel at one point. `summaries` is by (cell, statistic)."""
    row_labels, column_labels = _sides(output)
    cells = np.arange(len(summaries)).reshape(len(row_labels), len(column_labels))
    sizes = np.nan_to_num(summaries[cells, _MEAN])
    rows = rows_to_show(sizes.sum(axis=1))
    columns = rows_to_show(sizes.sum(axis=0))
    shown = summaries[cells[np.ix_(rows, columns)].ravel()]
    dataset: dict[str, list[object]] = {"row": [row_labels[row] for row in rows for _ in columns]}
    if len(output.labels) > 1:
        dataset["column"] = [column_labels[column] for _ in rows for column in columns]
    for name in ("mean",) if len(output.labels) > 1 else ("mean", "q05", "q95"):
        dataset[name] = for_json(shown[:, STATISTICS.index(name)])
    return dataset


def strata_panel(output: Output, dataset: str, layout: Layout) -> Spec:
    """Bars or dots over one stratum, and a heat map over more."""
    title = title_of(output, layout.units)
    first, *others = output.labels
    row_labels, column_labels = _sides(output)
    y = label_axis("row", _side_title([first], len(row_labels)))
    panel = {"description": title, "data": {"name": dataset}, "height": {"step": ROW_HEIGHT}}
    tooltip = [{"field": "row", "title": first}, {"field": "mean", "title": title}]
    if not others:
        is_time = layout.units[output.cells[0]] == "day"  # which has no natural zero for a bar to stand on
        axis = date_labels(layout.start) if is_time and layout.start else COMPACT_AXIS
        options = {"axis": axis, "scale": {"zero": not is_time}}
        means = {
            "mark": {"type": "circle" if is_time else "bar", "color": BLUE, "opacity": 1},
            "encoding": {"x": numeric_axis("mean", title, **options), "tooltip": tooltip},
        }
        spread = {"mark": "rule", "encoding": {"x": numeric_axis("q05", title, **options), "x2": {"field": "q95"}}}
        return panel | {"encoding": {"y": y}, "layer": [means, spread], "width": 320}
    encoding = {
        "x": label_axis("column", _side_title(others, len(column_labels))),
        "y": y,
        "color": colour_scale("mean", title),
        "tooltip": [{"field": "column", "title": ", ".join(others)}, *tooltip],
    }
    return panel | {"mark": "rect", "encoding": encoding, "width": {"step": ROW_HEIGHT}}


def strata_overview(study: Study, output: Output, rows: pd.DataFrame, among: str) -> Spec:
    """Draw an outcome's means by cell and point. `rows` are its rows of the table of statistics, point by point."""
    means = rows["mean"].to_numpy().reshape(-1, len(output.cells))
    points = evenly_spaced(len(means), MOST_LABELS)
    cells = rows_to_show(np.nan_to_num(means).sum(axis=0))
    labels = [", ".join(labels) for labels in product(*output.labels.values())]
    fields = {
        "point": np.tile(points, len(cells)),
        "setting": [study.points.label(point) for point in points.tolist()] * len(cells),
        "row": [labels[cell] for cell in cells for _ in points],
        "mean": means[np.ix_(points, cells)].T.ravel(),
    }
    title = title_of(output, study.layout.units)
    encoding = {
        "y": label_axis("row", _side_title(list(output.labels), len(labels))),
        "color": colour_scale("mean", title),
        "tooltip": [{"field": "setting"}, {"field": "row", "title": "label"}, {"field": "mean", "title": title}],
    }
    body = {
        "data": {"values": records(fields)},
        "encoding": {"x": label_axis("point", "point", labelAngle=0, labelOverlap=True)},
        "layer": [{"mark": {"type": "rect", "cursor": "pointer"}, "encoding": encoding}, *rings({"y": {"value": -12}})],
        "width": min(60 * len(points), 600),
        "height": {"step": ROW_HEIGHT},
    }
    subtitle = f"{len(points)} of the {len(means):,} points are shown." if len(points) < len(means) else ""
    return figure(f"Mean {output.name}{among}", subtitle, body | NOTHING_CHOSEN, {"row": "label"})
