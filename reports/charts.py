"""A `Chart` as the JSON that the page's script hands to Plotly."""

import html
import math
from datetime import date
from decimal import Decimal
from itertools import chain
from typing import Any

import polars as pl

from ..schemas.page import COLOURS, Chart

_MARKUP_KEYS = {"hovertemplate", "texttemplate"}
_AXIS = {
    "automargin": True,
    "gridcolor": "#e9ecef",
    "zerolinecolor": "#adb5bd",
    "title": {"standoff": 8},
    "separatethousands": True,
    "exponentformat": "SI",
    "minexponent": 5,
}
_THEME = {
    "layout": {
        "colorway": list(COLOURS.values()),
        "colorscale": {"sequential": "Cividis"},
        "font": {
            "family": "system-ui, 'Segoe UI', Roboto, Arial, sans-serif",
            "size": 12,
            "color": "#212529",
        },
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
        "margin": {"l": 10, "r": 16, "t": 12, "b": 10},
        "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
        "hoverlabel": {"align": "left", "namelength": -1},
        # An id such as "007" is a name, not a number.
        "autotypenumbers": "strict",
        "xaxis": _AXIS,
        "yaxis": _AXIS,
    }
}


def chart_json(chart: Chart) -> dict[str, Any]:
    places = {key: place for place, key in enumerate(chart.choices)}
    return {
        "traces": _inert(chart.traces),
        "layout": {"height": 340, **_inert(chart.layout), "template": _THEME},
        # A list, because JavaScript reorders keys that look like numbers.
        "choices": [_inert(traces) for traces in chart.choices.values()],
        "groups": [[places.get(key, -1) for key in keys.values()] for keys in chart.groups.values()],
    }


def trace_types(chart: Chart) -> str:
    traces = chain(chart.traces, *chart.choices.values())
    return " ".join(sorted({"scatter", *(trace.get("type", "scatter") for trace in traces)}))


def _inert(value: Any) -> Any:
    """Convert to plain JSON values with all text escaped, since Plotly renders tags and links in labels."""
    if isinstance(value, str):
        return html.escape(value, quote=False).replace("\n", "<br>")
    if isinstance(value, float | Decimal):
        return _short(float(value))
    if isinstance(value, dict):
        return {key: each if key in _MARKUP_KEYS else _inert(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range | pl.Series):
        return [_inert(each) for each in value]
    if isinstance(value, date):
        return value.isoformat()
    return _inert(value.tolist()) if hasattr(value, "tolist") else value


def _short(number: float) -> float | None:
    if not math.isfinite(number):
        return None
    rounded = float(f"{number:.10g}")
    return int(rounded) if rounded.is_integer() else rounded
