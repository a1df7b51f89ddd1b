"""Plotly traces and layouts that the pages of several study kinds share."""

from collections.abc import Iterable
from typing import Any

from ...schemas.page import Chart


def axes(x_title: str, y_title: str, *, categories: bool = False) -> dict[str, Any]:
    """A layout with titled axes. With `categories`, ids that look like numbers stay names."""
    x_axis = {"title": {"text": x_title}} | ({"type": "category"} if categories else {})
    return {"xaxis": x_axis, "yaxis": {"title": {"text": y_title}, "rangemode": "tozero"}}


def bars(name: str, x: Iterable[Any], y: Iterable[Any], **more: Any) -> dict[str, Any]:
    return {"type": "bar", "name": name, "x": list(x), "y": list(y), **more}


def line(name: str, x: Iterable[Any], y: Iterable[Any], **more: Any) -> dict[str, Any]:
    return {"type": "scatter", "mode": "lines", "name": name, "x": list(x), "y": list(y), **more}


def comparison_chart(title: str, figures: dict[str, float], unit: str, caption: str = "") -> Chart:
    """One figure for the plan and for each of its baselines, by their labels."""
    trace = bars(title, figures.values(), figures, orientation="h")
    layout = {"xaxis": {"title": {"text": unit}}, "yaxis": {"autorange": "reversed"}, "showlegend": False}
    return Chart(title, [trace], layout, caption)
