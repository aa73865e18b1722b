"""The figure of a calibration: how its waves have closed in on the targets."""

import numpy as np

from hpcepi.methods.fitting.outcome import RunLog
from hpcepi.methods.fitting.panels import MOST_PANELS, PANEL, in_rows, panel_axis
from hpcepi.summaries.charts import BLUE, VERMILION, Spec, evenly_spaced, figure, records

_MOST_DOTS = 1000  # of a panel


def waves_figure(runs: RunLog) -> Spec:
    shown = evenly_spaced(len(runs.waves), _MOST_DOTS)
    panels = []
    for name, numbers, value, error in zip(
        runs.names_of_targets[:MOST_PANELS], runs.of_targets().T, runs.measured, runs.errors, strict=False
    ):
        dots = {
            "data": {
                "values": records({"run": shown + 1, "wave": np.array(runs.waves)[shown], "value": numbers[shown]})
            },
            "mark": {"type": "circle", "size": 12, "color": BLUE},
            "encoding": {
                "x": panel_axis("run", "run", nice=False),
                "y": panel_axis("value", name),
                "opacity": {"condition": {"test": "datum.wave % 2 == 0", "value": 0.35}, "value": 0.8},
                "tooltip": [{"field": "wave"}, {"field": "value"}],
            },
        }
        band = {"y": panel_axis("low", name), "y2": {"field": "high"}}
        target = {
            "data": {"values": records({"target": [value], "low": [value - 2 * error], "high": [value + 2 * error]})},
            "layer": [
                {"mark": {"type": "rect", "color": VERMILION, "opacity": 0.2}, "encoding": band},
                {"mark": {"type": "rule", "color": VERMILION}, "encoding": {"y": panel_axis("target", name)}},
            ],
        }
        panels.append({"description": name, "layer": [dots, target], **PANEL})
    subtitle = "Each dot is a run, and the waves are dark and light in turn. The red band is the target, ± 2 sd."
    return figure("How the waves closed in", subtitle, in_rows(panels))
