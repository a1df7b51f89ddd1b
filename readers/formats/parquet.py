"""Parquet, which is read a batch of rows at a time."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import polars as pl

from ...schemas.errors import Fault, InputError
from ...schemas.tables import SOURCE_ROW
from .grid import HEAD_ROWS, Sheet, framed

_BATCH_CELLS = 3_000_000


def parquet_sheet(name: str, source: bytes | Path) -> Sheet:
    def scan() -> pl.LazyFrame:
        return pl.scan_parquet(io.BytesIO(source) if isinstance(source, bytes) else source, glob=False)

    with _refusing_damage(name):
        schema, height = scan().collect_schema(), scan().select(pl.len()).collect().item()
        flat = {
            title: pl.nth(index)
            for index, (title, dtype) in enumerate(schema.items())
            if not dtype.is_nested() and dtype not in (pl.Binary, pl.Duration)
        }
        head = scan().head(HEAD_ROWS - 1).select(each.cast(pl.String) for each in flat.values()).collect()
    sheet = framed(name, pl.concat([pl.DataFrame({title: [title] for title in flat}), head]))

    def load(start: int, columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        picked = [each.alias(str(index)) for index, each in enumerate(flat.values()) if index in columns]
        absent = {str(index): pl.lit(None, pl.String) for index in columns if index >= len(flat)}
        if start == 0:
            yield next(sheet.load(0, columns)).head(1)
        size = _BATCH_CELLS // len(columns)
        for first in range(max(start - 1, 0), max(height, start, 1), size):
            with _refusing_damage(name):
                frame = scan().slice(first, size).select(picked).collect()
                frame = pl.DataFrame(map(_as_text, frame.get_columns()))
            yield frame.with_row_index(SOURCE_ROW, first + 2).with_columns(**absent)

    return replace(sheet, load=load, tail=[])


def _as_text(cells: pl.Series) -> pl.Series:
    if not cells.dtype.is_temporal() or cells.null_count() == len(cells):
        return cells.cast(pl.String)
    # Writing a time is slow, and many rows share one.
    times = cells.drop_nulls().unique()
    return cells.to_physical().replace_strict(times.to_physical(), times.cast(pl.String), default=None)


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise InputError(Fault(name, "the Parquet file is damaged", "Write it again")) from None
