"""The input and result tables of fleet charging."""

from typing import Annotated

import polars as pl

from ....schemas.tables import Table, column

MAX_POINTS = 10**6


class Stops(Table):
    """The stop log. A row without a site only adds distance, such as a vehicle's last drive."""

    vehicle: str = column("Vehicle")
    site: str = column("The candidate site at which it stood", nullable=True)
    arrive: Annotated[pl.Datetime, "us", "UTC"] = column("Arrival", aliases=("arrival",), nullable=True)
    depart: Annotated[pl.Datetime, "us", "UTC"] = column("Departure", aliases=("departure",), nullable=True)
    km_before: float = column("Driven since the vehicle's last row", unit="km", ge=0, le=1e6)


class Sites(Table):
    """The places where points may be built."""

    site: str = column("Site")
    site_cost: float = column("To open the site", unit="currency", ge=0, le=1e12)
    point_cost: float = column("For each point", unit="currency", ge=0, le=1e12)
    max_points: int = column("The most points that fit", ge=0, le=MAX_POINTS, nullable=True)
    points_now: int = column("Points that are there today", ge=0, le=MAX_POINTS, nullable=True)


class Plan(Table):
    """Points by site. A site without a row has none."""

    site: str = column("Site")
    points: int = column("Charging points, with those that are kept", ge=0, le=MAX_POINTS)


class Layout(Plan):
    """The sites that have charging points."""

    new_points: int = column("Points to build")
    cost: float = column("Of the site and its new points", unit="currency")
    power_kw: float = column("All points at full power", unit="kW")
    energy_kwh: float = column("Drawn over the log", unit="kWh")
    busiest_moment_points: int = column("The most vehicles parked here at once")


class Sessions(Table):
    """When each vehicle is plugged in, under the operation that the plan is sized for."""

    vehicle: str = column("Vehicle")
    site: str = column("Site")
    plug_utc: Annotated[pl.Datetime, "us", "UTC"] = column("It takes a point, and charges until it is full")
    unplug_utc: Annotated[pl.Datetime, "us", "UTC"] = column("It frees the point")
    charged_km: float = column("Range gained", unit="km")


class VehicleResults(Table):
    """Which vehicles can be electric, and how they fare first come, first served."""

    vehicle: str = column("Vehicle")
    driven_km: float = column("Over the log", unit="km")
    servable: bool = column("False if it runs flat even when it charges throughout every stop")
    stranded_first_come: bool = column("Whether it runs flat in the first-come replay", nullable=True)


class Baselines(Table):
    """The plan beside the layouts that it is compared with."""

    layout: str = column("plan, busiest_moment or points_now")
    sites: int = column("Sites with points")
    points: int = column("Charging points")
    cost: float = column("Of sites and points", unit="currency")
    stranded_first_come: int = column("Vehicles that run flat in the first-come replay")


class Load(Table):
    """Each site's charging load in every hour of the log."""

    site: str = column("Site")
    time_utc: Annotated[pl.Datetime, "us", "UTC"] = column("Start of the hour")
    load_kw: float = column("Mean, under the operation that the plan is sized for", unit="kW")
    first_come_kw: float = column("Mean, in the first-come replay", unit="kW")
