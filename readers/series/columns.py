"""Finds the columns that hold the time and the values, and the unit and zone that the file states."""

import re

import polars as pl

from ...schemas.errors import Fault, InputError
from ...schemas.history import HistoryKind, HistorySource
from ..headers import slug
from ..messages import listing, option, quoted, suggestion
from ..numbers import MISSING
from ..units import Unit, parse_unit, units_in
from ..zones import UTC, Zone, fixed_zone, parse_offset, parse_zone, zone_in
from .dates import EXCEL_DAY_ZERO, RANGE_END, STAMP, is_stamp, parse_clock
from .kinds import KINDS
from .layout import Layout, is_numeric, names_time
from .titles import names_identity, names_quality, other_quantity, words

Roles = dict[str, int]
"""Column indices by what they hold: `stamp`, `serial`, `clock`, `zone`, or a key of `_PARTS`."""

_PARTS = {
    "year": r"year|yr|yyyy|yy|jahr|año|ano|année|annee|anno|jaar|år|vuosi|年",
    "month": r"month|mo|mon|mm|m|monat|mes|mois|mese|maand|kk|月",
    "day": r"day|dy|dd|d|tag|d[ií]a|jour|giorno|dag|pv|日",
    "year_day": r"doy|dayofyear|julianday",
    "hour": r"(delivery|opr|trading|market)?(hours?|hr|hh|he|h)(ending|beginning|end|start|ofday)?"
    r"|stunde|hora|heure|ora|uur|timme|godzina|時|時刻",
    "minute": r"minutes?|min|mi|mn|minuto|分",
    "period": r"(settlement|sett|trading|delivery|opr|time)?(period|interval|slot|block)(id|no|number|code)?"
    r"|sp|tp|periodo|periode|quarter|halfhour|時刻コード|コマ",
}
_ENDING = re.compile(
    r"(?i)(?<![a-z])(end|ending|ende|bis|to|fin|until|he|till)(?![a-z])|end(ing|time)|terminal"
)
_EPOCH = re.compile(r"(\w+ )?(t|ts|x|start|end|from|to|epoch|unix)( (s|ms|seconds|utc))?")
_ENDS_NOTE = re.compile(
    r"(?i)\bend[- ]of[- ](the )?(period|interval|hour)|\b(period|interval|hour)[- ]ending|preceding hour"
)
# Open-Meteo and ECMWF give radiation for the interval before its stamp, and all else for the moment.
_PRECEDING = re.compile(
    r"(shortwave radiation|direct radiation|diffuse radiation|direct normal irradiance"
    r"|global tilted irradiance|ssrd|ssr|fdir|msdwswrf|avg sdswrf"
    r"|surface solar radiation downwards)\b(?! instant)"
)
_BOOKKEEPING = re.compile(r"(?i)publish|creat|updat|issue|chang|modif|version|run_?(date)?time")


def named_column(layout: Layout, name: str, setting: str) -> int:
    found = layout.find(name)
    if len(found) == 1:
        return found[0]
    titles = [title for title in layout.titles if title]
    if found:
        problem = f"several columns fit {quoted(name)}: {listing(map(layout.unique_title, found))}"
        raise InputError(Fault(layout.sheet.name, problem, f"Give {option(setting)} one of these"))
    problem = f"there is no column {quoted(name)} among {listing(titles)}"
    near = suggestion(name, titles)
    cure = f"{near} for {option(setting)}" if near else f"Name one of them with {option(setting)}"
    raise InputError(Fault(layout.sheet.name, problem, cure))


def marks_end(title: str) -> bool:
    # Australia's market operator stamps the end of each interval under this title.
    return title == "SETTLEMENTDATE" or bool(_ENDING.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title)))


def stamps_mark_end(layout: Layout, roles: Roles, column: int | None, rows: pl.DataFrame) -> bool | None:
    """Whether the file shows that its times mark the ends of intervals, or their starts. None if neither."""
    labels = [layout.label(index) for index in roles.values()]
    if any(map(marks_end, labels)) or ((rows["seconds"] == 86400).any() and not (rows["seconds"] == 0).any()):
        return True
    if re.search(r"(?i)start|begin|\b(von|from)\b", " ".join(labels)):
        return False
    # Germany's weather service stamps a mean at its end, and a single reading just after it was taken.
    if any(slug(label).startswith("messdatum") for label in labels):
        return True
    title = "" if column is None else layout.titles[column]
    # Others write `Direct radiation` too, but not in lower case with an underscore.
    if (name := _PRECEDING.match(words(title))) and (
        " " not in name[1] or title.startswith(name[1].replace(" ", "_"))
    ):
        return True
    # A note such as `End of period: 2024-01-31` gives the span of the download.
    notes = (
        line
        for line in layout.notes
        for match in _ENDS_NOTE.finditer(line)
        if not re.match(r"\W*\d", line[match.end() :])
    )
    return True if any(notes) else None


def _mostly(cells: list[str], test: object) -> bool:
    check = test if callable(test) else re.compile(str(test), re.IGNORECASE).fullmatch
    return sum(bool(check(cell)) for cell in cells[:60]) > len(cells[:60]) / 2


def _role(layout: Layout, index: int, chosen: bool) -> str | None:
    """Which part of the time a column holds, such as `stamp`, `clock` or `month`, or None.

    A column of plain numbers counts only if its title suggests a time, or the user has `chosen` it.
    """
    title, cells = layout.titles[index], layout.samples[index]
    timely = (
        chosen
        or names_time(title)
        or _EPOCH.fullmatch(words(title))
        or (index == 0 and title in ("", "column 1"))
    )
    name = re.sub(r"(utc|gmt|lst|cet|local|[ecmp][sp]t)$", "", slug(re.sub(r"[(\[].*", "", title)))
    clocks = [re.sub(EXCEL_DAY_ZERO, "", cell) for cell in cells]
    if _mostly(clocks, is_stamp) and (timely or not _mostly(cells, r"\d+(\.0)?")):
        return "stamp"
    if _mostly(clocks, lambda cell: re.match(r"(?i)h?\d\d?(:\d|\s*[-–]\s*h?\d|\s*[ap]m|h\d|時)", cell)):
        return "clock" if _mostly(clocks, lambda cell: parse_clock(cell, True)) else None
    if name in ("timezone", "tz", "utcoffset") and _mostly(
        cells, lambda cell: parse_offset(cell) is not None
    ):
        return "zone"
    if (
        timely
        and not units_in(title)
        and _mostly(cells, r"[2-7]\d{4}([.,]\d+)?|\d{9,10}(\.\d+)?|\d{12,13}(\.0)?|\d{16}|\d{19}")
    ):
        return "serial"
    if not _mostly(cells, r"(he|h|hour)? ?\d{1,4}(\.0)?[abx*]?|0[.,]\d+|\d\d?\.\d\d"):
        return None
    part = next((part for part, pattern in _PARTS.items() if re.fullmatch(pattern, name)), None)
    return part or ("hour" if chosen or name in ("time", "zeit", "uhrzeit", "hhmm", "tid") else None)


def _has_clock(layout: Layout, index: int) -> bool:
    """Whether a column of dates also holds times of day that differ."""
    cells = layout.samples[index]
    rests = {re.sub(RANGE_END, "", match[2]) for cell in cells if (match := re.match(STAMP, cell))}
    clocks = {clock.seconds for rest in rests if (clock := parse_clock(rest, False))}
    return bool(clocks - {0}) if rests else any(len(cell) > 8 or not cell.isdigit() for cell in cells)


def _best(layout: Layout, indices: list[int]) -> int:
    """Choose among several time columns. Prefer UTC or explicit offsets, and then interval starts."""

    def merit(index: int) -> tuple[bool, ...]:
        label = layout.label(index)
        exact = column_zone(layout, index) == UTC or _mostly(
            layout.samples[index], r".*:\d\d ?(Z|[+-][\d:]+)"
        )
        return not _BOOKKEEPING.search(label), exact, not marks_end(label), "local" not in label.lower()

    best = [index for index in indices if merit(index) == max(map(merit, indices))]
    first = layout.samples[best[0]]
    # Untitled pairs are an interval's start and end.
    rivals = [i for i in best[1:] if layout.samples[i] != first and layout.samples[i][:2] != first[1:3]]
    if rivals and not all(column_zone(layout, i) for i in best):
        problem = f"several columns could hold the time: {listing(map(layout.label, best))}"
        raise InputError(Fault(layout.sheet.name, problem, f"Name one with {option('time')}"))
    return best[0]


def time_roles(layout: Layout, source: HistorySource, taken: set[int]) -> tuple[Roles, set[int]]:
    """The columns to read the time from, by role, and the set of all columns that describe time."""
    names = [source.time] if isinstance(source.time, str) else source.time or []
    if len(names) == 1 and not layout.find(names[0]):
        names = re.split("[,+]", names[0])
    chosen = [named_column(layout, name, "time") for name in names]
    roles = {i: _role(layout, i, i in chosen) for i in range(len(layout.titles)) if i not in taken}
    found: dict[str, list[int]] = {}
    for index in chosen or roles:
        if role := roles.get(index):
            found.setdefault(role, []).append(index)
    # `MM` is the month before the hour's column, and the minute after it.
    if len(found.get("month", ())) > 1 and slug(layout.titles[found["month"][-1]]) == "mm":
        found["minute"] = [found["month"].pop()]
    if len(found.get("hour", ())) == len(chosen) > 3 and _mostly(layout.samples[chosen[0]], r"\d{4}"):
        # Columns without telling titles are named from the year down.
        found = {
            part: [i] for part, i in zip(("year", "month", "day", "hour", "minute"), chosen, strict=False)
        }
    picked = _pick(layout, found)
    if not picked:
        problem = f"no dates were found in the columns {listing(names or filter(None, layout.titles))}"
        cure = f"Name the time's column or columns with {option('time')}, and write dates as 2024-01-31 13:00"
        raise InputError(Fault(layout.sheet.name, problem, cure))
    zones = [index for index, role in roles.items() if role == "zone"]
    if zones and not any(column_zone(layout, index) for index in picked.values()):
        picked["zone"] = zones[0]
    unused = ("serial",) if "serial" not in picked else ()
    return picked, {index for index, role in roles.items() if role and role not in unused}


def _pick(layout: Layout, found: dict[str, list[int]]) -> Roles:
    whole = "stamp" if "stamp" in found else "serial"
    dates = found.get(whole, [])
    dates = [index for index in dates if not _BOOKKEEPING.search(layout.titles[index])] or dates
    if timed := [index for index in dates if _has_clock(layout, index)]:
        return {whole: _best(layout, timed)}
    if dates:
        roles = {whole: next((i for i in dates if column_zone(layout, i) == UTC), dates[0])}
    elif {"month", "day"} <= found.keys():
        roles = {part: found[part][0] for part in ("year", "month", "day") if part in found}
    elif {"year", "year_day"} <= found.keys():
        roles = {part: found[part][0] for part in ("year", "year_day")}
    else:
        return {}
    if "clock" in found:
        roles["clock"] = _best(layout, found["clock"])
    else:
        roles |= {part: _best(layout, found[part]) for part in ("hour", "minute", "period") if part in found}
    return roles


def end_roles(layout: Layout, roles: Roles, about_time: set[int]) -> Roles:
    """The columns with each interval's end, if `roles` hold its start."""
    if any(marks_end(layout.label(index)) for index in roles.values()):
        return {}
    ends = {}
    for role in roles.keys() & {"stamp", "serial", "clock"}:
        start = roles[role]
        for index in sorted(about_time - set(roles.values())):
            label, cells = layout.label(index), layout.samples[index]
            follows = len(cells) > 2 and cells[:2] == layout.samples[start][1:3] != layout.samples[start][:2]
            alike = _role(layout, index, False) == role and column_zone(layout, index) == column_zone(
                layout, start
            )
            if alike and (marks_end(label) or follows) and not _BOOKKEEPING.search(label):
                ends.setdefault(role, index)
    return ends if "clock" in ends or not roles.keys() & {"clock", "hour", "period"} else {}


def has_local_twin(layout: Layout, roles: Roles, about_time: set[int]) -> bool:
    """Whether the time is read from a column in UTC, while another column has it in local time."""
    if "stamp" not in roles or column_zone(layout, roles["stamp"]) != UTC:
        return False
    others = [i for i in about_time - set(roles.values()) if not _BOOKKEEPING.search(layout.titles[i])]
    return any(_role(layout, i, False) == "stamp" and column_zone(layout, i) != UTC for i in others)


def column_zone(layout: Layout, index: int) -> Zone | None:
    return next(filter(None, map(zone_in, [layout.label(index), *layout.legend(index)])), None)


def stated_zone(layout: Layout, roles: Roles) -> Zone | None:
    """The zone that the file states: above the time's columns, or in its notes."""
    for index in roles.values():
        if zone := column_zone(layout, index):
            return zone
    if any("local" in layout.titles[index].lower() for index in roles.values()):
        return None
    for key, minutes in (("utcoffsetseconds", 1 / 60), ("timezone", 60), ("utcoffset", 60), ("zeitzone", 60)):
        text = layout.facts.get(key, "").replace(",", ".")
        if re.fullmatch(r"[+-]?\d+(\.\d+)?", text) and abs(float(text) * minutes) <= 14 * 60:
            return fixed_zone(float(text) * minutes)
        if zone := parse_zone(text) or zone_in(text):
            return zone
    if "radiationdatabase" in layout.facts:  # PVGIS is in UTC, and does not always say so.
        return UTC
    about_time = [
        line for line in layout.notes if names_time(line) and not re.search(r"\d:\d\d\b.*[A-Z]{3}", line)
    ]
    zones = set(filter(None, map(zone_in, about_time)))
    return zones.pop() if len(zones) == 1 else None


def _own_units(layout: Layout, index: int) -> list[Unit]:
    whole = [layout.subtitles[index], layout.facts.get(slug(layout.titles[index]) + "units", "")]
    texts = [layout.titles[index], layout.subtitles[index], *layout.legend(index)]
    return [unit for text in texts for unit in units_in(text)] + list(filter(None, map(parse_unit, whole)))


def _candidates(layout: Layout, kind: HistoryKind, taken: set[int], source: HistorySource) -> list[int]:
    """The columns that may hold this kind of history. Amps and MVA count only if no column states power."""
    wanted, direct, indirect, unknown = KINDS[kind], [], [], []
    for index, cells in enumerate(layout.samples):
        units, title = _own_units(layout, index), layout.label(index)
        other = other_quantity(title) if wanted.unit == "MW" else None
        if index in taken or (names_quality(title) and not (units and any(map(is_numeric, cells)))):
            continue
        if any(unit.dimension in wanted.dimensions for unit in units):
            direct.append(index)
        elif wanted.indirect and (
            other == "a current"
            or any(
                unit.dimension in wanted.indirect and (len(unit.text) > 1 or source.voltage_kv)
                for unit in units
            )
        ):
            indirect.append(index)
        elif not other and not any(len(unit.text) > 1 for unit in units):
            is_id = (
                (names_identity(title) or (index == 0 and len(layout.titles) > 2))
                and len(set(cells)) <= max(1, len(cells) / 2)
                and all(map(str.isdigit, cells))
            )
            is_id |= bool(re.search(r"\b(id|latitude|longitude)$", words(title)))
            if not is_id and any(is_numeric(cell) for cell in cells if cell.lower() not in MISSING):
                unknown.append(index)
    amps = [
        index
        for index in indirect
        if not any("apparent" in each.dimension for each in _own_units(layout, index))
    ]
    if source.voltage_kv and amps:
        return amps
    return sorted(unknown + (direct or [index for index in indirect if index not in amps] or amps))


def value_column(layout: Layout, kind: HistoryKind, taken: set[int], source: HistorySource) -> int:
    """The column of values: the only one that can hold this kind of history, or one named after it."""
    candidates = _candidates(layout, kind, taken, source)
    named = [
        index
        for index in candidates
        if any(layout.find(name) == [index] for name in (kind, *KINDS[kind].titles))
        or (slug(title := layout.titles[index]).startswith(slug(kind)) and parse_unit(title[len(kind) :]))
    ]
    if len(named) == 1 or len(candidates) == 1:
        return (named or candidates)[0]
    others = [title for index, title in enumerate(layout.titles) if title and index not in taken]
    names = [layout.unique_title(index) for index in candidates] or others
    if len(others) == 1 and not candidates:
        return layout.titles.index(others[0])
    problem = f"it cannot be told which column holds the {kind}: {listing(names) or 'there is only the time'}"
    raise InputError(Fault(layout.sheet.name, problem, f"Name it with {option('column')}"))


def stated_unit(layout: Layout, index: int | None, kind: HistoryKind) -> Unit | None:
    """The unit that the file states for a column, or else for the whole table.

    A column's own unit is returned even if it does not suit this kind of history.
    """
    dimensions = KINDS[kind].dimensions
    own = [] if index is None else _own_units(layout, index)
    if fitting := [unit for unit in own if unit.dimension in dimensions]:
        return fitting[0]
    if indirect := [unit for unit in own if unit.dimension in KINDS[kind].indirect]:
        return indirect[0]
    if other := [unit for unit in own if len(unit.text) > 1 and unit.dimension != "duration"]:
        return other[0]
    if index is not None and re.search(r"[(\[]", layout.label(index)):
        return None
    phrases = [
        phrase
        for line in [*layout.notes, layout.titles[0]]
        if not re.match(r"\S+\s*[:=]", line) or re.match(r"(?i)(units?|einheit)\b", line)
        for phrase in re.findall(
            r"(?i)(?:\b(?:in|units?|einheit)\b[:=, ]+[^,;]+|[(\[][^()\[\]]+[)\]]$)", line
        )
    ]
    units = [unit for phrase in phrases for unit in units_in(phrase) if unit.dimension in dimensions]
    return units[0] if len({(unit.dimension, unit.factor, unit.currency) for unit in units}) == 1 else None
