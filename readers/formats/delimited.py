"""Delimited text, which is split in pieces so that a file need not fit in memory."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from itertools import chain, islice
from typing import IO

import polars as pl

from ...schemas import limits
from ...schemas.errors import Fault, InputError
from ...schemas.tables import SOURCE_ROW
from ..sources.files import decode
from .grid import HEAD_ROWS, PADDING, TAIL_ROWS, Sheet, check_width

PIECE_CHARACTERS = 1 << 23
_SEPARATORS = "\t;|,"

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def text_sheet(name: str, text: str) -> Sheet:
    tail = text[-20_000:].split("\n")[-TAIL_ROWS:]
    pieces = [text] if len(text) <= PIECE_CHARACTERS else list(_pieces(name, io.StringIO(text)))
    return _sheet(name, lambda: iter(pieces), tail)


def streamed_sheet(name: str, opener: Opener, encoding: str | None, expected: str | None) -> Sheet:
    """A sheet that reads its file anew for each pass. Notes below its data are not looked at."""

    def pieces() -> Iterator[str]:
        with opener() as stream:
            is_wide = stream.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        # Latin-1 keeps the bytes as they are, while the wrapper mends the line ends.
        known = encoding or ("utf-16" if is_wide else None)
        try:
            with opener() as stream:
                for piece in _pieces(name, io.TextIOWrapper(stream, known or "latin-1")):  # type: ignore[arg-type]
                    if known or (piece.isascii() and "\0" not in piece):
                        yield piece.lstrip("\ufeff")
                    else:
                        yield decode(name, piece.encode("latin-1"), None, expected)
        except (UnicodeError, LookupError):
            problem = f"the file is not valid {known} text"
            raise InputError(Fault(name, problem, "Save it as UTF-8, or correct the encoding")) from None

    return _sheet(name, pieces, [])


def _pieces(name: str, stream: IO[str]) -> Iterator[str]:
    """Whole lines at a time. A quoted cell with line breaks stays in one piece."""
    room = limits.MAX_STREAMED_BYTES
    while piece := stream.read(PIECE_CHARACTERS):
        if (room := room - len(piece)) < 0:
            problem = f"the text is larger than the limit of {limits.MAX_STREAMED_BYTES / 1e6:,g} MB"
            raise InputError(Fault(name, problem, "Split it into smaller files"))
        lines = [stream.readline(PIECE_CHARACTERS)]
        if len(lines[0]) == PIECE_CHARACTERS:
            raise InputError(Fault(name, "a line is millions of characters long", "Save the file as CSV"))
        quotes = piece.count('"') + lines[0].count('"')
        while quotes % 2 and lines[-1] and len(lines) < 1000:
            lines.append(stream.readline(100_000))
            quotes += lines[-1].count('"')
        yield piece + "".join(lines)


def _separator(lines: list[str]) -> str:
    """Guess the separator. Numbers can contain commas, so any other that most rows have is preferred."""
    lines = [re.sub(r'"[^"]*"', "x", line).rstrip(" ") for line in lines if not line.startswith("#")]
    lines = [re.sub(r"[ \t]*([;|])[ \t]*|\t*(,)\t+|\t+(,)", r"\1\2\3", line[:50_000]) for line in lines]
    counts = {each: sum(each in line for line in lines) for each in _SEPARATORS}
    if most := max(counts.values()):
        common = [each for each in _SEPARATORS if counts[each] > 0.6 * most]
        best = next(
            each for each in common if not _is_within_cells(each, common, lines) or each == common[-1]
        )
        if counts[best] > 0.2 * sum(map(bool, lines)):
            return best
    return " " if sum(" " in line.strip() for line in lines) > len(lines) / 2 else ","


def _is_within_cells(mark: str, rivals: list[str], lines: list[str]) -> bool:
    """Whether the header lacks `mark`, as with `BZN|NO1`, but has a rival as often as the rows do."""
    first = next(index for index, line in enumerate(lines) if mark in line)
    if first == 0 or not re.search(r"\d", lines[first]):
        return False
    return any(
        0 < lines[first - 1].count(each) == Counter(line.count(each) for line in lines).most_common(1)[0][0]
        and re.search(rf"(?<!\d){re.escape(each)}|{re.escape(each)}(?!\d)", lines[first])
        for each in rivals
        if each != mark
    )


def _sheet(name: str, pieces: Callable[[], Iterator[str]], tail: list[str]) -> Sheet:
    first = next(pieces(), "")
    if declared := re.match(r'"?sep=([\t !#-~])"?[,;]*(?=\n)', first, re.IGNORECASE):
        written = declared[1]
    else:
        written = _separator(first[:1_000_000].split("\n", HEAD_ROWS)[:HEAD_ROWS])
    separator, skipped = "\t" if written == " " else written, declared.end() if declared else 0

    def tidy_pieces() -> Iterator[str]:
        rest = pieces()
        return (_tidy(piece, written) for piece in chain([next(rest, "")[skipped:]], rest))

    head, lines_before, first = [], [0], _tidy(first[skipped:], written)
    reader = csv.reader(_lines(first), delimiter=separator)
    try:
        for row in islice(reader, HEAD_ROWS):
            check_width(name, len(row))
            head.append([cell.strip(PADDING) for cell in row])
            lines_before.append(reader.line_num)
    except csv.Error:
        raise _broken_quote(name, lines_before[-1] + 1) from None
    offsets = [0, *(match.end() for match in islice(re.finditer("\n|$", first), lines_before[-1]))]

    def load(start: int, columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        offset, row = offsets[lines_before[start]], lines_before[start] + 1
        for piece in tidy_pieces():
            piece, offset = piece[offset:], 0
            count = piece.count("\n") + (not piece.endswith("\n"))
            plain = _split_plain(piece, separator, columns)
            if plain is not None and plain.height == count:
                yield plain.with_row_index(SOURCE_ROW, row)
            else:
                yield _split_quoted(name, piece, separator, row, columns)
            row += count

    return Sheet(name, head, tail, separator, load)


def _tidy(text: str, separator: str) -> str:
    """Turn runs of spaces that separate cells into tabs, and remove the spaces around quoted cells."""
    if separator == " ":
        text = re.sub(r"(?m)^ +|(?<! ) +$", "", text)
        separator, text = "\t", re.sub(r" +(?![ \d]\d:\d\d|\d:\d\d)", "\t", text)
    if '"' in text and ('" ' in text or ' "' in text):
        edge = re.escape(separator)
        text = re.sub(rf'(?m)(^|{edge}) *("[^"\n]*") *(?={edge}|$)', r"\1\2", text)
    return text


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _broken_quote(name: str, row: int) -> InputError:
    return InputError(Fault(f"{name}, row {row}", "a quotation mark is not closed", "Close or remove it"))


def _split_plain(text: str, separator: str, columns: Sequence[int]) -> pl.DataFrame | None:
    """Split text into cells quickly. Returns None if its quotation marks need a careful parser."""
    quote, edge = None, f"\\x{ord(separator):02x}"
    if '"' in text:
        whole = pl.Series([text])
        rows = r"\A(?:{0}[{1}\n])*{0}\z"
        # Marks that enclose no separator can be stripped afterwards, which also mends `="007"`.
        if not whole.str.contains(rows.format(rf'(?:=?"[^"{edge}\n]*"|[^"{edge}\n]*)', edge)).item():
            if not whole.str.contains(rows.format(rf'(?:"(?:[^"\n]|"")*"|[^"{edge}\n]*)', edge)).item():
                return None
            quote = '"'
    header = separator.join(f'"{each}"' if quote else str(each) for each in range(max(columns) + 1))
    try:
        frame = pl.read_csv(
            f"{header}\n{text}".encode(errors="replace"),
            separator=separator,
            quote_char=quote,
            columns=list(columns),
            infer_schema=False,
            truncate_ragged_lines=True,
        )
    except pl.exceptions.PolarsError:
        return None
    if '"' in text and quote is None:
        return frame.select(pl.all().str.strip_prefix('="').str.strip_chars('"'))
    return frame


def _split_quoted(
    name: str, text: str, separator: str, first_row: int, columns: Sequence[int]
) -> pl.DataFrame:
    reader = csv.reader(_lines(text), delimiter=separator, strict=True)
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
