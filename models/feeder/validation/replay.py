"""A year's fleet, dispatched on every hour of history and put through the AC power flow."""

from functools import partial

import numpy as np

from ..formulation.period_lp import PeriodLp
from ..inputs.hours import OperatingPeriods
from ..solving.dispatcher import Steering, dispatch_hours
from ..solving.subproblems.periods import PeriodSolver
from ..solving.threads import in_threads
from .ac_check import CheckedHours, check_replayed, joined_checks

# Periods are replayed in parts of about this many columns, which bounds the memory.
_COLUMNS_PER_PART = 1_500_000
# In ordering the periods, an output's range is cut into this many cells.
_CELLS = 12


def replay_year(
    period_lp: PeriodLp,
    hours: OperatingPeriods,
    year: int,
    fleet: np.ndarray,
    steering: Steering | None,
    stands_for: np.ndarray | None,
    threads: int,
) -> CheckedHours:
    """`stands_for` has each period's scenario period, if the scenarios were made from these hours."""
    length, solver = hours.hours_per_period, PeriodSolver(period_lp)
    order = _neighbourly_order(period_lp, hours)
    parts = np.array_split(
        order, min(len(order), 2 * -(-len(order) * period_lp.column_count // (2 * _COLUMNS_PER_PART)))
    )
    cost_weights = (
        np.ones(len(hours)) if steering is None or stands_for is None else steering.cost_weights[stands_for]
    )

    def work(periods: np.ndarray) -> CheckedHours:
        own = solver, hours.take(periods), year, fleet, steering, cost_weights[periods]
        return check_replayed(partial(dispatch_hours, *own), fleet, np.ones(len(periods) * length))

    rows = [(periods[:, None] * length + np.arange(length)).ravel() for periods in parts]
    return joined_checks(in_threads(work, parts, threads), rows)


def _neighbourly_order(period_lp: PeriodLp, hours: OperatingPeriods) -> np.ndarray:
    """An order in which each period is like the one before, so that a warm LP needs few pivots."""
    outputs = [values.mean(axis=1) for values in hours.outputs]
    if total_mw := period_lp.problem.peak_infeeds_mw.sum():
        infeeds = [load for load in period_lp.problem.loads if load.active < 0]
        profiles = hours.profiles()
        outputs.insert(
            0, sum(load.size_by_year[0] * profiles[load.profile].mean(axis=1) for load in infeeds) / total_mw
        )
    cells = np.zeros(len(hours))
    for values in [hours.price.mean(axis=1) < 0, *outputs[:3]]:
        cells = cells * 4 * _CELLS + np.round(_CELLS * values)
    _, number = np.unique(cells, return_inverse=True)
    # Up through one cell's demands, and down through the next one's.
    return np.lexsort([hours.load_level.mean(axis=1) * (1 - 2 * (number % 2)), number])
