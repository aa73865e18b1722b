"""The epidemics without and with control, and the policies, of Arruda et al. (2022), written to figures/."""

from pathlib import Path

import matplotlib.pyplot as plt

import hpcepi

Path("figures").mkdir(exist_ok=True)
plt.style.use("tableau-colorblind10")
results = hpcepi.run("delhi")
PERCENT = 100 / 31_181_000

for r0 in (2.5, 3.5):
    figure, (free, policy) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    means = results.trajectories({"case": "uncontrolled", "r0": r0}).groupby("day")[list("SEIR")].mean()
    (PERCENT * means).plot(ax=free, style=["-", ":", "-", "--"], ylabel="% of the population", title="Without control")
    levels = results.extra("policy", {"case": "daily", "r0": r0}).query("percent <= 0.5")
    policy.plot(levels.percent, levels.control)
    policy.set(xlabel="E + I (% of the population)", ylabel="control", title="The optimal policy")
    figure.suptitle(f"R₀ = {r0}")
    figure.savefig(f"figures/arruda-2022-policy-{r0}.png", dpi=120)

    figure, panels = plt.subplots(2, 4, figsize=(14, 6), sharex=True, sharey="row", layout="constrained")
    for (people, control), case in zip(panels.T, ("daily", "weekly", "fortnightly", "monthly"), strict=True):
        by_day = results.trajectories({"case": case, "r0": r0}).groupby("day")
        for panel, series, scale in ((people, "E", PERCENT), (people, "I", PERCENT), (control, "control", 1)):
            low, high = (scale * by_day[series].quantile(level) for level in (0.025, 0.975))
            (line,) = panel.plot(scale * by_day[series].mean(), label=series)
            panel.fill_between(low.index, low, high, color=line.get_color(), alpha=0.25, lw=0)
        people.set_title(f"reviewed {case}")
        control.set_xlabel("day")
    panels[0, 0].set_ylabel("% of the population")
    panels[1, 0].set_ylabel("control")
    panels[0, 0].legend()
    figure.suptitle(f"R₀ = {r0}: the mean and the middle 95% of 100 runs")
    figure.savefig(f"figures/arruda-2022-control-{r0}.png", dpi=120)
