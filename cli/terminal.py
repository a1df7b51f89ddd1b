"""Prints text, tables and JSON. Users' text stays text: it is never markup or an escape sequence."""

import json
import math
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_UNLIMITED_WIDTH = 10_000


def plain(text: object, style: str = "") -> Text:
    return Text(_CONTROLS.sub(lambda match: repr(match[0])[1:-1], str(text)), style)


def say(text: object = "", style: str = "", *, to_stderr: bool = False) -> None:
    (err if to_stderr else out).print(plain(text, style), soft_wrap=True)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[Any]], title: str = "") -> None:
    """Numbers are aligned to the right. If all headers are empty, the header row is left out."""
    rows = list(rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, show_header=any(headers))
    for index, header in enumerate(headers):
        values = [row[index] for row in rows if row[index] is not None]
        numeric = all(isinstance(value, int | float | Decimal | Figure) for value in values)
        table.add_column(plain(header), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(plain(cell(value)) for value in row))
    if title:
        say(f"\n{title}", "bold")
    # In a file or a pipe, a row stays on one line.
    console = out if out.is_terminal else Console(width=_UNLIMITED_WIDTH)
    console.print(table)


class Figure(str):
    """A number that is already formatted as text, and is still aligned as a number."""


def cell(value: Any) -> str:
    if isinstance(value, datetime):
        return f"{_in_utc(value):%Y-%m-%d %H:%M:%S}"
    if isinstance(value, float):
        return f"{value:z.10g}"
    return "" if value is None else str(value)


def print_json(value: Any) -> None:
    print(json.dumps(as_json(value), indent=2), flush=True)


def as_json(value: Any) -> Any:
    """Times in ISO 8601 and UTC. JSON has no NaN or infinity, so they become null."""
    match value:
        case dict():
            return {str(key): as_json(each) for key, each in value.items()}
        case list() | tuple():
            return [as_json(each) for each in value]
        case datetime():
            return _in_utc(value).isoformat() + "Z"
        case date():
            return value.isoformat()
        case float() | Decimal():
            return float(value) if math.isfinite(value) else None
        case None | int() | str():
            return value
        case _:
            return str(value)


def _in_utc(moment: datetime) -> datetime:
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
