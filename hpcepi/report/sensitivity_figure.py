"""The figure that shows which parameters matter for an outcome."""

from typing import Any

from hpcepi.inputs.values import show
from hpcepi.results.sensitivity import Sensitivity
from hpcepi.summaries.charts import Spec, figure, numeric_axis, records

_BAR_HEIGHT = 22  # in pixels, as is the next
_PADDING = 18


def sensitivity_figure(sensitivity: Sensitivity, outcome: str) -> Spec:
    """Draw bars with intervals for each parameter, the strongest on top, in a panel for each group of settings."""
    is_sobol = "total" in sensitivity.table
    if is_sobol:
        title = f"Sobol indices of the mean of {outcome}"
        axis_title = "share of the variance between points"
        label_by_measure = {"first": "alone (first order)", "total": "with interactions (total)"}
        legend = {"orient": "bottom", "labelLimit": 300}
    else:
        title = f"Partial rank correlations of the mean of {outcome}"
        axis_title = "partial rank correlation"
        label_by_measure = {"prcc": "PRCC"}
        legend = None
    by_parameter = sensitivity.table.groupby("parameter")["total" if is_sobol else "prcc"]
    strength = by_parameter.apply(lambda values: values.abs().mean())  # whatever its sign, over the groups
    parameters = list((-strength).sort_values().index)

    bars = {"x": numeric_axis("value", axis_title), "color": {"field": "kind", "title": None, "legend": legend}}
    intervals = {"x": numeric_axis("low", axis_title), "x2": {"field": "high"}}
    bar_count = len(label_by_measure) * len(parameters)
    chart: Spec = {
        "encoding": {
            "y": {
                "field": "parameter",
                "type": "nominal",
                "title": None,
                "sort": parameters,
                "scale": {"paddingInner": 0.25},
            },
            "yOffset": {"field": "kind"},
        },
        "layer": [
            {"mark": "bar", "encoding": bars},
            {"mark": "rule", "encoding": intervals},
        ],
        "width": 380 if sensitivity.groups else 560,
        "height": _PADDING + _BAR_HEIGHT * bar_count,
    }
    if sensitivity.groups:
        facet = {"field": "group", "title": None, "sort": None}
        chart = {"facet": facet, "columns": 2, "spec": chart}

    data = {"values": _bar_records(sensitivity, label_by_measure)}
    return figure(title, "Lines: 95% intervals.", {"data": data, **chart})


def _bar_records(sensitivity: Sensitivity, label_by_measure: dict[str, str]) -> list[dict[str, Any]]:
    """Return one record for each bar. A measure is a column of the table, such as `prcc`."""
    table = sensitivity.table
    panel_titles = []
    for row in table.to_dict("records"):
        settings = [f"{name} = {show(row[name])}" for name in sensitivity.groups]
        panel_titles.append(", ".join(settings))

    bars = []
    for measure, label in label_by_measure.items():
        columns = {
            "value": table[measure],
            "low": table[f"{measure}_low"],
            "high": table[f"{measure}_high"],
            "group": panel_titles,
            "parameter": table["parameter"],
            "kind": [label] * len(table),
        }
        bars += records(columns)
    return bars
