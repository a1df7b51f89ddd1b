"""A pallet pool as arrays, and the account of what a set of moves does to its stock."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ....schemas.study import Study
from .settings import PoolSettings

COMPONENTS = ("transport", "handling", "holding", "shortage", "damage", "overflow", "below_safety")


def exact_rate(damage_rate: float) -> Fraction:
    """The rate as a fraction, exact to four decimals, so that 0.29 of 100 pallets is 29 and not 28."""
    return Fraction(damage_rate).limit_denominator(10_000)


@dataclass(frozen=True)
class PalletType:
    name: str
    opening_stock: int
    capacity: int
    damage_rate: Fraction
    holding_cost: float
    handling_cost: float
    shortage_cost: float
    damage_cost: float
    overflow_cost: float
    below_safety_cost: float
    forecast_error: float | None

    def scrapped(self, stock: Any) -> Any:
        return stock * self.damage_rate.numerator // self.damage_rate.denominator

    def safety_stock(self, level: float | None) -> float:
        if level is None:
            return 0.0
        return round(self.opening_stock + level * (self.capacity - self.opening_stock), 6)


class Lane(NamedTuple):
    centre: str
    type_index: int
    transport_cost: float


@dataclass(frozen=True)
class Pool:
    periods: list[int]
    types: list[PalletType]
    lanes: list[Lane]
    """Cheapest first."""
    vehicle_capacity: dict[str, int]
    supply: np.ndarray
    """By type and period, as is `demand`."""
    demand: np.ndarray
    return_lag: int
    safety_level: float | None = None

    def lanes_of(self, type_index: int) -> list[int]:
        return [index for index, lane in enumerate(self.lanes) if lane.type_index == type_index]

    def lanes_at(self, centre: str) -> list[int]:
        return [index for index, lane in enumerate(self.lanes) if lane.centre == centre]

    def no_moves(self) -> np.ndarray:
        return np.zeros((len(self.lanes), len(self.periods)), dtype=np.int64)


def pool_of(study: Study[PoolSettings]) -> Pool:
    """The pool, as yet without a safety level. The order of the files' rows has no effect on it."""
    types = [_pallet_type(row, study.settings) for row in study.tables["pallet_types"].to_dicts()]
    types.sort(key=lambda each: each.name)
    index_of = {each.name: index for index, each in enumerate(types)}
    offered = study.tables["lanes"].sort("transport_cost", "centre", "pallet_type")
    flows = study.tables["flows"].sort("pallet_type", "period")
    return Pool(
        periods=sorted(set(flows["period"])),
        types=types,
        lanes=[
            Lane(centre, index_of[name], cost)
            for centre, name, cost in offered.select("centre", "pallet_type", "transport_cost").rows()
        ],
        vehicle_capacity=dict(sorted(study.tables["centres"].select("centre", "vehicle_capacity").rows())),
        supply=flows["supply"].to_numpy().reshape(len(types), -1),
        demand=flows["demand"].to_numpy().reshape(len(types), -1),
        return_lag=study.settings.policy.return_lag,
    )


def _pallet_type(row: dict[str, Any], settings: PoolSettings) -> PalletType:
    own_error = row["forecast_error"]
    return PalletType(
        name=row["pallet_type"],
        opening_stock=row["opening_stock"],
        capacity=row["capacity"],
        damage_rate=exact_rate(row["damage_rate"]),
        forecast_error=settings.simulation.forecast_error if own_error is None else own_error,
        **{name: value for name, value in row.items() if name.endswith("_cost")},
    )


class Account:
    """Moves by lane and period, and the stock that follows from them by type and period.

    Demand is served while stock lasts, except for what `held_back` leaves unmet on purpose.
    """

    def __init__(
        self, pool: Pool, called_off: np.ndarray, returned: np.ndarray, held_back: np.ndarray | None = None
    ) -> None:
        self.pool, self.called_off, self.returned = pool, called_off, returned
        self.opening, self.scrapped, self.unmet, self.closing = (np.zeros_like(pool.demand) for _ in range(4))
        inflow = self.by_type(called_off - returned) + pool.supply - pool.demand
        for index, pallet in enumerate(pool.types):
            stock = pallet.opening_stock
            for step in range(len(pool.periods)):
                at = index, step
                self.opening[at], self.scrapped[at] = stock, pallet.scrapped(stock)
                stock += inflow[at] - self.scrapped[at]
                self.unmet[at] = max(-stock, 0 if held_back is None else held_back[at])
                stock = self.closing[at] = stock + self.unmet[at]
        self.safety_stock = np.array([[each.safety_stock(pool.safety_level)] for each in pool.types])
        self.overflow = np.maximum(self.closing - self.of_types("capacity"), 0)
        self.below_safety = np.maximum(self.safety_stock - self.closing, 0)

    def by_type(self, moves: np.ndarray) -> np.ndarray:
        return np.array([moves[self.pool.lanes_of(each)].sum(axis=0) for each in range(len(self.pool.types))])

    def of_types(self, field: str) -> np.ndarray:
        return np.array([[getattr(each, field)] for each in self.pool.types])

    def costs(self) -> dict[str, float]:
        moved = self.called_off + self.returned
        quantities = (self.by_type(moved), self.closing, self.unmet, self.scrapped)
        priced = zip(COMPONENTS[1:], (*quantities, self.overflow, self.below_safety), strict=True)
        return {
            "transport": float(moved.sum(axis=1) @ [lane.transport_cost for lane in self.pool.lanes]),
            **{name: float((self.of_types(f"{name}_cost") * pallets).sum()) for name, pallets in priced},
        }

    def cost(self) -> float:
        return round(sum(self.costs().values()), 8)
