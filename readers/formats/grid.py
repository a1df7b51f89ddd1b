"""The form that every file is read into: a grid of text cells."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import polars as pl

from ...schemas import limits
from ...schemas.errors import Fault, InputError
from ...schemas.tables import SOURCE_ROW
from ..messages import row_faults

HEAD_ROWS, TAIL_ROWS = 400, 40
PADDING = " \t\n\xa0\u202f\u200b\u3000\ufeff"


@dataclass(frozen=True)
class Sheet:
    """A grid of text cells.

    Its first rows are kept in memory, for finding the layout. The rest is read by column when needed.
    """

    name: str
    head: list[list[str]]
    tail: list[str]
    """The last lines, where some publishers explain their columns."""
    separator: str | None
    """None for all but delimited text. The other formats' numbers always arrive with a decimal point."""
    load: Callable[[int, Sequence[int]], Iterator[pl.DataFrame]]
    tab: str | None = None
    facts: Mapping[str, str] | None = None
    """What a structured format, such as JSON, says beside its table. Its first row is always the header."""

    def batches(self, start: int, columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        """The given columns from row `start` on, named by their index, with `source_row`.

        Cells are trimmed, and empty ones are null. There is at least one batch, and each fits in memory.
        """
        text = pl.exclude(SOURCE_ROW).str.strip_chars(PADDING)
        for frame in self.load(start, sorted(set(columns))):
            frame = frame.select(pl.col(SOURCE_ROW).cast(pl.Int64), text)
            blank = [each.name for each in frame.get_columns()[1:] if (each == "").any()]
            yield frame.with_columns(pl.col(blank).replace("", None))

    def cells(self, start: int, columns: Sequence[int]) -> pl.DataFrame:
        """All `batches` in one frame."""
        frames, count = [], 0
        for frame in self.batches(start, columns):
            check_cells(self.name, count := count + frame.height * len(columns))
            frames.append(frame)
        return pl.concat(frames)

    def overflow_faults(self, cells: pl.DataFrame, width: int) -> list[Fault]:
        """Faults for rows with more cells than the header, since their values may have shifted columns."""
        rows = cells.filter(pl.col(str(width)).is_not_null()).select(SOURCE_ROW)
        if self.separator is None:
            return []
        cure = f"Name every column, and quote cells that hold {self.separator!r}"
        problem = "the row has more cells than the header"
        return row_faults(self.name, rows.iter_rows(), rows.height, lambda: problem, cure)


def check_width(name: str, width: int) -> None:
    if width > limits.MAX_COLUMNS:
        problem = f"there are more columns than the limit of {limits.MAX_COLUMNS:,}"
        raise InputError(Fault(name, problem, "Keep only the columns that are needed"))


def check_cells(name: str, count: int) -> None:
    if count > limits.MAX_VALUES:
        problem = f"there are more values to read than the limit of {limits.MAX_VALUES:,}"
        raise InputError(Fault(name, problem, "Split the file, or keep only the rows that are needed"))


def framed(name: str, frame: pl.DataFrame, tab: str | None = None) -> Sheet:
    """A sheet from a frame of text, whose column names mean nothing."""
    check_width(name, frame.width)

    def load(start: int, columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        absent = pl.lit(None, pl.String)
        picked = [(pl.nth(each + 1) if each < frame.width else absent).alias(str(each)) for each in columns]
        yield frame.with_row_index(SOURCE_ROW, 1).slice(start).select(SOURCE_ROW, *picked)

    head = [[(cell or "").strip(PADDING) for cell in row] for row in frame.head(HEAD_ROWS).rows()]
    tail = [" ".join(filter(None, row)) for row in frame.tail(TAIL_ROWS).rows()]
    return Sheet(name, head, tail, None, load, tab)


def structured(
    name: str,
    columns: Mapping[str, pl.Series | Sequence[str | None]],
    facts: Mapping[str, str] | None = None,
    tab: str | None = None,
) -> Sheet:
    """A sheet from columns of text, by their titles."""
    check_width(name, len(columns))
    frame = pl.DataFrame(
        pl.concat([pl.Series([title]), pl.Series(cells, dtype=pl.String).alias("")]).alias(str(index))
        for index, (title, cells) in enumerate(columns.items())
    )
    return replace(framed(name, frame, tab), facts=facts or {}, tail=[])


def utc_text(seconds: pl.Series) -> pl.Series:
    """Unix times as ISO stamps."""
    return pl.from_epoch(seconds.cast(pl.Int64)).dt.strftime("%Y-%m-%dT%H:%M:%SZ")
