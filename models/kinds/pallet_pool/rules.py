"""Rules that need no solver: the baselines, and the simulation of safety levels."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from .problem import Account, Pool
from .settings import Simulation
from .tables import SafetyLevels

PUBLISHED_RETURN_LEVEL = 0.5
LEVELS = [step / 20 for step in range(21)]
PATHS_AT_ONCE = 1000


def _load(pool: Pool, type_index: int, wanted: Any, room: dict[str, Any]) -> Iterator[tuple[int, Any]]:
    """Spread pallets over a type's lanes, cheapest first, and take them from the vehicles' `room`."""
    for lane in pool.lanes_of(type_index):
        centre = pool.lanes[lane].centre
        load = np.clip(wanted, 0, room[centre])
        room[centre] = room[centre] - load
        wanted = wanted - load
        yield lane, load


def traditional(pool: Pool, *, netted: bool) -> dict[str, float]:
    """Fetch each period's shortfall and return nothing. Only if `netted` is the stock used first."""
    costs: dict[str, float] = dict.fromkeys(("transport", "handling", "holding", "shortage"), 0.0)
    for index, pallet in enumerate(pool.types):
        stock, lanes = pallet.opening_stock, pool.lanes_of(index)
        for need in (pool.demand[index] - pool.supply[index]).tolist():
            bought = max(need - stock if netted else need, 0) if lanes else 0
            unmet = max(need - stock - bought, 0)
            stock += bought + unmet - need
            costs["transport"] += bought * pool.lanes[lanes[0]].transport_cost if lanes else 0
            costs["handling"] += bought * pallet.handling_cost
            costs["holding"] += stock * pallet.holding_cost
            costs["shortage"] += unmet * pallet.shortage_cost
    return costs


def green_rule(pool: Pool) -> Account:
    """Return the stock above a threshold, then call off what the period still lacks."""
    level = PUBLISHED_RETURN_LEVEL if pool.safety_level is None else pool.safety_level
    called_off, returned = pool.no_moves(), pool.no_moves()
    stocks = [pallet.opening_stock for pallet in pool.types]
    for step in range(len(pool.periods)):
        inward, outward = dict(pool.vehicle_capacity), dict(pool.vehicle_capacity)
        for index, pallet in enumerate(pool.types):
            stock = stocks[index] - pallet.scrapped(stocks[index])
            need = pool.demand[index, step] - pool.supply[index, step]
            for lane, load in _load(pool, index, stock - math.ceil(pallet.safety_stock(level)), outward):
                returned[lane, step] = load
                stock -= load
            for lane, load in _load(pool, index, need - stock, inward):
                called_off[lane, step] = load
                stock += load
            stocks[index] = max(stock - need, 0)
    return Account(pool, called_off, returned)


def baseline_costs(pool: Pool) -> dict[str, dict[str, float]]:
    green = green_rule(pool).costs()
    return {
        "traditional": traditional(pool, netted=False),
        "traditional_netted": traditional(pool, netted=True),
        "green_rule": {name: green[name] for name in green if name not in ("overflow", "below_safety")},
    }


def simulate_levels(pool: Pool, simulation: Simulation) -> pl.DataFrame:
    """Every safety level on the same draws of forecast error. No rows if the study gives no error."""
    if all(pallet.forecast_error is None for pallet in pool.types):
        return SafetyLevels.frame()
    random = np.random.default_rng(simulation.seed)
    cost, unmet = sum(
        (
            _simulate(pool, min(PATHS_AT_ONCE, simulation.paths - done), random) / simulation.paths
            for done in range(0, simulation.paths, PATHS_AT_ONCE)
        ),
        start=np.zeros((2, len(LEVELS))),
    )
    return SafetyLevels.frame(
        {
            "safety_level": LEVELS,
            "mean_cost": cost,
            "fill_rate": np.maximum(1 - unmet / max(pool.demand.sum(), 1), 0),
            "best": np.arange(len(LEVELS)) == cost.argmin(),
        }
    )


def _simulate(pool: Pool, paths: int, random: np.random.Generator) -> np.ndarray:
    """Cost and unmet demand by level, summed over paths. Each period aims to close at the safety stock."""
    cost, unmet = totals = np.zeros((2, len(LEVELS)))
    stocks = [np.full((len(LEVELS), paths), pallet.opening_stock) for pallet in pool.types]
    targets = [np.array([[math.ceil(each.safety_stock(level))] for level in LEVELS]) for each in pool.types]
    for step in range(len(pool.periods)):
        inward, outward = dict(pool.vehicle_capacity), dict(pool.vehicle_capacity)
        for index, pallet in enumerate(pool.types):
            scrapped = pallet.scrapped(stocks[index])
            stock = stocks[index] - scrapped
            need = pool.demand[index, step] - pool.supply[index, step]
            lacking = targets[index] + need - stock
            spare = np.minimum(-lacking, stock) if pool.return_lag else -lacking
            for sign, wanted, room in ((1, lacking, inward), (-1, spare, outward)):
                for lane, load in _load(pool, index, wanted, room):
                    stock += sign * load
                    cost += (pool.lanes[lane].transport_cost + pallet.handling_cost) * load.sum(axis=1)
            stock -= need + np.rint(random.normal(0, pallet.forecast_error or 0, paths)).astype(np.int64)
            stocks[index] = np.maximum(stock, 0)
            short = (stocks[index] - stock).sum(axis=1)
            unmet += short
            cost += pallet.shortage_cost * short + pallet.damage_cost * scrapped.sum(axis=1)
            cost += pallet.holding_cost * stocks[index].sum(axis=1)
            cost += pallet.overflow_cost * np.maximum(stock - pallet.capacity, 0).sum(axis=1)
    return totals
