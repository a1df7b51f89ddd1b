"""A fleet study as arrays. Times are minutes since the local midnight before the first stop."""

from dataclasses import dataclass
from datetime import datetime, time
from functools import cached_property
from typing import NamedTuple

import numpy as np
import polars as pl

from ....schemas.study import Study
from ...scenarios.local_time import local_time
from .faults import in_driving_order
from .settings import FleetSettings
from .tables import MAX_POINTS

TOLERANCE_KM = 1e-7


class Log(NamedTuple):
    """The rows of the servable vehicles. Each vehicle ends with a drive as long as the range it must keep."""

    first_row: np.ndarray
    """By vehicle, with one more entry for the end."""
    vehicle: np.ndarray
    km: np.ndarray
    site: np.ndarray
    """-1 where the vehicle cannot charge."""
    arrive: np.ndarray
    depart: np.ndarray
    range_km: float
    start_km: float
    km_per_minute: float


class Chances(NamedTuple):
    """A chance to charge is one slot of a stop, or a whole stop. They are in the order of the log's rows.

    A moment is a site's slot, or an arrival there: a time at which its plugs must not outnumber its points.
    """

    first_chance: np.ndarray
    """By row, with one more entry for the end."""
    row: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    km: np.ndarray
    first_moment: np.ndarray
    end_moment: np.ndarray
    moment_site: np.ndarray


class Charges(NamedTuple):
    """Times at a point: the log's row, the minutes of plugging and unplugging, and the range gained."""

    row: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    km: np.ndarray


@dataclass(frozen=True)
class Fleet:
    settings: FleetSettings
    sites: list[str]
    site_cost: np.ndarray
    point_cost: np.ndarray
    points_now: np.ndarray
    max_points: np.ndarray
    vehicles: pl.DataFrame
    """`vehicle`, `driven_km` and `servable`. The log numbers the servable ones in this order."""
    log: Log
    origin: datetime
    span: tuple[datetime, datetime]
    """The first arrival and the last departure."""

    @cached_property
    def kept(self) -> np.ndarray:
        """Points that stay, and cost nothing."""
        return self.points_now * (self.settings.charging.points_now == "keep")

    @property
    def max_sites(self) -> int:
        most = self.settings.charging.max_sites
        return len(self.sites) if most is None else most

    @cached_property
    def opening_cost(self) -> np.ndarray:
        return self.site_cost * (self.kept == 0)

    def costs(self, points: np.ndarray) -> np.ndarray:
        return self.opening_cost * (points > 0) + self.point_cost * np.maximum(points - self.kept, 0)

    def cost(self, points: np.ndarray) -> float:
        return float(self.costs(points).sum())

    @cached_property
    def busiest_moment(self) -> np.ndarray:
        """By site: the most vehicles parked there at once."""
        log, most = self.log, np.zeros(len(self.sites), dtype=np.int64)
        for site in range(len(self.sites)):
            arrive, depart = np.sort(log.arrive[log.site == site]), np.sort(log.depart[log.site == site])
            present = np.arange(1, len(arrive) + 1) - np.searchsorted(depart, arrive, side="right")
            most[site] = present.max(initial=0)
        return most

    @cached_property
    def most_points(self) -> np.ndarray:
        """By site: more points than these are not allowed, or would never be used."""
        useful = self.busiest_moment.copy()
        if self.settings.charging.size_for == "schedule" and self.settings.charging.plug_rule == "slots":
            np.maximum.at(useful, self.chances.moment_site, np.bincount(self.chances.first_moment))
        return np.maximum(np.minimum(useful, self.max_points), self.kept)

    @cached_property
    def chances(self) -> Chances:
        log, charging = self.log, self.settings.charging
        row = np.flatnonzero(log.site >= 0)
        if charging.plug_rule == "slots":
            row, begin, end, slot = _slots(log, row, charging.slot_minutes)
            stride = slot.max(initial=0) + 1
            moments, first = np.unique(log.site[row] * stride + slot, return_inverse=True)
            last = first + 1
        else:
            begin, end = log.arrive[row], log.depart[row]
            times = np.unique(np.concatenate([begin, end]))
            stride = len(times) + 1
            arrivals, departures = (log.site[row] * stride + times.searchsorted(at) for at in (begin, end))
            moments = np.unique(arrivals)
            first, last = moments.searchsorted(arrivals), moments.searchsorted(departures)
        first_chance = row.searchsorted(np.arange(len(log.km) + 1))
        km = log.km_per_minute * (end - begin)
        return Chances(first_chance, row, begin, end, km, first, last, moments // stride)


def _slots(log: Log, stops: np.ndarray, minutes: int) -> tuple[np.ndarray, ...]:
    first = np.floor(log.arrive[stops] / minutes).astype(np.int64)
    counts = np.ceil(log.depart[stops] / minutes).astype(np.int64) - first
    row = np.repeat(stops, counts)
    slot = np.arange(len(row)) + np.repeat(first - (counts.cumsum() - counts), counts)
    begin, end = (
        np.maximum(log.arrive[row], slot * minutes),
        np.minimum(log.depart[row], (slot + 1) * minutes),
    )
    return row, begin, end, slot


def fleet_of(study: Study[FleetSettings]) -> Fleet:
    settings, sites = study.settings, study.tables["sites"].sort("site")
    stops = in_driving_order(study.tables["stops"])
    first, last = stops.drop_nulls("site").select(pl.min("arrive"), pl.max("depart")).row(0)
    clock = pl.DataFrame({"time_utc": [first]}).select(local_time(settings.timezone)).item()
    origin = first - (clock - datetime.combine(clock.date(), time.min))
    max_points = sites["max_points"].fill_null(MAX_POINTS).to_numpy()
    number = {name: index for index, name in enumerate(sites["site"]) if max_points[index]}
    rows = stops.select(
        "vehicle",
        ((pl.col("arrive", "depart") - origin).dt.total_microseconds() / 60e6).fill_null(0),
        km="km_before",
        site=pl.when(pl.col("depart") > pl.col("arrive"))
        .then(pl.col("site").replace_strict(number, default=-1, return_dtype=pl.Int64))
        .otherwise(-1),
    )
    vehicles = rows.group_by("vehicle", maintain_order=True).agg(driven_km=pl.sum("km"))
    reserve_km = settings.vehicles.end_share * settings.vehicles.range_km
    ends = vehicles.select("vehicle", arrive=0.0, depart=0.0, km=reserve_km, site=-1)
    rows = pl.concat([rows, ends], how="vertical_relaxed").sort("vehicle", maintain_order=True)
    failures = lacking_sites(_log(rows, settings), np.ones(sites.height, dtype=bool))
    vehicles = vehicles.with_columns(servable=~pl.int_range(pl.len()).is_in(list(failures)))
    return Fleet(
        settings,
        sites["site"].to_list(),
        sites["site_cost"].to_numpy(),
        sites["point_cost"].to_numpy(),
        sites["points_now"].fill_null(0).to_numpy(),
        max_points,
        vehicles,
        _log(rows.join(vehicles.filter("servable"), "vehicle", "semi", maintain_order="left"), settings),
        origin,
        (first, last),
    )


def _log(rows: pl.DataFrame, settings: FleetSettings) -> Log:
    vehicle = rows["vehicle"].rle_id().to_numpy().astype(np.int64)
    return Log(
        vehicle.searchsorted(np.arange(vehicle.max(initial=-1) + 2)),
        vehicle,
        np.array(rows["km"], dtype=np.float64),
        np.array(rows["site"], dtype=np.int64),
        np.array(rows["arrive"], dtype=np.float64),
        np.array(rows["depart"], dtype=np.float64),
        float(settings.vehicles.range_km),
        float(settings.vehicles.start_share * settings.vehicles.range_km),
        float(settings.charging.km_per_minute),
    )


def lacking_sites(log: Log, is_open: np.ndarray) -> dict[int, frozenset[int]]:
    """The vehicles that run flat although they charge throughout every stop at an open site.

    Each comes with the closed sites at which it stood since it was last full. One of those must open.
    """
    km, sites, opened = log.km.tolist(), log.site.tolist(), is_open.tolist()
    offered_km = (log.km_per_minute * (log.depart - log.arrive)).tolist()
    lacking = {}
    for vehicle in range(len(log.first_row) - 1):
        level_km, closed = log.start_km, set()
        for row in range(log.first_row[vehicle], log.first_row[vehicle + 1]):
            level_km -= km[row]
            if level_km < -TOLERANCE_KM:
                lacking[vehicle] = frozenset(closed)
                break
            if sites[row] >= 0 and opened[sites[row]]:
                level_km += offered_km[row]
            elif sites[row] >= 0:
                closed.add(sites[row])
            if level_km >= log.range_km:
                level_km, closed = log.range_km, set()
    return lacking


def charges_of(fleet: Fleet, plugged: np.ndarray) -> Charges:
    """The chances that are taken, joined where they follow each other within a stop."""
    log, chances = fleet.log, fleet.chances
    driven_km, found = log.km.cumsum(), []
    vehicle, level_km, odometer_km = -1, 0.0, 0.0
    for chance in np.flatnonzero(plugged):
        row, begin, end = chances.row[chance], chances.begin[chance], chances.end[chance]
        if log.vehicle[row] != vehicle:
            vehicle, level_km = log.vehicle[row], log.start_km
            odometer_km = driven_km[log.first_row[vehicle]] - log.km[log.first_row[vehicle]]
        level_km, odometer_km = level_km - (driven_km[row] - odometer_km), driven_km[row]
        gained_km = min(chances.km[chance], log.range_km - level_km)
        level_km += gained_km
        if found and found[-1][0] == row and found[-1][2] == begin:
            found[-1][2:] = end, found[-1][3] + gained_km
        elif gained_km > 0:
            found.append([row, begin, end, gained_km])
    rows, begins, ends, kms = np.array(found).reshape(-1, 4).T
    return Charges(rows.astype(np.int64), begins, ends, kms)
