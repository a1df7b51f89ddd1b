"""The stations of a swap study, each with its arrivals by the hour of the day and its charge time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from ....schemas.study import Study
from ...common.words import listed
from ...scenarios.local_time import HOURS_PER_DAY, local_time
from .charge_times import ChargeTime, Logged, Normal
from .settings import SwapSettings
from .tables import DayProfile, Stations, Swaps

LEAST_OWN_CHARGES = 30
"""A station with fewer logged charge times takes those of all stations."""
BUSY_SWAPS_PER_DAY = 10
"""Where a station or the whole log usually has so many, a day without a swap is a closure or a gap."""
SHORT_LOG_DAYS = 7
ONLY_STATION = "station"
"""The name of the one station of a study that has nothing but a day profile."""


@dataclass(frozen=True, eq=False)
class Station:
    name: str
    rates: np.ndarray
    """Arrivals in each local hour of the day."""
    charge: ChargeTime
    max_spares: int | None = None
    spares_now: int | None = None
    swaps: pl.DataFrame | None = None
    """Its rows of the log, in order of time."""

    @property
    def is_steady(self) -> bool:
        return bool((self.rates == self.rates[0]).all())

    def at_mean_rate(self) -> "Station":
        return replace(self, rates=np.full(HOURS_PER_DAY, self.rates.mean()))


@dataclass(frozen=True)
class Network:
    settings: SwapSettings
    stations: list[Station]
    notes: list[str]
    """What was assumed in reading the log."""

    @cached_property
    def arrivals_per_hour(self) -> np.ndarray:
        return np.array([station.rates.mean() for station in self.stations])

    @cached_property
    def weights(self) -> np.ndarray:
        """Each station's share of the customers."""
        return self.arrivals_per_hour / self.arrivals_per_hour.sum()

    @cached_property
    def hourly_arrivals(self) -> np.ndarray:
        return np.sum([station.rates for station in self.stations], axis=0)

    @property
    def is_steady(self) -> bool:
        return all(station.is_steady for station in self.stations)

    def objective(self, spares: np.ndarray | int, fill_rate: np.ndarray | float) -> np.ndarray | float:
        goal = self.settings.goal
        if goal.question == "best_service":
            return 100 * (1 - fill_rate)
        if goal.question == "fewest_spares":
            return 1.0 * spares
        per_open_hour = self.hourly_arrivals.sum() / np.count_nonzero(self.hourly_arrivals)
        late = per_open_hour * (goal.battery_life_hours or 0) * (1 - fill_rate)
        return (goal.battery_cost or 0) * spares + (goal.late_penalty or 0) * late


def network_of(study: Study[SwapSettings]) -> Network:
    settings, charging = study.settings, study.settings.charging
    log = study.tables.get("swaps", Swaps.frame()).sort("time", maintain_order=True)
    own_rates, notes = _logged_rates(log, settings.timezone) if log.height else ({}, [])
    for (name,), rows in study.tables.get("day_profile", DayProfile.frame()).group_by("station"):
        own_rates[name] = rows.sort("hour")["arrivals_per_hour"].to_numpy()
    shape = own_rates.pop(
        None, np.sum([*own_rates.values()], axis=0) if log.height else np.ones(HOURS_PER_DAY)
    )
    table = study.tables.get("stations")
    if table is None:
        own_rates = own_rates or {ONLY_STATION: shape}
        table = Stations.frame([(name,) for name in own_rates])
    swaps = {name: rows for (name,), rows in log.group_by("station")}
    pooled = _logged_times(log, 1) if charging.use_logged else None
    stations = []
    for row in table.sort("station").to_dicts():
        name, deviation = str(row["station"]), row["charge_deviation_minutes"]
        deviation = charging.deviation_minutes if deviation is None else deviation
        if row["charge_minutes"] is not None:
            charge = Normal(row["charge_minutes"], deviation)
        elif pooled is not None:
            charge = _logged_times(swaps.get(name, log.clear()), LEAST_OWN_CHARGES) or pooled
        else:
            charge = Normal(charging.mean_minutes or 0, deviation)
        rates = (
            own_rates[name] if name in own_rates else (row["arrivals_per_hour"] or 0) * shape / shape.mean()
        )
        stations.append(Station(name, rates, charge, row["max_spares"], row["spares_now"], swaps.get(name)))
    if any(name in own_rates for name in table.drop_nulls("arrivals_per_hour")["station"]):
        notes.append("Where a station has rates by the time of day, they replace its arrivals_per_hour.")
    if log.height and (absent := [each.name for each in stations if each.name not in swaps]):
        notes.append(
            f"The log has no swap at {listed(absent)}. Any arrivals_per_hour there follow the log's day."
        )
    if pooled is not None and charging.mean_minutes is not None:
        notes.append("The log's charge times replace charging.mean_minutes. See charging.use_logged.")
    return Network(settings, stations, notes)


def _logged_times(swaps: pl.DataFrame, least: int) -> Logged | None:
    minutes = swaps["charge_minutes"].drop_nulls().sort().to_numpy()
    return Logged(minutes) if len(minutes) >= least else None


def _logged_rates(log: pl.DataFrame, timezone: str | None) -> tuple[dict[str | None, np.ndarray], list[str]]:
    """A station's count in each hour of the day, over the number of such hours that the log covers."""
    clock = log.select("station", time_utc="time").select("station", clock=local_time(timezone))
    swaps = clock.select(
        "station", day=pl.col("clock").dt.date().cast(pl.Int64), hour=pl.col("clock").dt.hour().cast(pl.Int64)
    )
    days, daily = np.unique(swaps["day"].to_numpy(), return_counts=True)
    every_day = np.arange(days[0], days[-1] + 1)
    has_gaps = len(days) < len(every_day) and np.median(daily) >= BUSY_SWAPS_PER_DAY
    days = days if has_gaps else every_day
    swaps = swaps.with_columns(at=HOURS_PER_DAY * pl.Series(days.searchsorted(swaps["day"])) + pl.col("hour"))
    first, last = swaps.select(pl.min("at").alias("first"), pl.max("at")).row(0)
    every_hour = np.arange(len(days) * HOURS_PER_DAY).reshape(-1, HOURS_PER_DAY)
    covered = (first <= every_hour) & (every_hour <= last)
    rates, interrupted = {}, []
    for (name,), rows in swaps.sort("station").group_by("station", maintain_order=True):
        counts = np.bincount(rows["at"].to_numpy(), minlength=covered.size).reshape(covered.shape)
        daily = counts.sum(axis=1)
        is_closed = (daily == 0) & (daily[daily > 0].mean() >= BUSY_SWAPS_PER_DAY)
        interrupted += [name] * bool(is_closed[1:-1].any())
        rates[name] = counts.sum(axis=0) / np.maximum(covered[~is_closed].sum(axis=0), 1)
    notes = ["The log misses customers who gave up, so the true rates may be higher."]
    if covered.sum() <= (SHORT_LOG_DAYS - 1) * HOURS_PER_DAY:
        notes.append(
            f"The log covers only {covered.sum()} hours, so its rates are rough. Give a week or more."
        )
    if has_gaps:
        notes.append(
            f"The log runs from {log['time'][0]:%Y-%m-%d} to {log['time'][-1]:%Y-%m-%d}, but has swaps on "
            f"only {len(days):,} days. The others are left out, as closures or gaps."
        )
    if interrupted:
        notes.append(
            f"Days without any swap are left out, as closures or gaps in the log, at {listed(interrupted)}."
        )
    return rates, notes
