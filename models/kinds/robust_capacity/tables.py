"""The input and result tables of robust capacity. A period is a year."""

from typing import Any

from ....schemas.tables import Table, column

MAX_MACHINES = 10**6


def _period() -> Any:
    return column("Year; consecutive numbers", aliases=("year",), ge=0, le=10**6)


def _count(description: str, **more: Any) -> Any:
    return column(description, ge=0, le=MAX_MACHINES, **more)


def _money(description: str, **more: Any) -> Any:
    return column(description, unit="currency", ge=0, le=1e12, **more)


class Demand(Table):
    """Each item's forecast."""

    item: str = column("Item")
    period: int = _period()
    forecast: float = column("Units in the year", ge=0, le=1e13)
    sigma: float = column("Standard deviation of the forecast's error, in units", ge=0, le=1e13)


class Technologies(Table):
    """The sorts of machine."""

    technology: str = column("Technology")
    capex: float = _money("For one machine")
    unit_cost: float = _money("For each unit made")
    crew: float = column("Workers for a machine and shift", ge=0, le=1e4)
    max_utilisation: float = column("Of a shift's hours", unit="share", gt=0, le=1)
    machines_now: int = _count("Machines at the start", default=0)
    workers_now: float = _count("Workers at the start", default=0.0)


class Rates(Table):
    """Which technology makes which item."""

    item: str = column("Item")
    technology: str = column("Technology")
    units_per_hour: float = column("Of one machine", gt=0, le=1e10)
    unit_cost: float = _money("Replaces the technology's, for this item", nullable=True)


class Plan(Table):
    """Machines by year. A year and technology without a row has none bought and none running."""

    period: int = _period()
    technology: str = column("Technology")
    bought: int = _count("Machines bought")
    running: int = _count("Machines that run")
    shifts: int = column("The year's number of shifts", ge=0, le=6)


class Years(Plan):
    """Machines, shifts and crews, for each year and each technology that is used."""

    owned: int = column("Machines, with those bought in this year")
    workers: float = column("On all shifts")
    hired: float = column("Workers")
    fired: float = column("Workers")
    hours_available: float = column("Machine hours, at the highest utilisation", unit="h")
    hours_used: float = column("If every item is at the top of its interval", unit="h")
    hours_at_forecast: float = column("If demand is as forecast", unit="h")


class Output(Table):
    """What is made where, if every item is at the top of its interval."""

    period: int = _period()
    item: str = column("Item")
    technology: str = column("Technology")
    units: float = column("Units made")


class Costs(Table):
    """The present costs of the plan and of its baselines."""

    policy: str = column("plan, plan_at_forecast, forecast_plan, or shifts_N for N shifts in every year")
    component: str = column("production, machines, idle, wages, hiring or firing")
    cost: float = column("Over all years", unit="currency")
