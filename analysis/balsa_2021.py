"""Figures 2 to 7 of Balsa et al. (2021), written to figures/. It runs what results/ does not hold yet."""

from pathlib import Path

import matplotlib.pyplot as plt

import hpcepi

Path("figures").mkdir(exist_ok=True)
results = hpcepi.run("seiqrd")
OUTCOMES = {
    "infected": "infected (people)",
    "peak_infectious": "most infectious at once (people)",
    "duration": "duration (days)",
    "peak_day": "day of the peak",
}

for number, among, title in ((2, {}, "All runs"), (3, {"major": 1}, "Major outbreaks")):
    runs = results.raw({"quarantine": 0, "vaccination": 0} | among)
    figure, panels = plt.subplots(2, 2, figsize=(9, 6), layout="constrained")
    for panel, (outcome, label) in zip(panels.flat, OUTCOMES.items(), strict=True):
        panel.hist(runs[outcome], bins=40)
        panel.set(xlabel=label, ylabel="runs")
    figure.suptitle(f"{title} without quarantine or vaccination ({len(runs):,})")
    figure.savefig(f"figures/balsa-{number}.png", dpi=150)

# Two of figure 4's rates are off the grid. The other three give the very runs of the full study.
study = {"model": "seiqrd", "replicates": 10_000, "seed": 1, "parameters": {"periods": "published"}}
by_rate = hpcepi.run(study | {"sweep": {"quarantine": [0, 0.05, 0.1, 0.15, 0.2]}}, "results/seiqrd-figure-4")
figure, panels = plt.subplots(1, 5, figsize=(14, 3), sharey=True, layout="constrained")
for panel, (rate, bins) in zip(panels, by_rate.histogram("infected").groupby("quarantine"), strict=True):
    panel.bar(bins.bin_left, bins.bin_count, bins.bin_right - bins.bin_left, align="edge")
    panel.set(title=f"quarantine {rate:g} a day", xlabel="infected (people)")
panels[0].set_ylabel("runs")
figure.savefig("figures/balsa-4.png", dpi=150)

means = results.dataset(["major", "infected", "vaccinated"]).mean("replicate")
for number, outcome, label in (
    (5, "major", "probability of a major outbreak"),
    (6, "infected", "mean infected (people)"),
):
    figure, panel = plt.subplots(figsize=(6.4, 4.6), layout="constrained")
    means[outcome].plot(ax=panel, x="vaccination", y="quarantine", cbar_kwargs={"label": label})
    panel.set(
        xlabel="vaccination (chance a day)", ylabel="quarantine (chance a day)", yticks=[0, 0.04, 0.08, 0.12, 0.16, 0.2]
    )
    figure.savefig(f"figures/balsa-{number}.png", dpi=150)

figure, panel = plt.subplots(layout="constrained")
panel.plot(means.vaccination, means.vaccinated.sel(quarantine=0), "o-")
panel.set(xlabel="vaccination (chance a day)", ylabel="mean vaccinated (people)", title="Without quarantine")
figure.savefig("figures/balsa-7.png", dpi=150)
