"""Many cheap points, the report of the full SEIQRD study, and what common random numbers save."""

from harness import HPCEPI, measure, scratch, show, show_machine

import hpcepi

MANY = """
model = "seiqrd"
replicates = 10
parameters = { population = 500 }
sample = { method = "lhs", points = 100_000, ranges = { beta = [0.2, 0.7], quarantine = [0, 0.2] } }
"""
PAIRS = {
    "seiqrd": ({}, "quarantine", [0.02, 0.04], "infected"),
    "seihrd": ({"sigma": 0.1}, "kappa", [0.1082, 0.12], "cases"),
    "queue": ({"policy": "target", "start_day": 91}, "target", [0.95, 0.9], "removed"),
    "suqihr": ({"quarantine": 0.1}, "theta", [0.8, 0.82], "final_size"),
}

show_machine()
with scratch() as folder:
    (folder / "many.toml").write_text(MANY)
    measure(HPCEPI, "run", "seiqrd", "-o", folder / "seiqrd")
    cost = measure(HPCEPI, "run", folder / "many.toml", "-o", folder / "many", "--workers", 2)
    show("100,000 points of 10 replicates, run and gathered", cost.wall, "s", at_most=60)
    show("their files", sum(path.is_file() for path in (folder / "many").rglob("*")), at_most=300)
    show("their largest process", cost.megabytes, "MB")
    show("the report of the SEIQRD study", measure(HPCEPI, "report", folder / "seiqrd").wall, "s", at_most=20)
    show("its page", (folder / "seiqrd/report.html").stat().st_size / 1e6, "MB", at_most=15)

    for model, (fixed, name, values, outcome) in PAIRS.items():
        study = {"model": model, "replicates": 10_000, "common_random_numbers": True}
        results = hpcepi.run(
            study | {"parameters": fixed, "sweep": {name: values}}, folder / f"paired-{model}", quiet=True
        )
        saved = results.difference(1, 0).set_index("outcome").variance_saved[outcome]
        show(f"variance saved: {model}, {outcome}, {name} {values[0]} to {values[1]}", 100 * saved, "%")
