"""Numbers as people write them: either decimal mark, thousands marks, and words for "no value"."""

from collections.abc import Iterable

import polars as pl

MISSING = (
    *("-", "--", "---", "–", "—", ".", "..", "...", "?", "*", "***", "×", "///"),
    *("n/e", "n/a", "na", "n.a.", "n.a", "#n/a", "#nv", "nd", "n/d", "k.a.", "null", "none", "missing"),
)


def _pattern(decimal: str) -> str:
    thousands = "," if decimal == "." else r"\."
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+|[1-9]\d?(?:{thousands}\d\d)+{thousands}\d{{3}})"
    return rf"^[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?$"


def _plain(cells: pl.Series) -> pl.Series:
    """Remove currency signs and the spaces or apostrophes between thousands, and normalise minus signs."""
    if not cells.str.contains(r"[^0-9.,\-]|-$").any():
        return cells
    return (
        cells.str.normalize("NFKC")
        .str.replace(r"^'|^=\"(.*)\"$", "$1")
        .str.replace_all(r"\s*[€$£¥]\s*", "")
        .str.replace(r"^[−–]\s*", "-")
        .str.replace(r"^\(([\d.,' ]+)\)$|^([\d.,' ]+)-$", "-$1$2")
        .str.replace_all(r"['’ ](\d{3})\b", "$1")
    )


def is_missing(cells: pl.Series, more: Iterable[str] = ()) -> pl.Series:
    return cells.str.to_lowercase().is_in([*MISSING, *(word.lower() for word in more)]).fill_null(True)


def is_number(cells: pl.Series) -> pl.Series:
    return _plain(cells).str.contains(f"{_pattern('.')}|{_pattern(',')}").fill_null(False)


def to_numbers(cells: pl.Series, decimal: str) -> pl.Series:
    """Parse the cells as numbers. A cell that is not a finite number becomes null."""
    # Most cells are plain numbers, which a cast reads many times faster than the patterns do.
    plain = (
        cells.str.replace(".", "?", literal=True).str.replace(",", ".", literal=True)
        if decimal == ","
        else cells
    )
    numbers = plain.cast(pl.Float64, strict=False)
    odd = (cells.is_not_null() & ~numbers.is_finite().fill_null(False)).arg_true()
    return numbers.scatter(odd, _written_numbers(cells.gather(odd), decimal)) if len(odd) else numbers


def _written_numbers(cells: pl.Series, decimal: str) -> pl.Series:
    cells = _plain(cells)
    digits = cells.str.replace_all("," if decimal == "." else ".", "", literal=True)
    numbers = digits.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    valid = cells.str.contains(_pattern(decimal)) & numbers.is_finite()
    return pl.select(pl.when(valid).then(numbers)).to_series().alias(cells.name)


def _proven_mark(cells: pl.Series) -> str | None:
    cells = _plain(cells)
    point, comma = cells.str.contains(_pattern(".")), cells.str.contains(_pattern(","))
    for_point, for_comma = (point & ~comma).sum(), (comma & ~point).sum()
    return "." if for_point > for_comma else "," if for_comma else None


def decimal_mark(cells: pl.Series, others: Iterable[str | None], separator: str | None) -> str | None:
    """Work out whether a column's decimal mark is the point or the comma.

    The column's own numbers are tried first, and then `others`, the file's other cells. Returns None if a
    number such as `1.234` remains ambiguous.
    """
    if mark := _proven_mark(cells):
        return mark
    doubtful = doubtful_numbers(cells)
    if doubtful.is_empty():
        return "."
    if separator in (None, ",") and not doubtful.str.contains(",").any():
        return "."
    return _proven_mark(pl.Series(list(others), dtype=pl.String))


def doubtful_numbers(cells: pl.Series) -> pl.Series:
    return cells.filter(is_number(cells) & cells.str.contains(r"\d[.,]\d"))
