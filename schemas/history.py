"""Hourly history: its kinds, where it comes from, and what a load yields."""

from dataclasses import dataclass
from typing import Annotated, Literal

import polars as pl
from pydantic import Field

from .settings import Label, Source
from .tables import Table, column

HistoryKind = Literal[
    "demand",
    "net_demand",
    "price",
    "wind_speed",
    "irradiance",
    "temperature",
    "wind_output",
    "pv_output",
    "loads",
]


class HistorySource(Source):
    """A study's `[history.KIND]`: a file to read, or a series that is already loaded."""

    series: str | None = Field(default=None, description="The name of the series in the warehouse")
    column: Label | list[Label] | None = Field(
        default=None, description="The column or columns with the values"
    )
    unit: str | None = Field(default=None, description="The values' unit, if the header does not say")
    timezone: str | None = Field(default=None, description="Zone or offset of stamps that name none")
    stamp: Literal["start", "end"] | None = Field(default=None, description="Which end of its interval")
    time: str | list[str] | None = Field(default=None, description="The column or columns with the time")
    where: str | list[str] | dict[str, Label] | None = Field(default=None, description="Keep COLUMN=VALUE")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="Order of a date's parts"
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark")
    encoding: str | None = Field(default=None, description="The text's encoding, such as cp1250")
    sheet: Label | None = Field(default=None, description="The sheet of a workbook")
    missing: Label | list[Label] | None = Field(default=None, description="Further marks of a missing value")
    typical_year: bool | None = Field(default=None, description="Whether the stamps' years mean nothing")
    negate: bool = Field(default=False, description="Whether to change the values' sign")
    cumulative: bool | None = Field(default=None, description="Whether the values are a register's readings")
    hold: bool | None = Field(default=None, description="Whether a value holds until the next row")
    voltage_kv: float | None = Field(default=None, gt=0, description="Line-to-line voltage behind a current")
    power_factor: float | None = Field(default=None, gt=0, le=1, description="Turns amps or MVA into MW")
    combine: Literal["sum", "magnitude"] | None = Field(default=None, description="How several series join")
    exchange_rate: float | None = Field(default=None, gt=0, description="Study currency per file currency")
    height_m: float = Field(default=10, gt=0, description="Height at which wind speed was measured")
    capacity_mw: float | None = Field(default=None, gt=0, description="Rating behind a measured output")


class ProfileSource(HistorySource):
    """A study's `[profiles.NAME]`: the demand of a load that is yet to connect."""

    repeat: bool = Field(default=False, description="Whether its weeks or days repeat through any year")


PROFILE_KEY = "profiles."
"""In `Study.history`, a series has its kind as its key, and a profile has this and then its name."""


def history_place(key: str) -> str:
    """The section of the study that names a series."""
    return key if key.startswith(PROFILE_KEY) else f"history.{key}"


class Hours(Table):
    time_utc: Annotated[pl.Datetime, "us", "UTC"] = column("Start of the hour", unique=True)
    value: float = column("Mean over the hour, in the series' unit")


@dataclass(frozen=True)
class Series:
    """Hourly values, sorted by time. An hour without a value has no row.

    A series of `loads` has further columns: see `schemas.meters`.
    """

    kind: HistoryKind
    unit: str
    hours: pl.DataFrame
    typical_year: bool = False
    """The stamps' year means nothing: only month, day and hour in UTC do."""


@dataclass(frozen=True)
class Finding:
    """Something odd in a series that does not stop it from being loaded."""

    check: str
    hours: int
    message: str


@dataclass(frozen=True)
class Reading:
    """A series as read from files, with what the reader understood."""

    series: Series
    files: tuple[str, ...]
    column: str
    source_unit: str
    timezone: str
    resolution: str
    findings: tuple[Finding, ...]
