"""Checks an allocation without the curves or the recursion: by Skellam's distribution, and by simulation."""

from collections.abc import Iterator

import numpy as np

from ....schemas.outcome import Outcome
from ....schemas.study import Study
from ...common.audit import kpi_objections, mismatch, objective_objections
from .faults import plan_faults
from .fill_rates import day_of, fill_by_step
from .problem import Station, network_of
from .settings import SwapSettings
from .simulation import simulated_fill_rate

SIMULATED_STATIONS, SIMULATED_CUSTOMERS = 4, 200_000
STANDARD_ERRORS, STEP_ERROR = 7, 0.01
"""A simulation may differ by so many standard errors, plus this allowance for sampling the day in steps."""


def objections(study: Study[SwapSettings], outcome: Outcome) -> Iterator[str]:
    network, service, goal = network_of(study), study.settings.service, study.settings.goal
    if faults := list(plan_faults(study, network, outcome.plan)):
        yield from map(str, faults)
        return
    rows = {row["station"]: row for row in outcome.plan.to_dicts()}
    if len(rows) < len(network.stations):
        yield "The plan lacks a station"
        return
    used = sorted((each for each in network.stations if each.rates.any()), key=lambda each: each.rates.sum())
    served = 0.0
    for station in used:
        day, row = day_of(station, service.window_minutes), rows[station.name]
        rate = float(np.average(fill_by_step(day, row["spares"]), weights=day.rates))
        yield from mismatch(f"The fill rate of station {station.name!r}", row["fill_rate"], rate)
        if rate < service.min_station_fill_rate - 1e-6:
            yield f"Station {station.name!r} is below the floor, at {rate}"
        served += station.rates.mean() * row["fill_rate"]
    stocked = [each for each in used if rows[each.name]["spares"]] or used
    for index in np.unique(np.linspace(0, len(stocked) - 1, SIMULATED_STATIONS).astype(int)):
        row = rows[stocked[index].name]
        yield from _simulation_objections(
            stocked[index], row["spares"], row["fill_rate"], service.window_minutes
        )
    spares, fill_rate = int(outcome.plan["spares"].sum()), served / network.arrivals_per_hour.sum()
    if goal.question == "fewest_spares" and fill_rate < (goal.target_fill_rate or 0) - 1e-9:
        yield f"The fill rate of {fill_rate} misses the target"
    yield from kpi_objections(outcome, {"spares": spares, "fill_rate": fill_rate})
    yield from objective_objections(outcome, float(network.objective(spares, fill_rate)))


def _simulation_objections(station: Station, spares: int, stated: float, window: float) -> Iterator[str]:
    # Batches are whole days and outlast a charge, which at some sizes would take too many customers.
    if station.rates.sum() * max(station.charge.longest / 1440, window / 1440, 1) > SIMULATED_CUSTOMERS:
        return
    simulated, error = simulated_fill_rate(station, spares, window, SIMULATED_CUSTOMERS)
    if abs(simulated - stated) > STANDARD_ERRORS * error + STEP_ERROR:
        yield f"Station {station.name!r} has a fill rate of {simulated:.4f} in a simulation, not {stated:.4f}"
