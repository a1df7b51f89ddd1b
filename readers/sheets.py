"""Reads delimited text, workbooks and Parquet into one common form: a grid of text cells."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import polars as pl

from ..schemas.errors import Fault, InputError
from ..schemas.limits import MAX_COLUMNS
from ..schemas.tables import SOURCE_ROW
from .messages import row_faults
from .sources.files import decode, read_bytes, unpack

_HEAD_ROWS, _TAIL_ROWS = 400, 40
_PIECE_BYTES = 1 << 22
_SEPARATORS = "\t;|,"
_PADDING = " \t\n\xa0\u202f\u200b\u3000\ufeff"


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
    """None for workbooks and Parquet, whose numbers always arrive with a decimal point."""
    load: Callable[[int, Sequence[int]], pl.DataFrame]
    tab: str | None = None

    def cells(self, start: int, columns: Sequence[int]) -> pl.DataFrame:
        """The given columns from row `start` on, named by their index, with `source_row`.

        Cells are trimmed, and empty ones are null.
        """
        frame = self.load(start, sorted(set(columns)))
        text = pl.exclude(SOURCE_ROW).str.strip_chars(_PADDING).replace("", None)
        return frame.select(pl.col(SOURCE_ROW).cast(pl.Int64), text)

    def overflow_faults(self, cells: pl.DataFrame, width: int) -> list[Fault]:
        """Faults for rows with more cells than the header, since their values may have shifted columns."""
        rows = cells.filter(pl.col(str(width)).is_not_null()).select(SOURCE_ROW)
        if self.separator is None:
            return []
        cure = f"Name every column, and quote cells that hold {self.separator!r}"
        problem = "the row has more cells than the header"
        return row_faults(self.name, rows.iter_rows(), rows.height, lambda: problem, cure)


def read_sheets(
    path: Path, key: str = "", encoding: str | None = None, expected: str | None = None
) -> Iterator[list[Sheet]]:
    """The sheets of each data file at `path`: an archive may hold several files."""
    files = unpack(str(path), read_bytes(path, key))
    while files:
        name, data = files.pop(0)
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            sheets = _workbook(name, data)
        elif data.startswith(b"PAR1"):
            sheets = [_parquet(name, data)]
        else:
            sheets = [_delimited(name, decode(name, data, encoding, expected))]
        del data
        sheets = [sheet for sheet in sheets if any(map(any, sheet.head))]
        if not sheets:
            raise InputError(Fault(name, "the file is empty", "Fill it, or download it again"))
        yield sheets


def _check_width(name: str, width: int) -> None:
    if width > MAX_COLUMNS:
        problem = f"there are more columns than the limit of {MAX_COLUMNS:,}"
        raise InputError(Fault(name, problem, "Keep only the columns that are needed"))


def _framed(name: str, frame: pl.DataFrame, tab: str | None = None) -> Sheet:
    _check_width(name, frame.width)

    def load(start: int, columns: Sequence[int]) -> pl.DataFrame:
        absent = pl.lit(None, pl.String)
        picked = [(pl.nth(each + 1) if each < frame.width else absent).alias(str(each)) for each in columns]
        return frame.with_row_index(SOURCE_ROW, 1).slice(start).select(SOURCE_ROW, *picked)

    head = [[(cell or "").strip(_PADDING) for cell in row] for row in frame.head(_HEAD_ROWS).rows()]
    tail = [" ".join(filter(None, row)) for row in frame.tail(_TAIL_ROWS).rows()]
    return Sheet(name, head, tail, None, load, tab)


def _workbook(name: str, data: bytes) -> list[Sheet]:
    import fastexcel

    try:
        book = fastexcel.read_excel(data)
        frames = {
            tab: book.load_sheet(tab, header_row=None, skip_rows=0, dtypes="string").to_polars()
            for tab in book.sheet_names
        }
    except fastexcel.FastExcelError as error:
        problem = f"the workbook cannot be opened ({str(error).splitlines()[0]})"
        raise InputError(Fault(name, problem, "Save it again as xlsx or CSV, without a password")) from None
    return [
        _framed(f"{name}, sheet {tab}" if len(frames) > 1 else name, frame, tab)
        for tab, frame in frames.items()
    ]


def _parquet(name: str, data: bytes) -> Sheet:
    try:
        frame = pl.read_parquet(data)
        flat = [
            title
            for title, dtype in frame.schema.items()
            if not dtype.is_nested() and dtype not in (pl.Binary, pl.Duration)
        ]
        frame = frame.select(frame[title].cast(pl.String) for title in flat)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError):
        raise InputError(Fault(name, "the Parquet file is damaged", "Write it again")) from None
    return _framed(name, pl.concat([pl.DataFrame({title: [title] for title in flat}), frame]))


def _separator(lines: list[str]) -> str:
    """Guess the separator. Numbers can contain commas, so any other that most rows have is preferred."""
    lines = [re.sub(r'"[^"]*"', "x", line).rstrip(" ") for line in lines if not line.startswith("#")]
    lines = [re.sub(r"[ \t]*([;|])[ \t]*|\t*(,)\t+|\t+(,)", r"\1\2\3", line) for line in lines]
    counts = {each: sum(each in line for line in lines) for each in _SEPARATORS}
    if most := max(counts.values()):
        best = next(each for each in _SEPARATORS if counts[each] > 0.6 * most)
        if counts[best] > 0.2 * sum(map(bool, lines)):
            return best
    return " " if sum(" " in line.strip() for line in lines) > len(lines) / 2 else ","


def _delimited(name: str, text: str) -> Sheet:
    if re.match(r"\s*(<[!?a-zA-Z]|\{\s*\"|\[\s*\{|%PDF)", text[:200]):
        problem = "this is a web page, XML, JSON or PDF, not a table"
        raise InputError(Fault(name, problem, "Download the data as CSV or Excel"))
    if declared := re.match(r'"?sep=([\t -~])"?[,;]*(?=\n)', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = _separator(text[:1_000_000].split("\n", _HEAD_ROWS)[:_HEAD_ROWS])
    if separator == " ":
        separator, text = "\t", re.sub(r" +(?![ \d]\d:\d\d|\d:\d\d)", "\t", re.sub(r"(?m)^ +| +$", "", text))
    edge = re.escape(separator)
    if '" ' in text or ' "' in text:
        text = re.sub(rf'(?m)(^|{edge}) *("[^"\n]*") *(?={edge}|$)', r"\1\2", text)
    head, lines_before = [], [0]
    reader = csv.reader(_lines(text), delimiter=separator)
    try:
        for row in islice(reader, _HEAD_ROWS):
            _check_width(name, len(row))
            head.append([cell.strip(_PADDING) for cell in row])
            lines_before.append(reader.line_num)
    except csv.Error:
        raise _broken_quote(name, lines_before[-1] + 1) from None
    tail, data = text[-20_000:].split("\n")[-_TAIL_ROWS:], text.encode(errors="replace")

    def load(start: int, columns: Sequence[int]) -> pl.DataFrame:
        offset = sum(map(len, islice(io.BytesIO(data), lines_before[start])))
        stream, row = io.BytesIO(data), lines_before[start] + 1
        stream.seek(offset)
        plain = _split_plain(stream, separator, row, columns)
        return _split_quoted(name, data[offset:], separator, row, columns) if plain is None else plain

    return Sheet(name, head, tail, separator, load)


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _broken_quote(name: str, row: int) -> InputError:
    return InputError(Fault(f"{name}, row {row}", "a quotation mark is not closed", "Close or remove it"))


def _split_plain(stream: io.BytesIO, separator: str, row: int, columns: Sequence[int]) -> pl.DataFrame | None:
    """Split text into cells quickly, in chunks to save memory.

    Returns None if a quoted cell contains a separator or a line break, which needs a full CSV parser.
    """
    line, edge = pl.col("line"), re.escape(separator) if separator != "\t" else r"\t"
    cell = f'(?:"[^"{edge}]*"|[^"{edge}]*)'
    fields = line.str.split_exact(separator, max(columns)).struct
    picked = [fields.field(f"field_{each}").str.strip_chars('"').alias(str(each)) for each in columns]
    pieces = []
    while (piece := stream.read(_PIECE_BYTES) + stream.readline()) or not pieces:
        lines = pl.DataFrame({"line": piece.decode().removesuffix("\n").split("\n")})
        if b'"' in piece and not lines["line"].str.contains(f"^{cell}(?:{edge}{cell})*$").all():
            return None
        pieces.append(lines.lazy().select(picked).collect())
    return pl.concat(pieces).with_row_index(SOURCE_ROW, row)


def _split_quoted(
    name: str, data: bytes, separator: str, first_row: int, columns: Sequence[int]
) -> pl.DataFrame:
    reader = csv.reader(_lines(data.decode()), delimiter=separator, strict=True)
    numbers, cells, number = [], [[] for _ in columns], first_row
    try:
        for row in reader:
            numbers.append(number)
            number = first_row + reader.line_num
            for values, index in zip(cells, columns, strict=True):
                values.append(row[index] if index < len(row) else None)
    except csv.Error:
        raise _broken_quote(name, number) from None
    series = [pl.Series(str(index), values, pl.String) for index, values in zip(columns, cells, strict=True)]
    return pl.DataFrame([pl.Series(SOURCE_ROW, numbers, pl.Int64), *series])
