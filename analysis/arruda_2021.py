"""Figures 3 to 16 of Arruda et al. (2021), written to figures/: one run of each case, or medians for H to K."""

from pathlib import Path

import matplotlib.pyplot as plt

import hpcepi

Path("figures").mkdir(exist_ok=True)
plt.style.use("tableau-colorblind10")
results = hpcepi.run("queue")


def course(case):
    days = results.trajectories({"case": case})
    return (days if case in "HIJK" else days[days.replicate == 0]).groupby("day")[results.series].median()


for number, case in enumerate(results.points.case, 3):
    days = course(case)
    figure, (people, control) = plt.subplots(
        2, figsize=(7, 5.5), sharex=True, height_ratios=(2, 1), layout="constrained"
    )
    (100 * days[list("SEIR")] / 217e6).plot(ax=people, style=["-", ":", "-", "--"], ylabel="% of the population")
    days.control.plot(ax=control, color="black", ylabel="control", ylim=(-0.05, 1.05))
    people.set_title(f"Case {case}: {'the median of 100 runs' if case in 'HIJK' else 'one run'}")
    figure.savefig(f"figures/arruda-2021-{number}.png", dpi=120)
    plt.close(figure)

figure, (total, each) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for case, style in (("L", "o-"), ("M", "s--")):
    locked = course(case).control
    lengths = locked.groupby((locked.diff() > 0).cumsum()).sum()[1:]
    total.plot(locked.cumsum(), style[1:], label=f"case {case}")
    each.plot(lengths, style)
total.set(xlabel="day", ylabel="time in lockdown so far (days)")
each.set(xlabel="lockdown", ylabel="length (days)")
total.legend()
figure.savefig("figures/arruda-2021-16.png", dpi=120)
