"""A year's fleet, dispatched on every hour of history and put through the AC power flow."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..assets.generator import reactive_ratio
from ..formulation.period_lp import PeriodLp
from ..inputs.hours import OperatingPeriods
from ..inputs.in_service import network_in_service
from ..inputs.network import Network
from ..solving.subproblems.dispatch import Dispatch, dispatch_periods
from ..solving.subproblems.periods import PeriodSolver
from ..solving.threads import in_threads
from .power_flow import run_power_flow

QUANTITIES = ("voltage_min", "voltage_max", "thermal")
"""The thermal limit at bus 0 is the substation's capacity."""
TOLERANCES = np.array([0.001, 0.001, 0.01])
# Periods are replayed in parts of about this many columns, which bounds the memory.
_COLUMNS_PER_PART = 1_500_000


@dataclass(frozen=True)
class ReplayedYear:
    year: int
    hours: OperatingPeriods
    counts: np.ndarray
    """By hour: what it counts as. An hour of history is one; a scenario, as many as it stands for."""
    hourly: dict[str, np.ndarray]
    """By hour: `cost`, `ac_cost`, `unserved`, `model_lost`, `ac_lost`, `voltage_error`, and the flags
    `violated`, `unsolved` and `over_reactive`."""
    excess: np.ndarray
    """By quantity and bus: how far the worst hour is beyond the limit. Negative within it."""
    worst_hour: np.ndarray
    violation_hours: np.ndarray
    lost_mwh: np.ndarray
    """By branch: in the model, and in the AC power flow."""

    def total(self, name: str) -> float:
        weights = np.repeat(self.hours.weight_h, self.hours.settings.hours_per_period)
        return float(weights @ self.hourly[name])

    def hours_with(self, flag: str) -> int:
        return int(np.ceil(self.counts @ self.hourly[flag] - 1e-6))


def replay_year(
    period_lp: PeriodLp,
    hours: OperatingPeriods,
    counts: np.ndarray,
    year: int,
    fleet: np.ndarray,
    added_cost: Any,
    threads: int,
) -> ReplayedYear:
    network, length = network_in_service(period_lp.problem, fleet), hours.settings.hours_per_period
    order, solver = _neighbourly_order(hours), PeriodSolver(period_lp)
    parts = np.array_split(
        order, min(len(order), 2 * -(-len(order) * period_lp.column_count // (2 * _COLUMNS_PER_PART)))
    )

    def work(periods: np.ndarray) -> ReplayedYear:
        dispatch, _ = dispatch_periods(solver, hours.take(periods), year, fleet, added_cost, None)
        return _check(dispatch, network, counts.reshape(-1, length)[periods].ravel())

    checked = in_threads(work, parts, threads)
    rows = [(periods[:, None] * length + np.arange(length)).ravel() for periods in parts]
    back = np.argsort(np.concatenate(rows))
    excess = np.array([each.excess for each in checked])
    worst = np.array([numbers[each.worst_hour] for numbers, each in zip(rows, checked, strict=True)])
    return ReplayedYear(
        year=year,
        hours=hours,
        counts=counts,
        hourly={
            name: np.concatenate([each.hourly[name] for each in checked])[back] for name in checked[0].hourly
        },
        excess=excess.max(axis=0),
        worst_hour=np.take_along_axis(worst, excess.argmax(axis=0)[None], axis=0)[0],
        violation_hours=np.sum([each.violation_hours for each in checked], axis=0),
        lost_mwh=np.sum([each.lost_mwh for each in checked], axis=0),
    )


def _neighbourly_order(hours: OperatingPeriods) -> np.ndarray:
    """An order in which each period is like the one before, so that a warm LP needs few pivots."""
    outputs = [values.mean(axis=1) for values in hours.outputs]
    cells = np.zeros(len(hours))
    for values in [hours.price.mean(axis=1) < 0, *outputs[:3]]:
        cells = cells * 32 + np.round(12 * values)
    _, number = np.unique(cells, return_inverse=True)
    # Up through one cell's demands, and down through the next one's.
    return np.lexsort([hours.load_level.mean(axis=1) * (1 - 2 * (number % 2)), number])


def _check(dispatch: Dispatch, network: Network, counts: np.ndarray) -> ReplayedYear:
    settings, weights = dispatch.hours.settings, dispatch.hour_weights
    injections = (dispatch.amount(name, by_bus=True) for name in ("active", "reactive"))
    flow = run_power_flow(network, *injections)
    unsolved = np.isnan(flow.voltage_pu[:, 0])
    model_lost = dispatch.amount("lost", by_bus=True)
    ac_lost = np.where(unsolved[:, None], model_lost, flow.lost_mw)
    with np.errstate(divide="ignore", invalid="ignore"):
        loading = np.where(flow.current_pu > 1e-6, flow.current_pu / network.rating_mva, 0)
    band = settings.network.voltage_min_pu, settings.network.voltage_max_pu
    excess = np.array([band[0] - flow.voltage_pu, flow.voltage_pu - band[1], np.minimum(loading, 1e6) - 1])
    excess[:, unsolved] = -np.inf
    violated = excess > TOLERANCES[:, None, None]

    prices = dispatch.hours.prices(dispatch.year)
    loss_price = prices["energy"] + prices["co2"] * settings.substation.co2_t_per_mwh + prices["surcharge"]
    length = settings.hours_per_period
    cost = np.repeat(dispatch.total_costs() / length, length)
    model_voltage = np.sqrt(dispatch.amount("voltage", by_bus=True))
    allowed_mvar = reactive_ratio(settings.substation.power_factor) * dispatch.amount("imported")
    hourly = {
        "cost": cost,
        "ac_cost": cost + (loss_price + prices["branch_waste"]).ravel() * (ac_lost - model_lost).sum(axis=1),
        "unserved": dispatch.unused("load"),
        "model_lost": model_lost.sum(axis=1),
        "ac_lost": ac_lost.sum(axis=1),
        "voltage_error": np.nan_to_num(np.abs(model_voltage - flow.voltage_pu)).max(axis=1),
        "violated": violated.any(axis=(0, 2)) | unsolved,
        "unsolved": unsolved,
        "over_reactive": dispatch.amount("grid_reactive") - allowed_mvar
        > 0.01 * max(network.rating_mva[0], 1e-3),
    }
    return ReplayedYear(
        year=dispatch.year,
        hours=dispatch.hours,
        counts=counts,
        hourly=hourly,
        excess=excess.max(axis=1),
        worst_hour=excess.argmax(axis=1),
        violation_hours=counts @ violated,
        lost_mwh=weights @ np.array([model_lost, ac_lost]),
    )
