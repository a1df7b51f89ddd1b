"""What can be wrong between a swap study's settings and tables, and between them and a given plan."""

from collections.abc import Iterator
from datetime import timedelta

import polars as pl

from ....schemas.errors import Fault
from ....schemas.study import Study
from ....schemas.tables import SOURCE_ROW
from ...common.ids import repeated_ids, unknown_ids
from ...common.words import listed
from ...scenarios.local_time import local_time
from .problem import Network, network_of
from .settings import SwapSettings

GOAL_KEYS = (["spares"], ["target_fill_rate"], ["battery_cost", "late_penalty", "battery_life_hours"])
MOST_CHARGING = 20_000
"""Batteries on charge at one station, in the mean over its busiest hour."""
LONGEST_PAUSE = timedelta(days=366)
"""Between two swaps. A longer one comes from a mistyped or missing date."""


def input_faults(study: Study[SwapSettings]) -> Iterator[Fault]:
    yield from _setting_faults(study.settings)
    faults = [*repeated_ids(study, "stations", "station"), *_profile_faults(study)]
    if (stations := study.tables.get("stations")) is not None:
        for table in ("swaps", "day_profile"):
            faults += unknown_ids(study, table, "station", set(stations["station"]), "the stations")
    named = [name for name, path in study.settings.tables if path is not None]
    if not faults and named and all(name in study.tables for name in named):
        faults = list(_gaps(study)) or list(_size_faults(network_of(study)))
    yield from faults


def _setting_faults(settings: SwapSettings) -> Iterator[Fault]:
    files, goal = settings.tables, settings.goal
    if all(path is None for _, path in files):
        yield Fault("tables", "no file gives the arrivals", "Set tables.stations or tables.swaps")
    if files.swaps is not None and files.day_profile is not None:
        yield Fault("tables.day_profile", "the log already gives the time of day", "Remove one of the two")
    if settings.service.window_minutes < 0:
        problem = "the swap alone takes longer than the promised wait"
        yield Fault("service.swap_minutes", problem, "Raise service.wait_minutes")
    if (given := [key for key, value in goal if value is not None]) not in GOAL_KEYS:
        cure = (
            "Give either spares, or target_fill_rate, or battery_cost with late_penalty and "
            "battery_life_hours. To replace the section, use --set 'goal={target_fill_rate=0.95}'"
        )
        yield Fault("goal", f"it has {listed(given) or 'no key'}", cure)


def _profile_faults(study: Study[SwapSettings]) -> Iterator[Fault]:
    if (profile := study.tables.get("day_profile")) is None:
        return
    yield from repeated_ids(study, "day_profile", "station", "hour")
    for (station,), rows in profile.group_by("station", maintain_order=True):
        whose = "the profile" if station is None else f"station {station!r}"
        if missing := sorted(set(range(24)) - set(rows["hour"])):
            problem = f"{whose} has no row for hour {listed(missing)}"
            yield Fault(study.place("day_profile"), problem, "Add the rows, with 0 where nobody comes")
        elif station is None and not rows["arrivals_per_hour"].sum():
            yield Fault(study.place("day_profile"), "nobody arrives in any hour", "Correct the rates")


def _gaps(study: Study[SwapSettings]) -> Iterator[Fault]:
    """Each station needs a rate and a charge time from somewhere."""
    tables, charging = study.tables, study.settings.charging
    log, stations = tables.get("swaps"), tables.get("stations")
    if log is not None:
        yield from _log_faults(study)
    if stations is not None and log is None:
        profiled = tables["day_profile"]["station"].drop_nulls().to_list() if "day_profile" in tables else []
        lacking = stations.filter(pl.col("arrivals_per_hour").is_null() & ~pl.col("station").is_in(profiled))
        for row in lacking.head(10).to_dicts():
            place = study.place("stations", row.get(SOURCE_ROW))
            yield Fault(place, "arrivals_per_hour is missing", "Fill it in, or give a log as tables.swaps")
    is_logged = log is not None and charging.use_logged and log["charge_minutes"].count() > 0
    has_own = stations is not None and not stations["charge_minutes"].has_nulls()
    if charging.mean_minutes is None and not is_logged and not has_own:
        cure = "Set it, or give charge_minutes for every station or in the log"
        yield Fault("charging.mean_minutes", "the charge time is not given", cure)


def _log_faults(study: Study[SwapSettings]) -> Iterator[Fault]:
    place, times = study.place("swaps"), study.tables["swaps"]["time"].sort()
    clock = times.to_frame("time_utc").select(local_time(study.settings.timezone)).to_series()
    if times[-1] - times[0] < timedelta(hours=1):
        yield Fault(place, "the log covers less than an hour", "Give whole days")
    elif clock.dt.time().n_unique() == 1:
        cure = "Give the time of each swap, or give mean rates in tables.stations"
        yield Fault(place, "every swap has the same time of day", cure)
    for index in (times.diff() > LONGEST_PAUSE).arg_true().head(10):
        problem = f"there is no swap between {clock[index - 1]:%Y-%m-%d} and {clock[index]:%Y-%m-%d}"
        yield Fault(place, problem, "Correct the dates, or remove the rows on one side")


def _size_faults(network: Network) -> Iterator[Fault]:
    if not network.arrivals_per_hour.sum():
        yield Fault("tables", "no station has any arrivals", "Correct the rates")
    window = network.settings.service.window_minutes
    for station in network.stations:
        if station.rates.max() / 60 * max(station.charge.excess(0), min(window, 600)) > MOST_CHARGING:
            problem = f"more than {MOST_CHARGING:,} batteries would be charging at once"
            yield Fault(
                f"station {station.name!r}", problem, "Check that rates are hourly and times in minutes"
            )


def plan_faults(study: Study[SwapSettings], network: Network, plan: pl.DataFrame) -> Iterator[Fault]:
    goal, caps = study.settings.goal, {station.name: station.max_spares for station in network.stations}
    yield from repeated_ids(study, "plan", "station", rows=plan)
    yield from unknown_ids(study, "plan", "station", caps, "the stations", plan)
    for row in plan.to_dicts():
        if (most := caps.get(row["station"])) is not None and row["spares"] > most:
            problem = f"station {row['station']!r} has {row['spares']:,} spares"
            yield Fault(
                study.place("plan", row.get(SOURCE_ROW)), problem, f"Keep to its max_spares of {most:,}"
            )
    if goal.question == "best_service" and (total := plan["spares"].sum()) > (goal.spares or 0):
        problem = f"the plan has {total:,} spares, but goal.spares is {goal.spares:,}"
        yield Fault(study.place("plan"), problem, "Change one of the two")
