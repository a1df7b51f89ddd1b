"""What the feeder's charts have in common."""

from typing import Any

import polars as pl

from .....schemas.page import COLOURS, StoredRun
from ...assets.base import Asset
from ...assets.registry import asset_types

Trace = dict[str, Any]

NEGLIGIBLE_MWH = 1e-4


def asset_style(type_name: str) -> tuple[str, str, str]:
    """Label, symbol and colour. A stored run can hold a type whose package is not installed here."""
    known = asset_types().get(type_name)
    return (known.label, known.symbol, known.colour) if known else (type_name, Asset.symbol, Asset.colour)


def types_in(fleet: pl.DataFrame) -> list[str]:
    """The asset types in a fleet, in the order of the legend."""
    present = set(fleet["type"])
    return [name for name in asset_types() if name in present] + sorted(present - set(asset_types()))


def axes(x_title: str, y_title: str, **y_axis: Any) -> dict[str, Any]:
    return {
        "xaxis": {"title": {"text": x_title}},
        "yaxis": {"title": {"text": y_title}, **y_axis},
        "hovermode": "x unified",
    }


def yearly_axes(years: int, y_title: str, **y_axis: Any) -> dict[str, Any]:
    layout = axes("Year of the plan", y_title, **y_axis)
    step = 1 if years <= 10 else 2 if years <= 20 else 5 if years <= 50 else 10
    layout["xaxis"] |= {"dtick": step, "range": [0.5, years + 0.5], "showgrid": False, "tickangle": 0}
    return {**layout, "barmode": "relative"}


def bars(name: str, x: pl.Series, y: pl.Series, colour: str) -> Trace:
    return {"type": "bar", "name": name, "x": x.to_list(), "y": y.to_list(), "marker": {"color": colour}}


def line(name: str, x: pl.Series, y: pl.Series, colour: str, *, symbol: str = "", **style: Any) -> Trace:
    return {
        "type": "scatter",
        "mode": "lines+markers" if symbol else "lines",
        "name": name,
        "x": x.to_list(),
        "y": y.to_list(),
        "line": {"color": colour, **style},
        "marker": {"symbol": symbol or "circle", "size": 7},
    }


def limit_lines(name: str, start: float, end: float, *levels: float) -> Trace:
    return {
        "type": "scatter",
        "mode": "lines",
        "name": name,
        "x": [x for _ in levels for x in (start, end, None)],
        "y": [y for level in levels for y in (level, level, None)],
        "line": {"color": COLOURS["black"], "dash": "dash", "width": 1},
        "hoverinfo": "skip",
    }


def by_year(frame: pl.DataFrame) -> dict[int, pl.DataFrame]:
    return {
        year: rows
        for (year,), rows in frame.sort("year", maintain_order=True).group_by("year", maintain_order=True)
    }


def with_band(run: StoredRun) -> pl.DataFrame:
    """The network, with each bus's voltage limits. Runs of schema 2 have them in their settings alone."""
    names = ("voltage_min_pu", "voltage_max_pu")
    given = {name: limit for name in names if (limit := run.settings["network"][name]) is not None}
    return run.view("feeder_network").with_columns(
        pl.col(name).fill_null(limit) for name, limit in given.items()
    )


def usual_band(network: pl.DataFrame) -> tuple[float, float]:
    """The voltage limits that most buses have."""
    return network["voltage_min_pu"].mode().sort()[-1], network["voltage_max_pu"].mode().sort()[0]
