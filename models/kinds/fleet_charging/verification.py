"""Checks a layout by driving every vehicle through the log and its sessions, without the search's arrays."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import accumulate
from typing import Any

import polars as pl

from ....schemas.outcome import Outcome
from ....schemas.study import Study
from ...common.audit import kpi_objections, mismatch, objective_objections
from ...scenarios.local_time import local_time
from .faults import in_driving_order, plan_faults
from .settings import FleetSettings

MINUTE = timedelta(minutes=1)
SLACK_KM = 1e-3
"""For a solver's tolerance, and for times that are stored in whole microseconds."""

Row = dict[str, Any]


def objections(study: Study[FleetSettings], outcome: Outcome) -> Iterator[str]:
    if faults := list(plan_faults(study, outcome.plan)):
        yield from map(str, faults)
        return
    settings, sessions = study.settings, outcome.tables["fleet_sessions"].sort("plug_utc")
    sites = {row["site"]: row for row in study.tables["sites"].to_dicts()}
    points = dict(outcome.plan.select("site", "points").rows())
    stops = _by_vehicle(in_driving_order(study.tables["stops"]))
    sessions_of = _by_vehicle(sessions)
    servable = {name: rows for name, rows in stops.items() if _is_servable(settings, rows, sites)}
    if set(servable) != set(outcome.tables["fleet_vehicles"].filter("servable")["vehicle"]):
        yield "The vehicles that are called servable are not those that can be served"
    for vehicle, rows in servable.items():
        yield from (f"Vehicle {vehicle!r} {each}" for each in _drive(settings, rows, sessions_of[vehicle]))
    yield from _crowding(study, sessions, points)
    energy_kwh = float(sessions["charged_km"].sum()) * settings.vehicles.kwh_per_km
    load = outcome.tables["fleet_load"]
    if abs(float(load["load_kw"].sum()) - energy_kwh) > 1e-6 * (load.height + energy_kwh):
        yield f"The hourly load does not add up to the sessions' {energy_kwh} kWh"
    stranded = _stranded_first_come(settings, servable, points)
    if stranded and settings.charging.size_for == "first_come":
        yield f"First come, first served, {stranded} vehicles run flat"
    figures = {"points": sum(points.values()), "stranded_first_come": stranded, "energy_kwh": energy_kwh}
    yield from kpi_objections(outcome, figures)
    cost = 0.0
    for name, count in points.items():
        kept = (sites[name]["points_now"] or 0) * (settings.charging.points_now == "keep")
        cost += sites[name]["site_cost"] * (count > 0 and not kept) + sites[name]["point_cost"] * (
            count - kept
        )
    yield from mismatch("The sum of the sites' costs", float(outcome.plan["cost"].sum()), cost)
    yield from objective_objections(outcome, cost)


def _by_vehicle(table: pl.DataFrame) -> dict[str, list[Row]]:
    rows = defaultdict(list)
    for row in table.iter_rows(named=True):
        rows[row["vehicle"]].append(row)
    return rows


def _is_servable(settings: FleetSettings, stops: list[Row], sites: dict[str, Row]) -> bool:
    vehicles = settings.vehicles
    level_km = vehicles.start_share * vehicles.range_km
    for stop in stops:
        level_km -= stop["km_before"]
        if level_km < -1e-7:
            return False
        if stop["site"] is not None and sites[stop["site"]]["max_points"] != 0:
            offered_km = settings.charging.km_per_minute * ((stop["depart"] - stop["arrive"]) / MINUTE)
            level_km = min(level_km + offered_km, vehicles.range_km)
    return level_km >= vehicles.end_share * vehicles.range_km - 1e-7


def _drive(settings: FleetSettings, stops: list[Row], sessions: list[Row]) -> Iterator[str]:
    vehicles, charging = settings.vehicles, settings.charging
    level_km, waiting = vehicles.start_share * vehicles.range_km, sessions[::-1]
    for stop in stops:
        level_km -= stop["km_before"]
        if level_km < -SLACK_KM:
            yield "runs flat"
            return
        free_from = stop["arrive"]
        while waiting and waiting[-1]["site"] == stop["site"] and waiting[-1]["unplug_utc"] <= stop["depart"]:
            session = waiting.pop()
            times = session["plug_utc"], session["unplug_utc"]
            if times[0] < free_from:
                yield "is plugged in outside its stops, or twice at once"
            is_held = charging.size_for == "schedule" and charging.plug_rule == "stay"
            if is_held and times != (stop["arrive"], stop["depart"]):
                yield "does not hold its point for a whole stop"
            gained_km = min(
                charging.km_per_minute * ((times[1] - times[0]) / MINUTE), vehicles.range_km - level_km
            )
            if abs(gained_km - session["charged_km"]) > SLACK_KM:
                yield f"gains {gained_km} km in a session, not {session['charged_km']}"
            level_km, free_from = level_km + gained_km, times[1]
    if waiting:
        yield "is plugged in outside its stops"
    if level_km < vehicles.end_share * vehicles.range_km - SLACK_KM:
        yield "ends with too little range"


def _crowding(study: Study[FleetSettings], sessions: pl.DataFrame, points: dict[str, int]) -> Iterator[str]:
    charging, changes = study.settings.charging, defaultdict(Counter)
    first = study.tables["stops"].drop_nulls("site").select(time_utc=pl.min("arrive"))
    clock = local_time(study.settings.timezone)
    midnight = first.select(pl.col("time_utc") - (clock - clock.dt.truncate("1d"))).item()
    slot = charging.slot_minutes * MINUTE
    for site, plug, unplug in sessions.select("site", "plug_utc", "unplug_utc").rows():
        if charging.size_for == "schedule" and charging.plug_rule == "slots":
            plug, unplug = (plug - midnight) // slot, -((midnight - unplug) // slot)
        changes[site][plug] += 1
        changes[site][unplug] -= 1
    for site, by_time in changes.items():
        if (most := max(accumulate(by_time[at] for at in sorted(by_time)))) > points.get(site, 0):
            yield f"Site {site!r} has {most} vehicles plugged in at once, and {points.get(site, 0)} points"


def _stranded_first_come(settings: FleetSettings, stops: dict[str, list[Row]], points: dict[str, int]) -> int:
    vehicles, charging = settings.vehicles, settings.charging
    visits, last_km = [], {}
    for vehicle, rows in stops.items():
        driven_km = 0.0
        for stop in rows:
            driven_km += stop["km_before"]
            if points.get(stop["site"]):
                visits.append((stop["arrive"], vehicle, stop["depart"], stop["site"], driven_km))
                driven_km = 0.0
        last_km[vehicle] = driven_km + vehicles.end_share * vehicles.range_km
    visits.sort(key=lambda visit: visit[:2])
    origin: datetime = visits[0][0] if visits else datetime.min
    level_km, stranded = dict.fromkeys(stops, vehicles.start_share * vehicles.range_km), set()
    free_at = {site: [0.0] * min(count, len(stops)) for site, count in points.items()}
    for arrive, vehicle, depart, site, driven_km in visits:
        if driven_km > level_km[vehicle] + 1e-7:
            stranded.add(vehicle)
        level_km[vehicle] = max(level_km[vehicle] - driven_km, 0)
        free_at[site].sort()
        begin, leave = max((arrive - origin) / MINUTE, free_at[site][0]), (depart - origin) / MINUTE
        minutes = min(leave - begin, (vehicles.range_km - level_km[vehicle]) / charging.km_per_minute)
        if minutes > 1e-9:
            level_km[vehicle] += minutes * charging.km_per_minute
            free_at[site][0] = leave if charging.first_come_unplugs == "at_departure" else begin + minutes
    return len(stranded | {vehicle for vehicle in stops if last_km[vehicle] > level_km[vehicle] + 1e-7})
