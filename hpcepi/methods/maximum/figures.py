"""The figures of a maximum: its profiles, and where its searches ended."""

import numpy as np

from hpcepi.methods.fitting.method import Fit
from hpcepi.methods.fitting.outcome import FitOutcome, Profile
from hpcepi.methods.fitting.panels import HEIGHT, MOST_PANELS, PANEL, headings_of, in_rows, panel_axis
from hpcepi.summaries.charts import BLUE, VERMILION, Spec, figure, records

_DEEPEST_SHOWN = 12.0  # of a log-likelihood below the best


def profiles_figure(fit: FitOutcome) -> Spec:
    subtitle = "The best log-likelihood at each value. The 95% interval is where the curve lies above the dashed line."
    return figure("Profiles", subtitle, in_rows([_profile(profile) for profile in fit.profiles]), HEIGHT)


def _profile(profile: Profile) -> Spec:
    encoding = {"x": panel_axis("value", profile.parameter), "y": panel_axis("height", "log-likelihood")}

    def layer(kind: str, mark: Spec, values: list[float], heights: list[float]) -> Spec:
        is_shown = np.array(heights) > profile.cut_off - _DEEPEST_SHOWN
        fields = {"value": np.array(values)[is_shown], "height": np.array(heights)[is_shown]}
        fields["kind"] = np.full(is_shown.sum(), kind)
        return {"data": {"values": records(fields)}, "mark": mark, "encoding": encoding}

    ends = [profile.values[0], profile.values[-1]]
    layers = [
        layer("found", {"type": "circle", "color": BLUE}, profile.values, profile.log_likelihoods),
        layer("curve", {"type": "line", "color": BLUE}, profile.curve_values, profile.curve),
        layer("cut-off", {"type": "line", "color": VERMILION, "strokeDash": [4, 3]}, ends, [profile.cut_off] * 2),
    ]
    return {"description": profile.parameter, "layer": layers, "width": 260, "height": 170}


def starts_figure(settings: Fit, fit: FitOutcome) -> Spec:
    starts = [start for start in fit.starts if np.isfinite(start.log_likelihood)]
    fields = {"height": [start.log_likelihood for start in starts]}
    panels = []
    for at, name in enumerate(list(settings.priors)[:MOST_PANELS]):
        fields[f"p{at}"] = [start.values[at] for start in starts]
        encoding = {"x": panel_axis(f"p{at}", name), "y": panel_axis("height", "log-likelihood")}
        panels.append({"mark": {"type": "circle", "color": BLUE, "size": 50}, "encoding": encoding, **PANEL})
    subtitle = "Several should lie within 1 of the best. If those differ in a parameter, the data leave it open."
    return figure(
        "Where the searches ended",
        subtitle,
        {"data": {"values": records(fields)}, **in_rows(panels)},
        headings_of(settings),
    )
