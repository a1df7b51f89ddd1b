"""What a study kind hands to the report's frame. All strings are plain text: the frame escapes them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import polars as pl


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


@dataclass(frozen=True)
class Chart:
    """Plotly traces and layout as plain JSON values. The frame supplies colours, fonts and size.

    A line break in a label is `\\n`. Hover labels go into `hovertext`.
    """

    title: str
    traces: list[dict[str, Any]] = field(default_factory=list)
    layout: dict[str, Any] = field(default_factory=dict)
    caption: str = ""
    choice_label: str = ""
    """With `choices`, the reader picks one, such as a year. Charts with one label change together."""
    choices: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    """The traces to draw, after `traces`, for each choice."""


@dataclass(frozen=True)
class Listing:
    title: str
    rows: pl.DataFrame
    caption: str = ""


@dataclass(frozen=True)
class Section:
    title: str
    items: list[Chart | Listing | str]


@dataclass(frozen=True)
class Page:
    """The frame adds the summary, objective, gap, notes, convergence, changes, inputs and settings."""

    headlines: list[Headline]
    sections: list[Section]
