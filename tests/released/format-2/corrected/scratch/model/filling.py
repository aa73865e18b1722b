from pathlib import Path


def simulate(rng, rate=0.1):
    settings = Path("settings.txt")
    settings.write_text(settings.read_text().replace("RATE", str(rate)))
    return {"used": float(settings.read_text()), "noise": rng.random()}
