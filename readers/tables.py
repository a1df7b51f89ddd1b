"""Reads a user's table into a validated frame, as its `Table` class describes it."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from math import isclose
from pathlib import Path
from typing import Any

import polars as pl

from ..schemas.errors import Fault, InputError, refuse
from ..schemas.settings import Source
from ..schemas.tables import SOURCE_ROW, NetworkFile, TableFile
from . import times
from .headers import Header, find_header
from .messages import quoted, row_faults
from .numbers import decimal_mark, doubtful_numbers, is_missing, is_number, to_numbers
from .sheets import Sheet, read_sheets
from .sources.addresses import Parameters
from .sources.fetching import fetch, fetching, is_plain_file
from .validation import table_faults

_TRUTH = dict.fromkeys(("true", "yes", "y", "1", "x", "wahr", "ja", "vrai", "oui"), True) | dict.fromkeys(
    ("false", "no", "n", "0", "falsch", "nein", "faux", "non"), False
)


def read_inputs(
    inputs: Mapping[str, TableFile | NetworkFile], parameters: Parameters | None = None
) -> tuple[dict[str, pl.DataFrame], dict[str, str], list[Fault]]:
    """The tables that could be read, the file of each, and the faults of all the others.

    `parameters` are those that a table's query or URL may ask for.
    """
    tables, files, faults = {}, {}, []
    for name, file in inputs.items():
        try:
            with fetching(), _fetched(file, parameters or {}) as (local, origin):
                found = _read_network(local) if isinstance(local, NetworkFile) else {name: read_table(local)}
        except InputError as error:
            faults += error.faults
        else:
            tables |= found
            files |= dict.fromkeys(found, origin)
    return tables, files, faults


def _read_network(file: NetworkFile) -> dict[str, pl.DataFrame]:
    from .networks.reading import read_network  # slow to import

    return read_network(file)


def source_of(file: TableFile | NetworkFile) -> Source:
    location = file.location
    return location if isinstance(location, Source) else Source.model_construct(file=location)


@contextmanager
def _fetched(
    file: TableFile | NetworkFile, parameters: Parameters
) -> Iterator[tuple[TableFile | NetworkFile, str]]:
    """The input as a local file, and what to call it."""
    source = source_of(file)
    is_folder = isinstance(source.file, Path) and os.path.isdir(source.file)  # noqa: PTH112 (it never raises)
    if (is_folder and isinstance(file, NetworkFile)) or is_plain_file(source):
        yield file, str(file.path)
        return
    reply = fetch(source, file.key, parameters)
    if len(reply.files) > 1:
        problem = f"this is {len(reply.files):,} files or pages, and a table must be one"
        raise InputError(
            Fault(f"{file.key} ({reply.name})", problem, "Name one, or store the parts as Parquet")
        )
    with reply.named_in_faults():
        yield replace(file, location=reply.pattern), reply.name


def read_table(file: TableFile) -> pl.DataFrame:
    """Read one table. The frame has all of the table's columns, and each row's number in `source_row`."""
    sheets = [sheet for group in read_sheets(file.path, file.key) for sheet in group]
    sheet, header = find_header(sheets, file)
    cells = _data_rows(sheet, header)
    refuse(header.faults + sheet.overflow_faults(cells, header.width))
    if cells.is_empty() and not file.may_be_empty:
        raise InputError(Fault(sheet.name, "the table has no rows", "Add them below the header"))
    fields = file.table.to_schema().columns
    numeric = [
        str(index) for name, (index, _) in header.columns.items() if fields[name].dtype.type.is_numeric()
    ]
    others = [cell for name in numeric for cell in cells[name].head(1000)]
    stamps = [
        cells[str(index)]
        for name, (index, _) in header.columns.items()
        if fields[name].dtype.type == pl.Datetime
    ]
    columns, faults, unread = [], [], {}
    for name, field in fields.items():
        index, factor = header.columns.get(name, (None, 1))
        text = pl.Series(name, [None] * cells.height, pl.String) if index is None else cells[str(index)]
        text = text.alias(name)
        if field.dtype.type != pl.String:
            text = pl.select(pl.when(~is_missing(text)).then(text)).to_series().alias(name)
        if field.dtype.type == pl.Datetime:
            values, wanted = times.to_times(text, file.timezone, stamps, sheet.name), times.ADVICE
        else:
            values, wanted = _convert(text, field, factor, others, sheet)
        bad = pl.DataFrame([cells[SOURCE_ROW], text]).filter(text.is_not_null() & values.is_null())
        faults += row_faults(
            sheet.name,
            bad.iter_rows(),
            bad.height,
            lambda cell, name=name: f"{name} is {quoted(cell)}",
            wanted,
        )
        unread[name] = set(bad[SOURCE_ROW])
        has_default = field.default is not None and field.default == field.default
        columns.append(values.fill_null(field.default) if has_default else values)
    frame = pl.DataFrame([*columns, cells[SOURCE_ROW]])
    refuse(faults + table_faults(frame, file.table, sheet.name, unread))
    return frame


def _data_rows(sheet: Sheet, header: Header) -> pl.DataFrame:
    """Drop blank rows, comments, repeated headers, and notes that follow the table after a gap."""
    cells = sheet.cells(header.first_row, range(header.width + 1))
    text = pl.exclude(SOURCE_ROW)
    filled = pl.sum_horizontal(text.is_not_null())
    first = pl.coalesce(text).fill_null("")
    comment = first.str.contains(r"^(#|//)") & ((filled == 1) | first.str.contains(r"^(#+|//)\s"))
    repeated = pl.all_horizontal(
        pl.col(str(index)).eq_missing(header.titles[index]) for index, _ in header.columns.values()
    )
    below_table = (filled > 1).cum_sum(reverse=True) == 0
    prose = first.str.contains(r"\w:? \S+ \S|\w: \S")
    after_gap = (below_table & (filled == 0)).cum_sum() > 0
    note = below_table & (prose | (after_gap & first.str.contains(r"\p{L}{3}"))) & (len(header.columns) > 1)
    cells = cells.filter((filled > 0) & ~comment & ~repeated & ~note)
    if cells.height > 1 and re.fullmatch(r"(?i)(totals?|sum|summe|gesamt):?", cells.select(first)[-1, 0]):
        numbers = [to_numbers(each, mark) for each in cells.select(text) for mark in ".,"]
        if any(each[-1] and isclose(each[-1], each[:-1].sum(), rel_tol=1e-3) for each in numbers):
            return cells[:-1]
        place = f"{sheet.name}, row {cells[SOURCE_ROW][-1]}"
        raise InputError(
            Fault(place, "the last row looks like a total, but is no sum", "Remove it, or rename it")
        )
    return cells


def _convert(
    text: pl.Series, field: Any, factor: float, others: list[str | None], sheet: Sheet
) -> tuple[pl.Series, str]:
    """Convert a column's text to the field's type.

    Returns the values, null where a cell does not fit the type, and the advice to give for such cells.
    """
    dtype = field.dtype.type
    if dtype == pl.String:
        # Exports guard text against spreadsheets with an apostrophe; spreadsheets turn the id 1 into 1.0.
        text = text.str.normalize("NFC")
        text = text.str.replace(r"^'('*[=+\-@\t\r])", "$1").str.replace(r"^(-?(?:0|[1-9]\d*))[.,]00?$", "$1")
        for check in field.checks:
            if check.name == "isin":
                allowed = {word.lower(): word for word in check.statistics["allowed_values"]}
                text = text.str.to_lowercase().replace_strict(allowed, default=text, return_dtype=pl.String)
        return text, ""
    if dtype == pl.Boolean:
        truth = text.str.to_lowercase().replace_strict(_TRUTH, default=None, return_dtype=pl.Boolean)
        return truth, "Write true or false"
    digits = text.str.replace(r"\s*%$", "")
    mark = decimal_mark(digits, others, sheet.separator)
    if mark is None:
        problem = (
            f"in {text.name}, the mark in {quoted(doubtful_numbers(digits)[0])} may be decimal or thousands"
        )
        cure = "Write the numbers without thousands marks and one of them with a fourth decimal, or use xlsx"
        raise InputError(Fault(sheet.name, problem, cure))
    percent = 1 if (field.metadata or {}).get("unit") == "%" else 0.01
    scale = pl.when(text.str.ends_with("%")).then(percent).otherwise(factor)
    numbers = pl.select(to_numbers(digits, mark) * scale).to_series().alias(text.name)
    if dtype.is_integer():
        whole = pl.select(pl.when((numbers - numbers.round()).abs() < 1e-9).then(numbers.round()))
        return whole.to_series().alias(text.name).cast(dtype, strict=False), "Write a whole number"
    mixed = (is_number(digits) & numbers.is_null()).any()
    return (
        numbers,
        f"Write a finite number{f' with the decimal mark {mark!r}, like the others' if mixed else ''}",
    )
