"""What a study kind hands to the report's frame. All strings are plain text: the frame escapes them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import polars as pl

# Okabe and Ito's palette, whose colours stay apart for colour-blind readers. Traces take them in this order.
COLOURS = {
    "blue": "#0072B2",
    "orange": "#E69F00",
    "green": "#009E73",
    "red": "#D55E00",
    "sky": "#56B4E9",
    "purple": "#CC79A7",
    "yellow": "#F0E442",
    "black": "#222222",
    "grey": "#999999",
}


def in_words(value: float, unit: str = "") -> str:
    """A figure as a page shows it: at least four significant digits, and a `share` in per cent."""
    if unit == "share":
        return f"{in_words(float(f'{100 * value:.3g}'))} %"
    size = abs(value)
    decimals = min(max(3 - math.floor(math.log10(size)), 1), 9) if 0 < size < 1e4 else 0
    digits = f"{value:z,.{decimals}f}"
    return f"{digits.rstrip('0').rstrip('.') if decimals else digits} {unit}".strip()


@dataclass(frozen=True)
class StoredRun:
    """A run with a plan, as the warehouse's documented views give it."""

    run: dict[str, Any]
    """Its row of the view `runs`."""
    settings: dict[str, Any]
    kpis: dict[str, float]
    view: Callable[[str], pl.DataFrame]
    """The run's rows of a view, without `run_id`."""


@dataclass(frozen=True)
class Headline:
    label: str
    value: float | str
    unit: str = ""
    """`currency` stands for the study's currency; `share` is shown in per cent."""
    note: str = ""
    tone: Literal["plain", "good", "bad"] = "plain"


@dataclass(frozen=True)
class Chart:
    """Plotly traces and layout as plain JSON values. The frame supplies colours, fonts and size.

    A line break in a label is `\\n`. Hover labels go into `hovertext`. A `hovertemplate` or `texttemplate`
    is Plotly's markup and is not escaped, so users' text must reach it through the data.
    """

    title: str
    traces: list[dict[str, Any]] = field(default_factory=list)
    layout: dict[str, Any] = field(default_factory=dict)
    caption: str = ""
    choice_label: str = ""
    """With `choices`, the reader picks one, such as a year. Charts with one label change together."""
    choices: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    """The traces to draw, after `traces`, for each choice."""
    half_width: bool = False
    """On a wide screen, it shares a row with its neighbour."""
    min_width_px: int = 0
    """On a narrower screen, the chart scrolls sideways."""
    group_label: str = ""
    """With `groups`, the reader also picks one of those, such as a future."""
    groups: dict[str, dict[str, str]] = field(default_factory=dict)
    """By group, and then by the choices that all groups offer: the key in `choices`, which they can share."""


@dataclass(frozen=True)
class Listing:
    title: str
    rows: pl.DataFrame
    caption: str = ""
    half_width: bool = False
    folded: bool = False
    """Only its title shows until the reader opens it."""


@dataclass(frozen=True)
class Section:
    title: str
    items: list[Chart | Listing | str]


@dataclass(frozen=True)
class Page:
    """The frame adds the summary, objective, gap, notes, convergence, changes, inputs and settings."""

    headlines: list[Headline]
    sections: list[Section]
