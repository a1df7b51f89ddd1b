"""A rolling horizon: order, plan a window, carry out its first period, and go on."""

from collections.abc import Callable
from dataclasses import replace

from ....schemas.study import Study
from .books import Books
from .problem import Transfer, Workload, Yard, case_rows
from .settings import Rolling, YardSettings

Order = tuple[int, int, str, str, int]
"""A row of `tables.Orders`."""


def roll(
    study: Study[YardSettings], yard: Yard, workload: Workload, decide: Callable[[Workload], list[Transfer]]
) -> tuple[Books, list[Order]]:
    """`decide` gives the transfers of a window's first period."""
    rolling = study.settings.rolling
    assert rolling is not None
    last = max([workload.periods[-1], *(period for period, _, _ in workload.demand)])
    arrivals, transfers, orders = workload.arrivals.copy(), [], []
    window = replace(workload, arrivals=arrivals)
    for period in workload.periods:
        window = replace(window, periods=range(period, min(period + rolling.window_periods, last + 1)))
        for material, berth in sorted(case_rows(study, "suppliers", "material", "berth")):
            if lots := _order_lots(window, material, rolling):
                arrivals[period + rolling.order_lead_periods, berth, material] += lots
                orders.append((period, period + rolling.order_lead_periods, berth, material, lots))
        carried_out = decide(window)
        transfers += carried_out
        window = window.after_first(carried_out)
    return Books(yard, replace(workload, arrivals=arrivals), transfers), orders


def _order_lots(window: Workload, material: str, rolling: Rolling) -> int:
    """Order up to the margin and the safety stock, beyond what the window will call for."""
    due = range(window.periods[0], window.periods[0] + rolling.order_lead_periods + 1)
    held = sum(lots for (_, of), lots in window.opening.items() if of == material)
    coming = sum(lots for (when, _, of), lots in window.arrivals.items() if of == material and when in due)
    called = sum(
        lots for (when, _, of), lots in window.demand.items() if of == material and when in window.periods
    )
    return max(rolling.order_margin_lots + rolling.safety_stock_lots - (held + coming - called), 0)
