"""The input and result tables of swap batteries."""

from typing import Annotated, Any

import polars as pl

from ....schemas.tables import Table, column

MAX_MINUTES = 100_000
MAX_SPARES = 10**8


def _minutes(description: str, **more: Any) -> Any:
    return column(description, unit="min", ge=0, le=MAX_MINUTES, nullable=True, **more)


class Stations(Table):
    """The swap stations."""

    station: str = column("Station")
    arrivals_per_hour: float = column("Mean over all hours of the day", ge=0, le=1e6, nullable=True)
    spares_now: int = column("Spare batteries today", ge=0, le=MAX_SPARES, nullable=True)
    max_spares: int = column("The most that fit", ge=0, le=MAX_SPARES, nullable=True)
    charge_minutes: float = _minutes("Its own mean charge time")
    charge_deviation_minutes: float = _minutes("The standard deviation of that")


class Swaps(Table):
    """The swap log, with a row for each customer."""

    station: str = column("Station")
    time: Annotated[pl.Datetime, "us", "UTC"] = column("Arrival", aliases=("arrival", "timestamp"))
    charge_minutes: float = _minutes("How long the returned battery took to charge")


class DayProfile(Table):
    """Arrivals by the hour of the day. Rows without a station give the shape of all other stations' days."""

    hour: int = column("The hour that begins at this time", ge=0, le=23)
    arrivals_per_hour: float = column("Mean arrivals", ge=0, le=1e6)
    station: str = column("Station", nullable=True)


class Plan(Table):
    """Spares by station. A station without a row has none."""

    station: str = column("Station")
    spares: int = column("Spare batteries", ge=0, le=MAX_SPARES)


class Allocation(Plan):
    """Each station's spares and service."""

    arrivals_per_hour: float = column("Mean over all hours of the day")
    fill_rate: float = column("Customers who leave within the promised wait", unit="share")
    replayed_fill_rate: float = column("The same, in a replay of the log", unit="share", nullable=True)
    spares_now: int = column("Spare batteries today", nullable=True)


class Baselines(Table):
    """The plan beside other ways to share out spares."""

    rule: str = column("plan, envelope, proportional, equal, mean_rate or spares_now")
    spares: int = column("In all")
    fill_rate: float = column("Of all customers", unit="share")
    empty_stations: int = column("Stations that have customers and no spares")


class Curve(Table):
    """The best fill rate for each number of spares."""

    spares: int = column("In all")
    fill_rate: float = column("Of all customers", unit="share")


class Hours(Table):
    """Service by the local hour of the day, if the rates depend on it."""

    hour: int = column("The hour that begins at this time")
    arrivals_per_hour: float = column("At all stations together")
    fill_rate: float = column("Of that hour's customers", unit="share", nullable=True)
