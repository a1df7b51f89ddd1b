"""Reads the chosen cells of a sheet into arrays of numbers, which take a fraction of the text's memory.

A file of many meters repeats its times and names, so each distinct text is kept once and rows hold its code.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from ...schemas import limits
from ...schemas.errors import Fault, InputError
from ...schemas.history import HistorySource
from ...schemas.tables import SOURCE_ROW
from ..formats.grid import check_cells
from ..messages import listing, option, quoted
from ..numbers import decimal_mark, doubtful_numbers, is_missing, to_numbers
from .flags import STATES
from .selection import Selection, wildcard

UNREAD, STATE = np.inf, -np.inf
"""Among the values: a cell that is no number, and one with a historian's word for a lost reading."""
_JOINT = "\x1f"
_MOST_LABELS = 500_000
"""A column with more distinct texts numbers its rows, and does not name their series."""
_KEPT_TEXTS = 50


class Coded:
    """A column of text as codes into `texts`. An empty cell is the empty text."""

    def __init__(self) -> None:
        self._dtype = pl.Categorical(pl.Categories.random())
        self._alive = pl.Series([], dtype=self._dtype)  # Polars forgets the codes that no series uses.
        self._pieces: list[np.ndarray] = []
        self.texts = pl.Series([], dtype=pl.String)

    def add(self, cells: pl.Series) -> None:
        cells = cells.fill_null("")
        known = len(self.texts)
        codes = cells.cast(self._dtype).to_physical().to_numpy()
        fresh = np.flatnonzero(codes >= known)
        self.texts.append(cells.gather(fresh[np.unique(codes[fresh], return_index=True)[1]]))
        self._pieces.append(codes.astype(np.min_scalar_type(len(self.texts))))

    @property
    def codes(self) -> np.ndarray:
        return _joined(self._pieces)


def _joined(pieces: list[np.ndarray]) -> np.ndarray:
    if len(pieces) > 1:
        pieces[:] = [np.concatenate(pieces)]
    return pieces[0]


@dataclass
class Scan:
    """The rows that `--where` keeps, read so far."""

    selection: Selection
    time: Coded = field(default_factory=Coded)
    labels: dict[int, Coded] = field(default_factory=dict)
    overflow: list[int] = field(default_factory=list)
    """The rows with more cells than the header."""
    unread: dict[tuple[int, int], str] = field(default_factory=dict)
    """The first cells that are no numbers, by their row and their column's place among the values."""
    states: set[str] = field(default_factory=set)
    mark: str = "."
    _rows: list[np.ndarray] = field(default_factory=list)
    _values: list[list[np.ndarray]] = field(default_factory=list)

    @property
    def rows(self) -> np.ndarray:
        return _joined(self._rows)

    def values(self, number: int) -> np.ndarray:
        """One column's numbers as written, with NaN for an empty cell."""
        return _joined(self._values[number])

    def time_cells(self) -> pl.DataFrame:
        """The time's cells for each code, by role."""
        roles = self.selection.time_roles
        if len(roles) == 1:
            return self.time.texts.replace("", None).to_frame(roles[0])
        cells = self.time.texts.str.split_exact(_JOINT, len(roles) - 1).struct.rename_fields(roles)
        return cells.struct.unnest().select(pl.all().replace("", None))

    def add(self, rows: pl.Series, values: list[np.ndarray]) -> None:
        self._rows.append(rows.to_numpy().astype(np.uint32))
        self._values = self._values or [[] for _ in values]
        for pieces, piece in zip(self._values, values, strict=True):
            pieces.append(piece)
        file = self.selection.layout.sheet.name
        check_cells(file, sum(map(len, self._rows)) * len(values))
        if len(self.time.texts) > limits.MAX_TIMES:
            problem = f"there are more distinct times than the limit of {limits.MAX_TIMES:,}"
            raise InputError(Fault(file, problem, "Export the data by the minute or coarser, or split it"))


def scans(selection: Selection, source: HistorySource) -> Iterator[Scan]:
    """Read a sheet. The same scan is yielded after each batch, so that a caller can refuse a file early."""
    layout, scan = selection.layout, Scan(selection)
    scan.labels = {index: Coded() for index in selection.labels}
    width, last_day = len(layout.titles), {}
    values = list(selection.hours) or selection.columns
    wanted = [*selection.roles.values(), *selection.until.values(), *selection.labels, *values, width]
    seen = {index: {} for index in selection.filters}
    matched = dict.fromkeys(selection.filters, False)
    numbers = _Numbers(scan, source)
    for cells in layout.sheet.batches(layout.start, wanted):
        cells = _with_merged_dates(cells, selection, last_day)
        for index, text in selection.filters.items():
            texts = cells[str(index)].fill_null("").unique(maintain_order=True)
            seen[index] |= dict.fromkeys(texts.head(10_000 - min(len(seen[index]), 10_000)))
            cells = cells.filter(
                pl.col(str(index)).fill_null("").is_in(texts.filter(matches(texts, text)).implode())
            )
            matched[index] |= not cells.is_empty()
        if layout.sheet.separator is not None:
            scan.overflow += (
                cells.filter(pl.col(str(width)).is_not_null())[SOURCE_ROW]
                .head(100_000 - min(len(scan.overflow), 100_000))
                .to_list()
            )
        times = {role: pl.col(str(index)) for role, index in selection.roles.items()}
        times |= {f"until_{role}": pl.col(str(index)) for role, index in selection.until.items()}
        if selection.hours:
            cells = _unpivot(cells, selection.hours)
            times[selection.hour_role] = pl.col("time")
        joined = pl.concat_str([times[role].fill_null("") for role in selection.time_roles], separator=_JOINT)
        time = cells.select(joined).to_series()
        scan.time.add(time)
        for index, label in list(scan.labels.items()):
            label.add(cells[str(index)])
            if len(label.texts) > _MOST_LABELS and index not in selection.filters:
                del scan.labels[index]
        texts = [cells["text"]] if selection.hours else [cells[str(index)] for index in values]
        scan.add(cells[SOURCE_ROW], numbers.read(texts, cells[SOURCE_ROW], time))
        yield scan
    for index, text in selection.filters.items():
        if not matched[index]:
            problem = f"no row has {quoted(text)} in the column {quoted(layout.titles[index])}"
            cure = f"Give {option('where')} one of {listing(filter(None, seen[index]))}"
            raise InputError(Fault(layout.sheet.name, problem, cure))


def matches(texts: pl.Series, wanted: str) -> pl.Series:
    """Which texts a value of `--where` picks. Case does not count, nor the `.0` that a spreadsheet adds."""
    bare = texts.str.to_lowercase()
    pattern = wildcard(wanted.lower())
    return bare.str.contains(pattern) | bare.str.replace(r"[.,]0$", "").str.contains(pattern)


def _with_merged_dates(cells: pl.DataFrame, selection: Selection, last_day: dict) -> pl.DataFrame:
    """Merged cells give a day's date only once. `last_day` carries it from one batch to the next."""
    roles = selection.roles
    clock = next((str(roles[role]) for role in ("clock", "hour", "period") if role in roles), None)
    for role in ("stamp", "serial", "year", "month", "day", "year_day"):
        if clock and role in roles and cells.height:
            day = pl.col(name := str(roles[role]))
            filled = (
                pl.when(day.str.contains(r"\d"))
                .then(day)
                .forward_fill()
                .fill_null(pl.lit(last_day.get(name), pl.String))
            )
            last_day[name] = cells.select(filled.last()).item()
            if cells[name].has_nulls():
                once = day.is_null() & pl.col(clock).str.contains(r"\d")
                cells = cells.with_columns(pl.when(once).then(filled).otherwise(day).alias(name))
    return cells


def _unpivot(cells: pl.DataFrame, hours: dict[int, str]) -> pl.DataFrame:
    others = pl.exclude([str(index) for index in hours])
    parts = [cells.select(others, time=pl.lit(title), text=str(index)) for index, title in hours.items()]
    # The column for the hour that autumn repeats is empty on all other days.
    rows = pl.concat(parts).sort(SOURCE_ROW, maintain_order=True)
    return rows.filter(~is_missing(rows["text"]))


class _Numbers:
    """Parses batches of values, all with the decimal mark that the first to show one has."""

    def __init__(self, scan: Scan, source: HistorySource) -> None:
        self.scan, self.mark = scan, source.decimal
        self.words = [source.missing] if isinstance(source.missing, str) else source.missing or []

    def read(self, columns: list[pl.Series], rows: pl.Series, time: pl.Series) -> list[np.ndarray]:
        scan, text = self.scan, pl.concat([each.alias("") for each in columns], rechunk=True)
        if self.mark is None and text.str.contains(r"\d[.,]|[.,]\d").any():
            dated = pl.concat([time.str.contains(r"\d")] * len(columns))
            self.mark = self._find_mark(text.filter(dated & text.str.contains("[.,]")))
        scan.mark = self.mark or "."
        numbers = to_numbers(text, scan.mark)
        values = numbers.to_numpy(writable=True)
        places = (numbers.is_null() & text.is_not_null()).arg_true()
        places = places.filter(~is_missing(text.gather(places), self.words))
        is_state = text.gather(places).str.contains(STATES)
        values[places.to_numpy()] = np.where(is_state.to_numpy(), STATE, UNREAD)
        scan.states.update(text.gather(places.filter(is_state)).unique(maintain_order=True).head(5))
        places = places.filter(~is_state & time.gather(places % max(len(rows), 1)).str.contains(r"\d"))
        for place in places.head(_KEPT_TEXTS):
            scan.unread[rows[place % len(rows)], place // len(rows)] = text[place]
        return list(values.reshape(len(columns), -1))

    def _find_mark(self, text: pl.Series) -> str | None:
        selection = self.scan.selection
        layout = selection.layout
        if text.is_empty():
            return None
        others = (
            cell for i, each in enumerate(layout.samples) if i not in selection.about_time for cell in each
        )
        if mark := decimal_mark(text, others, layout.sheet.separator):
            return mark
        problem = f"the mark in {quoted(doubtful_numbers(text)[0])} may be a decimal or a thousands mark"
        raise InputError(Fault(layout.sheet.name, problem, f"Name the decimal mark with {option('decimal')}"))
