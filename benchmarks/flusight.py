"""Forecast the 52 places of the US FluSight hub with the model of the example `flu`, and write the hub's files.

    python benchmarks/flusight.py HUB OUT --as-of 2024-01-06 2024-01-13

HUB is a clone of cdcepi/FluSight-forecast-hub, of which only the locations and the archive of target data are read.
A date without a vintage is forecast from the newest one before it.
"""

import argparse
import os
import shutil
import tempfile
import tomllib
from datetime import date
from itertools import groupby
from pathlib import Path

import hpcepi
from hpcepi.helpers.shipped import shipped_files

VINTAGE = "target-hospital-admissions_{as_of}.csv"
PARTICLES = 15_000
FIRST_FORECAST = (9, 15)  # the month and day from which a season has rows enough


def season_of(day):
    return day.year if (day.month, day.day) >= FIRST_FORECAST else day.year - 1


def list_vintages(archive):
    before, after = VINTAGE.split("{as_of}")
    paths = archive.glob(f"{before}????-??-??{after}")
    return {date.fromisoformat(path.name.removeprefix(before).removesuffix(after)): path for path in paths}


def make_study(locations, vintages, dates, particles):
    """The example, with the hub's files and the dates of one season."""
    study = tomllib.loads(shipped_files("jobs")["flu"].read_text())
    year = season_of(dates[0])
    study["forecast"]["as_of"] = dates
    study["filter"]["particles"] = particles
    study["sweep"]["location"] |= {"file": str(locations), "where": {"location": {"not": ["US"]}}}
    study["model"]["start"] = date(year, 8, 1)
    study["model"]["inputs"]["people"]["file"] = str(locations)
    study["model"]["inputs"]["nation"] |= {"file": str(locations), "where": {"location": "US"}}
    for table in study["data"]:
        table |= {"file": str(vintages / VINTAGE), "from": date(year, 9, 1), "period": 7, "negative": "missing"}
        table |= {"cumulative": False, "absent": "missing"}
    study["data"][1]["where"] = {"location": "US"}
    return study


def with_stale_vintage(vintages, day, folder):
    """Return a folder of the vintages up to this day, in which the newest stands for the day itself."""
    earlier = sorted(one for one in vintages if one < day)
    if not earlier:
        raise SystemExit(f"There is no vintage of {day} or an earlier date.")
    print(f"There is no vintage of {day}, so that of {earlier[-1]} serves.")
    folder.mkdir()
    for named, own in zip([*earlier[:-1], day], earlier, strict=True):
        shutil.copy(vintages[own], folder / VINTAGE.format(as_of=named))
    return folder


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("hub", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--as-of", type=date.fromisoformat, nargs="+", action="extend", required=True, metavar="DATE")
    parser.add_argument("--particles", type=int, default=PARTICLES)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    locations = arguments.hub.absolute() / "auxiliary-data" / "locations.csv"
    archive = locations.with_name("target-data-archive")
    vintages = list_vintages(archive)
    dates = sorted(set(arguments.as_of))

    with tempfile.TemporaryDirectory() as scratch:
        rounds = [(archive, list(own)) for _, own in groupby([day for day in dates if day in vintages], season_of)]
        for day in (day for day in dates if day not in vintages):
            rounds.append((with_stale_vintage(vintages, day, Path(scratch, str(day))), [day]))
        for folder, own in rounds:
            study = make_study(locations, folder, own, arguments.particles)
            results = hpcepi.run(study, Path(scratch, f"results-{own[0]}"), workers=arguments.workers, quiet=True)
            paths = results.export(arguments.out)
            print(f"The forecasts as of {own[-1]} are written.", flush=True)
    print(f"The files are in {paths[0].parent}. Each date took {sum(os.times()[:4]) / len(dates):.0f} CPU seconds.")


if __name__ == "__main__":
    main()
