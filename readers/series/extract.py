"""Extracts each row's time and value from a sheet, before any conversion of zone or unit."""

import re
from dataclasses import dataclass

import polars as pl

from ...schemas.errors import Fault, InputError
from ...schemas.history import HistoryKind, HistorySource
from ...schemas.tables import SOURCE_ROW
from ..headers import slug
from ..messages import listing, option, quoted, row_faults
from ..numbers import decimal_mark, doubtful_numbers, is_missing, is_number, to_numbers
from ..units import Unit, parse_unit
from ..zones import Zone, parse_zone
from .columns import Roles, marks_end, named_column, stated_unit, stated_zone, time_roles, value_column
from .kinds import KINDS
from .layout import Layout
from .stamps import split_stamps

MISSING_CODES = (-999, -999.9, -999.99, -9900, -9999, -9999.9, -99999, -999999)


@dataclass(frozen=True)
class Extract:
    layout: Layout
    roles: Roles
    column: int | None
    """The column of values, or None if the sheet has a column for each hour of the day."""
    rows: pl.DataFrame
    """`source_row`, `date`, `seconds` or `period`, `offset` and `value`."""
    marks_end: bool | None
    """Whether the times mark the ends of intervals. None if neither the file nor the user says."""
    zone: Zone | None
    unit: Unit | None
    """The zone and the unit that the file states."""
    faults: list[Fault]
    """Faults in single rows. Those rows are left out, so that the others can still be checked."""

    @property
    def file(self) -> str:
        return self.layout.sheet.name


def extract(layout: Layout, kind: HistoryKind, source: HistorySource) -> Extract:
    file, width = layout.sheet.name, len(layout.titles)
    filters = {named_column(layout, name, "where"): value for name, value in _conditions(source)}
    wide = {} if source.column and layout.find(source.column) else layout.hour_columns
    column = named_column(layout, source.column, "column") if source.column and not wide else None
    roles, about_time = time_roles(layout, source, {*wide} | ({column} if column is not None else set()))
    if column is None and not wide:
        column = value_column(layout, kind, about_time | set(filters))
    unit_columns = [
        i for i, title in enumerate(layout.titles) if slug(title) in ("unit", "units", "currency")
    ]
    values = list(wide) if column is None else [column]
    cells = layout.sheet.cells(layout.start, [*roles.values(), *filters, *values, *unit_columns, width])
    for index, wanted in filters.items():
        cells = _keep(layout, cells, index, wanted)
    times = {role: pl.col(str(index)) for role, index in roles.items()}
    rows = _unpivot(cells, wide, times) if wide else cells.select(SOURCE_ROW, **times, text=str(column))
    rows, is_start = split_stamps(file, rows, parse_zone(source.timezone or ""))
    rows, faults = _timed_rows(file, rows, list(roles))
    cells = cells.filter(pl.col(SOURCE_ROW).is_in(rows[SOURCE_ROW].implode()))
    if overflow := layout.sheet.overflow_faults(cells, width):
        raise InputError(*overflow)
    rows, value_faults = _values(layout, rows, kind, source, about_time)
    unit = _unit_in_rows(file, cells, unit_columns) or stated_unit(layout, column, kind)
    end = False if is_start else _marks_end(layout, roles, rows, source)
    return Extract(layout, roles, column, rows, end, stated_zone(layout, roles), unit, faults + value_faults)


def _conditions(source: HistorySource) -> list[tuple[str, str]]:
    if isinstance(source.where, dict):
        return list(source.where.items())
    texts = [source.where] if isinstance(source.where, str) else source.where or []
    pairs = [(name.strip(), value) for name, _, value in (text.partition("=") for text in texts)]
    if not all("=" in text for text in texts) or len(dict(pairs)) < len(pairs):
        problem = f"{listing(texts)} is not one COLUMN=VALUE for each column"
        raise InputError(Fault(option("where"), problem, "Write it as in Zone=North"))
    return pairs


def _keep(layout: Layout, cells: pl.DataFrame, index: int, wanted: str) -> pl.DataFrame:
    text, wanted = cells[str(index)].fill_null(""), wanted.strip()
    for matches in (text == wanted, text.str.to_lowercase().str.replace(r"[.,]0$", "") == wanted.lower()):
        if matches.any():
            return cells.filter(matches)
    problem = f"no row has {quoted(wanted)} in the column {quoted(layout.titles[index])}"
    cure = f"Give {option('where')} one of {listing(text.filter(text != '').unique(maintain_order=True))}"
    raise InputError(Fault(layout.sheet.name, problem, cure))


def _unpivot(cells: pl.DataFrame, hours: dict[int, str], times: dict[str, pl.Expr]) -> pl.DataFrame:
    role = "hour" if all(title.isdigit() for title in hours.values()) else "clock"
    days = {name: cell for name, cell in times.items() if name not in ("clock", "hour", "minute", "period")}
    parts = [
        cells.select(SOURCE_ROW, pl.lit(title).alias(role), **days, text=str(index))
        for index, title in hours.items()
    ]
    # The column for the hour that autumn repeats is empty on all other days.
    rows = pl.concat(parts).sort(SOURCE_ROW, maintain_order=True)
    return rows.filter(~is_missing(rows["text"]))


def _timed_rows(file: str, rows: pl.DataFrame, roles: list[str]) -> tuple[pl.DataFrame, list[Fault]]:
    """Keep the rows whose time can be read, and return faults for data rows whose time cannot.

    A row without a readable time is skipped as a remark, unless it has a number and lies among the data, or
    begins like a date and has a value.
    """
    time = "seconds" if "seconds" in rows.columns else "period"
    timed = pl.col("date").is_not_null() & pl.col(time).is_not_null()
    last = rows.select(pl.col(SOURCE_ROW).filter(timed).max()).item() or 0
    written = pl.concat_str(
        [role for role in roles if role in rows.columns], separator=" ", ignore_nulls=True
    )
    others = rows.filter(~timed).select(SOURCE_ROW, "text", written=written.fill_null(""))
    remark = pl.col("written").str.contains(r"(?i)^(#|//)|\b(total|sum|summe|mean|average|min|max)\b")
    dated = pl.col("written").str.contains(r"^\d+[-/.]\d+[-/.]?\d*(\s|T|$)|^\d{8}")
    valued = is_number(others["text"])
    bad = others.filter(
        ~remark & ((valued & (pl.col(SOURCE_ROW) < last)) | (dated & ~is_missing(others["text"])))
    )
    faults = row_faults(
        file,
        bad.select(SOURCE_ROW, "written").iter_rows(),
        bad.height,
        lambda text: f"the time {quoted(text)} cannot be read" if text else "the time is empty",
        "Write it like the other rows', or remove the row",
    )
    if not last:
        cure = f"Name the time's column or columns with {option('time')}"
        raise InputError(*faults, Fault(file, "no row has a time that can be read", cure))
    return rows.filter(timed).select(SOURCE_ROW, "date", time, "offset", "text"), faults


def _values(
    layout: Layout, rows: pl.DataFrame, kind: HistoryKind, source: HistorySource, about_time: set[int]
) -> tuple[pl.DataFrame, list[Fault]]:
    file, text = layout.sheet.name, rows["text"]
    words = [source.missing] if isinstance(source.missing, str) else source.missing or []
    missing = is_missing(text, words)
    others = (cell for i, cells in enumerate(layout.samples) if i not in about_time for cell in cells)
    mark = source.decimal or decimal_mark(text, others, layout.sheet.separator)
    if mark is None:
        problem = f"the mark in {quoted(doubtful_numbers(text)[0])} may be a decimal or a thousands mark"
        raise InputError(Fault(file, problem, f"Name the decimal mark with {option('decimal')}"))
    rows = rows.with_columns(value=to_numbers(text, mark))
    cure = f"Correct it; if it stands for no value, empty the cell or name it with {option('missing')}"
    bad = rows.filter(pl.col("value").is_null() & ~missing).select(SOURCE_ROW, "text")
    faults = row_faults(
        file,
        bad.iter_rows(),
        bad.height,
        lambda cell: f"{quoted(cell)} is not a finite number with the decimal mark {mark!r}",
        cure,
    )
    codes = [
        *MISSING_CODES,
        *KINDS[kind].missing_codes,
        *([99.9] * (layout.is_epw and kind == "temperature")),
    ]
    codes += list(to_numbers(pl.Series(words, dtype=pl.String), mark).drop_nulls())
    known = ~missing & ~pl.col("value").is_in([float(code) for code in codes])
    rows = rows.with_columns(value=pl.when(known).then("value"))
    if not KINDS[kind].may_be_negative:
        bad = rows.filter(pl.col("value") < 0).select(SOURCE_ROW, "text")

        faults += row_faults(
            file, bad.iter_rows(), bad.height, lambda cell: f"{kind} is negative ({cell})", cure
        )
    return rows.drop("text"), faults


def _unit_in_rows(file: str, cells: pl.DataFrame, columns: list[int]) -> Unit | None:
    for index in columns:
        texts = cells[str(index)].drop_nulls().unique().sort().to_list()
        if len(texts) > 1 and all(parse_unit(text) or re.fullmatch("[A-Z]{3}", text) for text in texts):
            problem = f"the rows are in several units or currencies: {listing(texts)}"
            raise InputError(Fault(file, problem, f"Keep one with {option('where', 'COLUMN=VALUE')}"))
        if texts and (unit := parse_unit(texts[0])):
            return unit
    return None


def _marks_end(layout: Layout, roles: Roles, rows: pl.DataFrame, source: HistorySource) -> bool | None:
    if source.stamp:
        return source.stamp == "end"
    labels = [layout.label(index) for index in roles.values()]
    if any(map(marks_end, labels)) or ((rows["seconds"] == 86400).any() and not (rows["seconds"] == 0).any()):
        return True
    return False if re.search(r"(?i)start|begin|\b(von|from)\b", " ".join(labels)) else None
