"""Decides from a sheet's header and first rows which of its columns to read, and what for."""

import re
from dataclasses import dataclass

from ...schemas.errors import Fault, InputError
from ...schemas.history import HistoryKind, HistorySource
from ..messages import listing, option, quoted
from ..numbers import MISSING
from .columns import Roles, end_roles, named_column, time_roles, value_column
from .flags import STATES, quality_columns
from .layout import Layout, is_numeric
from .titles import names_identity, names_quality, names_report, names_total, words

_MOST_LABELS = 12
_UNIT = r"(units?|currency|uom|einheit|eenheid|unité|unidad|enhet)( of measure(ment)?)?( abbreviation)?"


@dataclass(frozen=True)
class Selection:
    layout: Layout
    roles: Roles
    until: Roles
    """The columns with the end of each row's interval, if `roles` are those of its start."""
    about_time: set[int]
    columns: list[int]
    """Those with the values. It is empty if there are `hours`."""
    hours: dict[int, str]
    """In a sheet with one row a day, the time of day that each column stands for."""
    filters: dict[int, str]
    units: dict[int | None, list[int]]
    flags: dict[int | None, list[int]]
    """For each column of values, the columns with its unit and with its quality."""
    names: list[int]
    """The columns that may tell several series apart."""

    @property
    def labels(self) -> list[int]:
        beside = [index for each in (*self.units.values(), *self.flags.values()) for index in each]
        return sorted({*self.filters, *self.names, *beside})

    @property
    def hour_role(self) -> str:
        return "hour" if all(title.isdigit() for title in self.hours.values()) else "clock"

    @property
    def time_roles(self) -> list[str]:
        return [
            *self.roles,
            *([self.hour_role] if self.hours else []),
            *(f"until_{each}" for each in self.until),
        ]


def wildcard(text: str) -> str:
    """A pattern for the whole of a text in which `*` stands for anything."""
    # Written so that both Python and Polars can read it.
    parts = re.split(r"\*+", text)
    literal = (re.sub(r"[\0-/:-@\[-`{-\x7f]", lambda mark: f"\\x{ord(mark[0]):02x}", part) for part in parts)
    return f"(?s)^{'.*'.join(literal)}$"


def column_names(source: HistorySource) -> list[str]:
    return [source.column] if isinstance(source.column, str) else source.column or []


def select(layout: Layout, kind: HistoryKind, source: HistorySource) -> Selection:
    filters = {named_column(layout, name, "where"): value.strip() for name, value in _conditions(source)}
    names = column_names(source)
    hours = {} if any(map(layout.find, names)) else layout.hour_columns
    columns = [] if hours else _named_columns(layout, names, source, set(filters))
    roles, about_time = time_roles(layout, source, {*hours, *columns})
    if hours:
        roles = {role: i for role, i in roles.items() if role not in ("clock", "hour", "minute", "period")}
    elif not columns:
        columns = [value_column(layout, kind, about_time | set(filters), source)]
    _check_count(layout, columns, source)
    taken = {*about_time, *columns, *hours}
    units = [i for i, title in enumerate(layout.titles) if i not in taken and _names_unit(title)]
    owners: list[int | None] = [*columns] or [None]
    flags = quality_columns(layout, owners, taken)
    return Selection(
        layout=layout,
        roles=roles,
        until={} if hours or source.stamp == "end" else end_roles(layout, roles, about_time),
        about_time=about_time,
        columns=columns,
        hours=hours,
        filters=filters,
        units={column: _own_units(layout, column, units) for column in owners},
        flags=flags,
        names=_naming_columns(layout, taken | {index for each in flags.values() for index in each}),
    )


def _conditions(source: HistorySource) -> list[tuple[str, str]]:
    if isinstance(source.where, dict):
        return list(source.where.items())
    texts = [source.where] if isinstance(source.where, str) else source.where or []
    pairs = [(name.strip(), value) for name, _, value in (text.partition("=") for text in texts)]
    if not all("=" in text for text in texts) or len(dict(pairs)) < len(pairs):
        problem = f"{listing(texts)} is not one COLUMN=VALUE for each column"
        raise InputError(Fault(option("where"), problem, "Write it as in Zone=North"))
    return pairs


def _named_columns(layout: Layout, names: list[str], source: HistorySource, taken: set[int]) -> list[int]:
    columns = []
    for name in names:
        if "*" not in name or name in layout.titles:
            columns.append(named_column(layout, name, "column"))
            continue
        fits = re.compile(wildcard(name), re.IGNORECASE).match
        found = [i for i, title in enumerate(layout.titles) if i not in taken and title and fits(title)]
        # A pattern means values, so it passes over the time and over words such as names and flags.
        about_time = time_roles(layout, source, {i for i in found if names_identity(layout.titles[i])})[1]
        found = [i for i in found if i not in about_time and not _is_words(layout, i)]
        if not found:
            problem = f"no column of numbers fits {quoted(name)} among {listing(filter(None, layout.titles))}"
            raise InputError(Fault(layout.sheet.name, problem, f"Correct {option('column')}"))
        totals = [layout.titles[i] for i in found if names_total(layout.titles[i])]
        if 0 < len(totals) < len(found) and source.combine == "sum":
            problem = f"{quoted(name)} also picks {listing(totals)}, so the sum would count the others twice"
            raise InputError(Fault(layout.sheet.name, problem, f"Narrow {option('column')}, or repeat it"))
        columns += found
    return list(dict.fromkeys(columns))


def _is_words(layout: Layout, index: int) -> bool:
    title, cells = layout.titles[index], layout.samples[index]
    wordy = not any(is_numeric(cell) or cell.lower() in MISSING or re.match(STATES, cell) for cell in cells)
    return names_quality(title) or _names_unit(title) or (wordy and len(cells) > 0)


def _check_count(layout: Layout, columns: list[int], source: HistorySource) -> None:
    titles = listing((layout.titles[index] for index in columns), 8)
    if len(columns) > 1 and source.combine is None:
        cure = f"Name one, or say how they go together with {option('combine', 'sum|magnitude')}"
        raise InputError(Fault(layout.sheet.name, f"several columns are named: {titles}", cure))
    if source.combine == "magnitude" and len(columns) != 2:
        problem = f"a magnitude needs two columns, such as u and v, and these are named: {titles or 'none'}"
        raise InputError(Fault(layout.sheet.name, problem, f"Give {option('column')} for each of the two"))


def _names_unit(title: str) -> bool:
    return bool(re.fullmatch(rf"(\w+ )?{_UNIT}", words(title)))


def _own_units(layout: Layout, column: int | None, units: list[int]) -> list[int]:
    """A title such as `Load unit` names its column. Where a title is repeated, each follows its column."""
    titles = {index: words(layout.titles[index]) for index in units}
    if column is not None and len(set(titles.values())) < len(titles):
        return [index for index in units if index > column][:1]
    stem = "" if column is None else words(layout.titles[column])
    named = [index for index, title in titles.items() if title.startswith(f"{stem} ")]
    plain = rf"(engineering |eng |measure |measurement )?{_UNIT}"
    return named or [index for index, title in titles.items() if re.fullmatch(plain, title)]


def _naming_columns(layout: Layout, taken: set[int]) -> list[int]:
    """Columns of words or whole numbers. Those whose titles speak of a meter or a tag come first."""
    found = []
    for index, (title, cells) in enumerate(zip(layout.titles, layout.samples, strict=True)):
        if index in taken or names_quality(title) or not cells:
            continue
        named = names_identity(title) or names_report(title)
        wordy = not any(is_numeric(cell) or cell.lower() in MISSING for cell in cells[:20])
        if named or wordy or (all(map(str.isdigit, cells)) and index < 4):
            found.append((not named, not wordy, index))
    return [index for *_, index in sorted(found)[:_MOST_LABELS]]
