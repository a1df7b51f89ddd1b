"""Times fleet charging on generated logs. Name cases, such as taxis-200-7-20, to run only those."""

from datetime import UTC, datetime, timedelta

import numpy as np
from kind_runs import Aim, example, main, with_tables

from nightplan.models.kinds.fleet_charging.tables import Sites, Stops
from nightplan.schemas.study import Study

CASES = {
    "example": Aim(0, 5),
    "taxis-100-3-10": None,
    **dict.fromkeys(["taxis-200-7-20", "taxis-200-7-20-stay", "vans-200-7-20"], Aim(0.1, 30)),
    "taxis-200-7-20-first_come": None,
    "taxis-1500-7-40": None,
}
"""The fleet, its vehicles, days and sites. Vans also spend the nights at three depots, and charge slowly."""
RULES = {"stay": "charging.plug_rule=stay", "first_come": "charging.size_for=first_come"}
MONDAY = datetime(2024, 3, 4, tzinfo=UTC)


def study_of(case: str) -> Study:
    if case == "example":
        return example("fleet-charging", "solver.time_limit_s=5")
    fleet, vehicles, days, sites, *rule = case.split("-")
    random, rows = np.random.default_rng(0), []
    popularity = 1 / np.arange(1, int(sites) + 1)
    for vehicle in range(int(vehicles)):
        for day in range(int(days)):
            minute = 1440 * day + int(random.integers(360, 600))
            while minute < 1440 * day + 1080:
                km = int(random.integers(15, 60))
                arrive = minute + 2 * km
                minute = arrive + 15 + min(int(random.exponential(25)), 120)
                rows.append(
                    (vehicle, random.choice(int(sites), p=popularity / popularity.sum()), arrive, minute, km)
                )
            if fleet == "vans":
                rows.append((vehicle, vehicle % 3, minute + 20, 1440 * (day + 1) + 360, 10))
    stops = [
        (
            f"V{vehicle}",
            f"S{site}",
            MONDAY + timedelta(minutes=arrive),
            MONDAY + timedelta(minutes=depart),
            km,
        )
        for vehicle, site, arrive, depart, km in rows
    ]
    overrides = ["solver.time_limit_s=30", *(RULES[each] for each in rule)]
    overrides += ["charging.km_per_minute=1", "charging.slot_minutes=60"] * (fleet == "vans")
    return with_tables(
        example("fleet-charging", *overrides),
        stops=Stops.frame(stops),
        sites=Sites.frame([(f"S{site}", 20_000, 30_000, None, None) for site in range(int(sites))]),
    )


if __name__ == "__main__":
    main(CASES, study_of, ["servable_vehicles", "points", "stranded_first_come"])
