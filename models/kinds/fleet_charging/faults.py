"""What can be wrong between the stop log and the sites, and between them and a given plan."""

from collections.abc import Iterator
from itertools import islice

import polars as pl

from ....schemas.errors import Fault
from ....schemas.study import Study
from ....schemas.tables import SOURCE_ROW
from ...common.ids import repeated_ids, unknown_ids
from ...common.words import counted
from .settings import FleetSettings

MAX_CHANCES = 20_000_000
MAX_LOG_DAYS = 1_100
SHOWN_ROWS = 20


def input_faults(study: Study[FleetSettings]) -> Iterator[Fault]:
    yield from repeated_ids(study, "sites", "site")
    if (sites := study.tables.get("sites")) is not None:
        yield from unknown_ids(study, "stops", "site", set(sites["site"]), "the sites")
        for row in sites.filter(pl.col("points_now") > pl.col("max_points")).to_dicts():
            problem = f"points_now is {row['points_now']}, above max_points of {row['max_points']}"
            yield Fault(study.place("sites", row.get(SOURCE_ROW)), problem, "Correct one of the two")
        charging, used = study.settings.charging, sites.filter(pl.col("points_now") > 0).height
        if charging.points_now == "keep" and charging.max_sites is not None and used > charging.max_sites:
            cure = 'Raise it, or set charging.points_now = "compare"'
            yield Fault("charging.max_sites", f"points_now already takes {counted(used, 'site')}", cure)
    if "stops" in study.tables:
        yield from islice(_time_faults(study), SHOWN_ROWS)
        yield from _size_faults(study)


def in_driving_order(stops: pl.DataFrame) -> pl.DataFrame:
    """By vehicle and time. A row without times stays behind the vehicle's row above it."""
    when = pl.coalesce("arrive", "depart").forward_fill().over("vehicle")
    return stops.sort("vehicle", when, maintain_order=True)


def _time_faults(study: Study[FleetSettings]) -> Iterator[Fault]:
    stops = study.tables["stops"]
    when = pl.coalesce("arrive", "depart")
    steps_back = (when < when.forward_fill().shift()).any().over("vehicle")
    for row in stops.filter(steps_back & when.is_null()).to_dicts():
        problem = f"the row has no time, and the rows of vehicle {row['vehicle']!r} are not in order of time"
        yield Fault(study.place("stops", row.get(SOURCE_ROW)), problem, "Sort them, or give it an arrival")
    left = pl.col("depart").forward_fill().shift().over("vehicle")
    for row in in_driving_order(stops).with_columns(left=left).iter_rows(named=True):
        place, arrive, depart = study.place("stops", row.get(SOURCE_ROW)), row["arrive"], row["depart"]
        if row["site"] is not None and None in (arrive, depart):
            yield Fault(place, "a stop at a site needs arrive and depart", "Fill them in, or clear the site")
        elif arrive and depart and depart < arrive:
            yield Fault(place, "the vehicle departs before it arrives", "Correct the times")
        elif arrive and row["left"] and arrive < row["left"]:
            problem = f"vehicle {row['vehicle']!r} arrives before it has left its last stop"
            yield Fault(place, problem, "Correct the times, or remove a repeated row")


def _size_faults(study: Study[FleetSettings]) -> Iterator[Fault]:
    charging, place = study.settings.charging, study.place("stops")
    stops = study.tables["stops"].drop_nulls(["site", "arrive", "depart"])
    if stops.is_empty():
        yield Fault(place, "no row is a stop at a site", "Give the columns site, arrive and depart")
        return
    first, last = stops.select(pl.min("arrive"), pl.max("depart")).row(0)
    minutes = stops.select((pl.col("depart") - pl.col("arrive")).dt.total_minutes().sum()).item()
    if (last - first).days > MAX_LOG_DAYS:
        problem = f"the log runs from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
        yield Fault(place, problem, f"Correct the dates, or keep to {MAX_LOG_DAYS:,} days")
    elif charging.plug_rule == "slots" and minutes / charging.slot_minutes > MAX_CHANCES:
        problem = f"the stops hold more than {MAX_CHANCES:,} slots"
        yield Fault(place, problem, "Raise charging.slot_minutes, or shorten the log")


def plan_faults(study: Study[FleetSettings], plan: pl.DataFrame) -> Iterator[Fault]:
    charging, sites = study.settings.charging, study.tables["sites"]
    yield from repeated_ids(study, "plan", "site", rows=plan)
    yield from unknown_ids(study, "plan", "site", set(sites["site"]), "the sites", plan)
    points, place = dict(plan.select("site", "points").rows()), study.place("plan")
    for site, most, now in sites.select("site", "max_points", "points_now").rows():
        count = points.get(site, 0)
        if most is not None and count > most:
            yield Fault(place, f"site {site!r} has {count} points", f"Keep to its max_points of {most}")
        if charging.points_now == "keep" and count < (now or 0):
            problem = f"site {site!r} has {count} points, but {now} are there today"
            yield Fault(place, problem, 'Count them in, or set charging.points_now = "compare"')
    used = sum(count > 0 for count in points.values())
    if charging.max_sites is not None and used > charging.max_sites:
        yield Fault(place, f"{used} sites have points", f"Keep to charging.max_sites of {charging.max_sites}")
