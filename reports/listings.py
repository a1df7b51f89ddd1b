"""Formats a frame as the text of an HTML table's cells."""

import math
from dataclasses import dataclass
from datetime import datetime

import polars as pl

from .words import heading

MAX_ROWS = 1000
LINK = " link "
"""Not shown: the page to which a row's first cell leads."""


@dataclass(frozen=True)
class Cells:
    headers: list[str]
    numeric: list[bool]
    rows: list[tuple[str, ...]]
    links: list[str | None]
    rows_left_out: int


def cells(frame: pl.DataFrame) -> Cells:
    links = frame.get_column(LINK, default=pl.Series([None] * frame.height)).to_list()
    frame = frame.drop(LINK, strict=False)
    shown = frame.head(MAX_ROWS)
    return Cells(
        headers=[heading(name) for name in frame.columns],
        numeric=[dtype.is_numeric() for dtype in frame.dtypes],
        rows=list(zip(*map(_column_text, shown), strict=True)),
        links=links,
        rows_left_out=frame.height - shown.height,
    )


def _column_text(column: pl.Series) -> list[str]:
    if not column.dtype.is_numeric():
        return [_text(value) for value in column]
    sizes = [abs(value) for value in column if value is not None and math.isfinite(value)]
    # Years and ids take no thousands separator.
    separator = "" if column.dtype.is_integer() and max(sizes, default=0) < 10_000 else ","
    style = f"z{separator}.{_decimals(sizes)}f"
    return ["" if value is None else format(value, style) for value in column]


def _decimals(sizes: list[float]) -> int:
    """The number of decimals for a whole column, so that its values line up.

    It is enough for five significant digits of the largest value and two of the smallest, but no more than
    the values need. Values so small that they are only a solver's rounding are ignored.
    """
    largest = max(sizes, default=0)
    if largest < 1e-9:
        return 0
    smallest = min(size for size in sizes if size >= largest * 1e-5)
    most = min(max(4 - math.floor(math.log10(largest)), 1 - math.floor(math.log10(smallest)), 0), 6)
    return next(
        count for count in range(most + 1) if all(round(size, count) == round(size, most) for size in sizes)
    )


def _text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M}"
    if isinstance(value, pl.Series):
        return ", ".join(map(_text, value))
    return "" if value is None else str(value)
