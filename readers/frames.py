"""Turns a table that a Python program holds in memory into a validated frame."""

import unicodedata
from collections.abc import Iterable, Mapping
from datetime import date
from numbers import Real
from typing import Any

import polars as pl
from pydantic import FiniteFloat, TypeAdapter

from ..schemas.errors import Fault, InputError, refuse
from ..schemas.tables import SOURCE_ROW, Table
from .messages import listing, row_faults
from .validation import table_faults


def read_rows(data: Any, table: type[Table], place: str) -> pl.DataFrame:
    """All of the table's columns, and `source_row`, which counts from 1.

    `data` is a Polars or pandas frame, a dict of columns, or rows. A row is a dict, or a tuple in
    the order of the table's columns. Further columns are ignored, as they are in a file.
    """
    fields = table.to_schema().columns
    rows = _as_dicts(data, list(fields), place)
    columns, faults, unread = [], [], {}
    for name, field in fields.items():
        default = field.default if field.default == field.default else None  # Pandera's "none" may be NaN.
        if rows and not field.nullable and default is None and not any(name in row for row in rows):
            problem = f"the column {name} is missing among {listing(map(str, rows[0]))}"
            faults.append(Fault(place, problem, f"Add it ({field.description})"))
            unread[name] = set(range(1, len(rows) + 1))
        dtype = field.dtype.type
        values, bad = _converted([row.get(name, default) for row in rows], dtype)
        cure = _CURES.get(dtype.to_python(), f"Give a {dtype.to_python().__name__}")
        faults += row_faults(place, bad, len(bad), lambda cell, name=name: f"{name} is {cell!r}", cure)
        unread.setdefault(name, {number for number, _ in bad})
        columns.append(pl.Series(name, values, dtype))
    frame = pl.DataFrame([*columns, pl.Series(SOURCE_ROW, range(1, len(rows) + 1), pl.Int64)])
    refuse(faults + table_faults(frame, table, place, unread))
    return frame


_CURES: dict[type, str] = {int: "Give a whole number", float: "Give a finite number", str: "Give text"}


def _as_dicts(data: Any, names: list[str], place: str) -> list[Mapping[str, Any]]:
    if isinstance(data, pl.LazyFrame):
        data = data.collect()
    if isinstance(data, pl.DataFrame):
        return [*data.to_dicts()]
    if hasattr(data, "to_dict"):  # a pandas frame
        return data.to_dict("records")
    try:
        if isinstance(data, Mapping):
            return [dict(zip(data, row, strict=True)) for row in zip(*data.values(), strict=True)]
        # A row may end early, as those of a program do that was written before a column was added.
        return [
            row if isinstance(row, Mapping) else dict(zip(names[: len(row)], row, strict=True))
            for row in data
        ]
    except (TypeError, ValueError):
        cure = f"Give a frame, or a list of rows that each hold {listing(names)}"
        raise InputError(Fault(place, "this is not a table", cure)) from None


def _converted(cells: Iterable[Any], dtype: pl.DataType) -> tuple[list[Any], list[tuple[int, Any]]]:
    """The cells in the column's type, and the row number and value of each that does not fit it."""
    wanted: Any = dtype.to_python()
    adapter = TypeAdapter(FiniteFloat if wanted is float else wanted)
    values, bad = [], []
    for number, cell in enumerate(cells, 1):
        try:
            value = None if cell is None or cell != cell else adapter.validate_python(_plain(cell, wanted))
            if wanted is int and value is not None and abs(value) >= 2**63:
                raise OverflowError
        except (ValueError, TypeError, OverflowError):
            value = None
            bad.append((number, cell))
        values.append(value)
    return values, bad


def _plain(cell: Any, wanted: type) -> Any:
    """An id may be given as a number, and a solver's whole number may be a hair off."""
    if wanted in (int, str) and isinstance(cell, Real) and abs(float(cell) - round(float(cell))) < 1e-6:
        cell = int(cell) if cell == int(cell) else round(float(cell))  # pyright: ignore[reportArgumentType]
    if wanted is str and isinstance(cell, str | Real | date):
        return unicodedata.normalize("NFC", str(cell))
    return cell
