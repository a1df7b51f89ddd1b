"""Finding a table's header in a sheet, and matching its titles to the table's columns."""

import re
import unicodedata
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from ..schemas.errors import Fault, InputError
from ..schemas.tables import TableFile
from .messages import listing, quoted
from .sheets import Sheet
from .units import parse_unit

_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]\s*", re.DOTALL)
_TITLE_ROWS = 50


@dataclass(frozen=True)
class Header:
    titles: list[str]
    first_row: int
    """The index of the first row of data."""
    columns: dict[str, tuple[int, float]]
    """For each column found: its index, and the factor to the table's unit."""
    faults: list[Fault]

    @property
    def width(self) -> int:
        return len(self.titles)


def slug(title: str) -> str:
    """A title without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", title).casefold())


def find_header(sheets: list[Sheet], file: TableFile) -> tuple[Sheet, Header]:
    """The row that names most of the table's columns. In a workbook, a sheet named for the table wins."""
    fields = file.table.to_schema().columns
    names = {slug(file.key.rpartition(".")[2]), slug(file.table.__name__)}
    found = []
    for sheet in [each for each in sheets if slug(each.tab or "") in names] or sheets:
        rows = [index for index, row in enumerate(sheet.head) if any(row)][:_TITLE_ROWS]
        headers = [_match(sheet, index, fields) for index in rows]
        found.append((sheet, max(headers, key=lambda header: len(header.columns))))
    complete = [(sheet, header) for sheet, header in found if not header.faults]
    if len(complete) > 1:
        problem = f"several sheets or files could be the table: {listing(each.name for each, _ in complete)}"
        cure = f"Keep one, or name the right sheet {quoted(file.key.rpartition('.')[2])}"
        raise InputError(Fault(str(file.path), problem, cure))
    sheet, header = (complete or sorted(found, key=lambda each: -len(each[1].columns)))[0]
    if not header.columns:
        problem = f"no row names the table's columns; the first holds {listing(header.titles, 8)}"
        raise InputError(Fault(sheet.name, problem, f"Add a header with {listing(fields)}"))
    return sheet, header


def _is_unit_row(row: list[str]) -> bool:
    cells = [cell for cell in row if cell.strip("-[]()")]
    if not cells:
        return any(row)
    units = [
        re.fullmatch(r"[(\[].*[)\]]", cell) or (not cell[0].isdigit() and parse_unit(cell)) for cell in cells
    ]
    return all(units) and any(len(cell) > 1 for cell in cells)


def _match(sheet: Sheet, row: int, fields: dict[str, Any]) -> Header:
    titles, below = sheet.head[row], sheet.head[row + 1] if row + 1 < len(sheet.head) else []
    labels, has_units = list(titles), _is_unit_row(below)
    for index, unit in enumerate(below[: len(titles)] if has_units else []):
        if unit.strip("-[]()"):
            labels[index] += f" ({unit.strip('[]()')})"
    place, columns, faults = f"{sheet.name}, row {row + 1}", {}, []
    exact = {slug(name) for name in fields}
    for name, field in fields.items():
        taken = {index for index, _ in columns.values()}
        fits = [
            (*fit, index)
            for index, label in enumerate(labels)
            if index not in taken and (slug(label) == slug(name) or slug(label) not in exact)
            if (fit := _fit(label, name, field.metadata or {}))
        ]
        best = [fit for fit in fits if fit[0] == min(rank for rank, _, _ in fits)]
        if len(best) > 1:
            problem = f"several columns could be {name}: {listing(labels[fit[2]] for fit in best)}"
            faults.append(Fault(place, problem, "Keep one of them"))
        if best:
            _, factor, index = best[0]
            columns[name] = (index, factor or 1)
            if factor is None:
                problem = f"the unit of {quoted(labels[index])} does not fit {name}"
                faults.append(Fault(place, problem, f"Convert the values, and name the column {name}"))
    taken = {index for index, _ in columns.values()}
    spare = {slug(title): title for index, title in enumerate(titles) if title and index not in taken}
    for name, field in fields.items():
        if name in columns:
            continue
        optional = field.nullable or (field.default is not None and field.default == field.default)
        # A misspelt optional column would otherwise be dropped without a word.
        if near := get_close_matches(slug(name), spare, n=1, cutoff=0.88 if optional else 0.7):
            cure = f"If {quoted(spare[near[0]])} is meant, call it {name}"
            cure += "; if not, remove it" if optional else ""
            faults.append(Fault(place, f"the column {name} is missing", cure))
        elif not optional:
            problem = f"the column {name} is missing among {listing(filter(None, titles))}"
            faults.append(Fault(place, problem, f"Add it ({field.description})"))
    return Header(titles, row + 1 + has_units, columns, faults)


def _fit(label: str, name: str, metadata: dict[str, Any]) -> tuple[int, float | None] | None:
    """Match a title in the file to a column of the table. None if it does not match.

    Returns the match's rank (lower is better) and the factor that converts the title's unit to the column's.
    The factor is None if the name matches but the unit cannot be converted.
    """
    names, wanted = [name, *metadata.get("aliases", ())], parse_unit(metadata.get("unit", ""))
    stem, _, suffix = name.rpartition("_")
    wanted = wanted or (parse_unit(suffix) if stem and len(suffix) > 1 else None)
    if bracketed := _BRACKETED.fullmatch(label):
        title, remark = bracketed.groups()
    else:
        title, remark = label, ""
    slugs = [slug(each) for each in names]
    if slug(label) in slugs and "%" not in label:
        return slugs.index(slug(label)), 1
    stems = [slug(stem)] if wanted and stem and parse_unit(suffix) else []
    if not remark and (split := re.fullmatch(r"(.+?)(?:\s+in\s+|\s*/\s*|[\s_]+)([^\s_]+)", label)):
        title, remark = split.groups()
        given = parse_unit(remark)
        if not given or (given.dimension != wanted.dimension if wanted else given.text != "%"):
            return None
    if slug(title) not in slugs + stems:
        return None
    rank, given = len(names) + (slugs + stems).index(slug(title)), parse_unit(remark)
    if given and wanted:
        return rank, given.factor / wanted.factor if given.dimension == wanted.dimension else None
    if given and given.dimension == "ratio":
        return rank, given.factor
    if slug(title) not in slugs:
        return None
    return rank, None if wanted and "/" in remark else 1
