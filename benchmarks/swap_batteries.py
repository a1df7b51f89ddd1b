"""Times swap batteries. Name cases, such as steady-250, to run only those."""

import polars as pl
from kind_runs import Aim, example, main, with_tables

from nightplan.models.kinds.swap_batteries.tables import Stations
from nightplan.schemas.study import Study

CASES = {"steady-250": Aim(0, 5), "profile-250": Aim(0, 5), "steady-2000": None}
"""Steady arrivals or the example's day profile, and the stations. They repeat those of the example."""


def study_of(case: str) -> Study:
    arrivals, stations = case.split("-")
    profile = ["tables.day_profile=day_profile.csv"] * (arrivals == "profile")
    study = example("swap-batteries", f"goal.spares={36 * int(stations)}", *profile)
    rates: pl.Series = study.tables["stations"]["arrivals_per_hour"]
    rows = [(f"S{index:04}", rates[index % len(rates)]) for index in range(int(stations))]
    return with_tables(study, stations=Stations.frame(rows))


if __name__ == "__main__":
    main(CASES, study_of, ["spares", "empty_stations"])
