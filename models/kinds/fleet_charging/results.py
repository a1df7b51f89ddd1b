"""A layout and its charging as result tables, KPIs and words."""

import math
from datetime import timedelta

import numpy as np
import polars as pl

from ....schemas.outcome import Kpi, Outcome
from ...common.words import counted, listed
from .operation import FirstCome
from .problem import Charges, Fleet
from .tables import Baselines, Layout, Load, Sessions, VehicleResults

LOW_CHARGE_SHARE = 0.9
"""If the points supply less than this share of the distance driven, a note says that the log is too short."""


def outcome_of(fleet: Fleet, points: np.ndarray, charges: Charges) -> Outcome:
    replay = FirstCome(fleet)
    stranded = replay.stranded(points)
    vehicles, baselines = _vehicles(fleet, stranded), _baselines(fleet, points, replay)
    load = _load(fleet, points, charges, replay.charges(replay.attempt(points)))
    layout = _layout(fleet, points, charges)
    warnings = _warnings(fleet, vehicles)
    return Outcome(
        status="feasible",
        summary=_summary(fleet, layout, int(stranded.sum())),
        objective=fleet.cost(points),
        plan=layout,
        kpis=_kpis(layout, vehicles, baselines, load),
        tables={
            "fleet_sessions": _sessions(fleet, charges),
            "fleet_vehicles": vehicles,
            "fleet_baselines": baselines,
            "fleet_load": load,
        },
        notes=(*warnings, *_notes(fleet, charges)),
        warnings=warnings,
    )


def _layout(fleet: Fleet, points: np.ndarray, charges: Charges) -> pl.DataFrame:
    charged_km = np.bincount(fleet.log.site[charges.row], charges.km, len(points))
    columns = {
        "site": fleet.sites,
        "points": points,
        "new_points": points - fleet.kept,
        "cost": fleet.costs(points),
        "power_kw": points * fleet.settings.point_kw,
        "energy_kwh": charged_km * fleet.settings.vehicles.kwh_per_km,
        "busiest_moment_points": fleet.busiest_moment,
    }
    return Layout.frame(columns).filter(pl.col("points") > 0)


def _sessions(fleet: Fleet, charges: Charges) -> pl.DataFrame:
    def times(minutes: np.ndarray) -> pl.Series:
        since = pl.Series((minutes * 60e6).round().astype(np.int64)).cast(pl.Duration("us"))
        return pl.DataFrame({"since": since}).select(pl.lit(fleet.origin) + pl.col("since")).to_series()

    columns = {
        "vehicle": fleet.vehicles.filter("servable")["vehicle"].gather(fleet.log.vehicle[charges.row]),
        "site": pl.Series(fleet.sites).gather(fleet.log.site[charges.row]),
        "plug_utc": times(charges.begin),
        "unplug_utc": times(charges.end),
        "charged_km": charges.km,
    }
    return Sessions.frame(columns)


def _vehicles(fleet: Fleet, stranded: np.ndarray) -> pl.DataFrame:
    replayed = iter(stranded.tolist())
    return VehicleResults.frame(
        [(*row, next(replayed) if row[-1] else None) for row in fleet.vehicles.rows()]
    )


def _baselines(fleet: Fleet, points: np.ndarray, replay: FirstCome) -> pl.DataFrame:
    layouts = {"plan": points, "busiest_moment": np.maximum(fleet.busiest_moment, fleet.kept)}
    if fleet.points_now.any():
        layouts["points_now"] = fleet.points_now
    return Baselines.frame(
        [
            (
                name,
                np.count_nonzero(each),
                int(each.sum()),
                fleet.cost(each),
                int(replay.stranded(each).sum()),
            )
            for name, each in layouts.items()
        ]
    )


def _load(fleet: Fleet, points: np.ndarray, planned: Charges, first_come: Charges) -> pl.DataFrame:
    """Over the whole local days of the log, since hours without a stop are hours without load."""
    first = fleet.origin.replace(minute=0, second=0, microsecond=0)
    days = math.ceil((fleet.span[1] - fleet.origin) / timedelta(days=1))
    hours = 24 * max(days, 1) + (first < fleet.origin)
    edges = 60.0 * np.arange(hours + 1) - (fleet.origin - first) / timedelta(minutes=1)
    times = pl.datetime_range(first, first + timedelta(hours=hours - 1), "1h", eager=True)

    def hourly_kw(charges: Charges, site: int) -> np.ndarray:
        here = fleet.log.site[charges.row] == site
        begin = charges.begin[here]
        full = begin + charges.km[here] / fleet.log.km_per_minute
        minutes = np.diff(_minutes_since(begin, edges) - _minutes_since(full, edges))
        return np.maximum(minutes / 60 * fleet.settings.point_kw, 0).round(6)

    frames = [
        Load.frame(
            {
                "site": [fleet.sites[site]] * hours,
                "time_utc": times,
                "load_kw": hourly_kw(planned, site),
                "first_come_kw": hourly_kw(first_come, site),
            }
        )
        for site in np.flatnonzero(points).tolist()
    ]
    return pl.concat([Load.frame(), *frames])


def _minutes_since(times: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """At each edge: the sum of the minutes that have passed since each of the times."""
    times = np.sort(times)
    passed = times.searchsorted(edges)
    return passed * edges - np.concatenate([[0], times.cumsum()])[passed]


def _kpis(
    layout: pl.DataFrame, vehicles: pl.DataFrame, baselines: pl.DataFrame, load: pl.DataFrame
) -> tuple[Kpi, ...]:
    totals = load.group_by("time_utc").agg(pl.sum("load_kw", "first_come_kw"))
    by_name = {row["layout"]: row for row in baselines.to_dicts()}
    plan, busiest = by_name["plan"], by_name["busiest_moment"]
    kpis = [
        Kpi("sites", plan["sites"]),
        Kpi("points", plan["points"]),
        Kpi("new_points", float(layout["new_points"].sum())),
        Kpi("servable_vehicles", float(vehicles["servable"].sum())),
        Kpi("unservable_vehicles", float((~vehicles["servable"]).sum())),
        Kpi("stranded_first_come", plan["stranded_first_come"]),
        Kpi("busiest_moment_cost", busiest["cost"], "currency"),
        Kpi("saving_vs_busiest_moment", busiest["cost"] - plan["cost"], "currency"),
        Kpi("energy_kwh", float(layout["energy_kwh"].sum()), "kWh"),
        Kpi("peak_load_kw", max(totals["load_kw"], default=0.0), "kW"),
        Kpi("first_come_peak_load_kw", max(totals["first_come_kw"], default=0.0), "kW"),
    ]
    if now := by_name.get("points_now"):
        kpis.append(Kpi("points_now_cost", now["cost"], "currency"))
        kpis.append(Kpi("points_now_stranded_first_come", now["stranded_first_come"]))
    return tuple(kpis)


def _summary(fleet: Fleet, layout: pl.DataFrame, stranded: int) -> str:
    built = layout.filter(pl.col("new_points") > 0)
    decision = f"Build {counted(sum(built['new_points']), 'point')} at {counted(built.height, 'site')}"
    decision = decision if built.height else "Build nothing"
    if kept := fleet.kept.sum():
        decision += f", and keep the {counted(kept, 'point')} of today"
    served = f"{fleet.vehicles['servable'].sum():,} of {counted(fleet.vehicles.height, 'vehicle')}"
    if not stranded:
        return f"{decision}. That serves {served}, even first come, first served."
    return (
        f"{decision}. On a schedule that serves {served}; first come, first served, it strands {stranded:,}."
    )


def _warnings(fleet: Fleet, vehicles: pl.DataFrame) -> tuple[str, ...]:
    warnings = []
    if stranded := vehicles.filter("stranded_first_come")["vehicle"].to_list():
        warnings.append(
            f"The schedule knows the whole log in advance. If drivers just plug in on arrival, these "
            f'points strand {listed(stranded)}. Set charging.size_for = "first_come" to strand none.'
        )
    if dropped := vehicles.filter(~pl.col("servable"))["vehicle"].to_list():
        warnings.append(
            f"The plan leaves out {listed(dropped)}: with a range of {fleet.log.range_km:,g} km, charging "
            "throughout every stop is not enough. Serving them with more sites or range may cost more."
        )
    return tuple(warnings)


def _notes(fleet: Fleet, charges: Charges) -> list[str]:
    charging, notes = fleet.settings.charging, []
    driven_km = float(fleet.vehicles.filter("servable")["driven_km"].sum())
    if charges.km.sum() < LOW_CHARGE_SHARE * driven_km:
        notes.append(
            f"The points supply only {charges.km.sum() / driven_km:.0%} of the distance driven, because "
            "vehicles end the log emptier than they began it. Lasting service needs more energy, and may "
            "need more points: give a longer log, or set vehicles.end_share to vehicles.start_share."
        )
    if charging.plug_rule == "stay" and charging.first_come_unplugs == "when_full":
        notes.append(
            "In the first-come replay, a full vehicle frees its point. If nobody moves it, set "
            'charging.first_come_unplugs = "at_departure".'
        )
    return notes
