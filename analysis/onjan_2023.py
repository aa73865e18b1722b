"""Figures 2 to 5 of Onjan and Phetpradap (2023), written to figures/."""

from pathlib import Path

import matplotlib.pyplot as plt

import hpcepi

Path("figures").mkdir(exist_ok=True)
results, example = hpcepi.run("suqihr"), {"case": "example"}

curve = results.survival("spread_days", example)
figure, panel = plt.subplots(layout="constrained")
panel.step(curve.spread_days, curve.surviving, where="post")
panel.set(xlabel="day", ylabel="share of outbreaks that still spread", title="Example 5.1")
figure.savefig("figures/onjan-2.png", dpi=150)

days = results.trajectories(example)
figure, panels = plt.subplots(2, 3, figsize=(11, 6), layout="constrained")
for panel, series in zip(panels.flat, results.series, strict=True):
    runs = days.pivot(index="day", columns="replicate", values=series)
    panel.plot(runs, color="#0072B2", alpha=0.1, lw=0.6)
    panel.plot(runs.mean(axis="columns"), color="#D55E00")
    panel.set(xlabel="day", ylabel=f"{series} (people)")
figure.suptitle(f"Example 5.1: {days.replicate.nunique()} runs and their mean")
figure.savefig("figures/onjan-3.png", dpi=120)

means = hpcepi.run("suqihr-r0").table().pivot(index="point", columns="outcome", values="mean")
for number, outcome, label in ((4, "final_size", "mean final size (people)"), (5, "duration", "mean duration (days)")):
    figure, panel = plt.subplots(layout="constrained")
    panel.plot(means.r0, means[outcome], ".-")
    panel.set(xlabel="R₀", ylabel=label)
    figure.savefig(f"figures/onjan-{number}.png", dpi=150)
