"""Reads a wide table, with a column for each meter, into one series of the kind `loads`."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase

import numpy as np
import polars as pl

from ...schemas.errors import Fault, InputError, refuse
from ...schemas.history import Finding, HistorySource, Reading, Series
from ...schemas.meters import ACTIVE, REACTIVE, meter_columns, meter_title, with_total
from ...schemas.tables import SOURCE_ROW
from ..messages import listing, option, quoted, row_faults
from ..numbers import decimal_mark, doubtful_numbers, is_missing, to_numbers
from ..sheets import read_sheets
from ..sources.files import matching_files
from ..units import Unit, parse_unit, units_in
from ..zones import parse_zone
from .columns import named_column, stated_unit, time_roles
from .extract import MISSING_CODES, Extract, extract
from .history import describe_resolution, open_questions, option_faults, sheet_layouts, timelines
from .intervals import HOUR_S
from .layout import Layout
from .timeline import Timeline

_KIND = "loads"
_CELLS_AT_ONCE = 9_000_000  # as text, which takes several times the memory of the numbers
_PREFIXES = {"power": ACTIVE, "energy": ACTIVE, "reactive power": REACTIVE, "reactive energy": REACTIVE}
_UNIT_SUFFIX = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$|[\s_]([kKM]?(?:[Ww]|[Vv][Aa][Rr])h?)$")


@dataclass(frozen=True)
class _Meter:
    index: int
    title: str
    """Without its unit."""
    unit: Unit | None


@dataclass(frozen=True)
class _Part:
    """One sheet's meters."""

    times: Extract
    meters: list[_Meter]
    values: np.ndarray
    """By meter and row of `times`, as written. NaN where there is no reading."""


def read_meters(source: HistorySource, default_timezone: str | None) -> Reading:
    """Read the files that `source` names. They may hold different hours, different meters, or both."""
    refuse(option_faults(_KIND, source, default_timezone))
    paths = matching_files(source.path, f"history.{_KIND}.file")
    findings: list[Finding] = []
    parts = [
        _read_part(layout, source, findings)
        for path in paths
        for sheets in read_sheets(path, encoding=source.encoding)
        for layout in sheet_layouts(sheets, source.model_copy(update={"column": None}))
    ]
    zones = [
        parse_zone(source.timezone or "") or each.times.zone or parse_zone(default_timezone or "")
        for each in parts
    ]
    faults = []
    for part, zone in zip(parts, zones, strict=True):
        faults += [*open_questions(_KIND, source, part.times, zone, parse_unit("MW")), *part.times.faults]
        faults += _unit_faults(part)
    refuse(faults)
    lines = timelines(_KIND, source, [part.times for part in parts], zones, findings)
    refuse(fault for line in lines for fault in line.faults)
    if len({line.typical_year for line in lines}) > 1:
        raise InputError(Fault(str(source.file), "typical and dated years are mixed", "Keep one of the two"))
    hours = with_total(_hourly(parts, lines))
    if not meter_columns(hours, ACTIVE):
        raise InputError(Fault(parts[0].times.file, "no column has active power", "Check the file's columns"))
    titles = dict.fromkeys(meter.title for part in parts for meter in part.meters)
    if empty := [title for title in titles if ACTIVE + title not in hours and REACTIVE + title not in hours]:
        findings.append(Finding("empty", 0, f"These columns have no values: {listing(empty)}."))
    findings += [finding for line in lines for finding in line.findings]
    units = dict.fromkeys(meter.unit.text for part in parts for meter in part.meters if meter.unit)
    return Reading(
        series=Series(_KIND, "MW", hours, lines[0].typical_year),
        files=tuple(map(str, paths)),
        column=listing(map(meter_title, meter_columns(hours)), 5),
        source_unit=", ".join(units),
        timezone=", ".join(dict.fromkeys(line.zone for line in lines)),
        resolution=describe_resolution(lines),
        findings=tuple(dict.fromkeys(findings)),
    )


def _read_part(layout: Layout, source: HistorySource, findings: list[Finding]) -> _Part:
    indices = _chosen_columns(layout, source, findings)
    meters = [_meter(layout, index, source, findings) for index in indices]
    # The times are read as those of a single column. It gets a plain title, since the others' may be numbers.
    titles = ["value" if i == indices[0] else "" if i in indices else t for i, t in enumerate(layout.titles)]
    times = extract(replace(layout, titles=titles), _KIND, source.model_copy(update={"column": "value"}))
    values, faults = _values(layout, meters, times.rows[SOURCE_ROW], source)
    total = np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0))
    rows = times.rows.with_columns(value=pl.Series(total, nan_to_null=True))
    return _Part(replace(times, layout=layout, rows=rows, faults=times.faults + faults), meters, values)


def _chosen_columns(layout: Layout, source: HistorySource, findings: list[Finding]) -> list[int]:
    """Those that `column` names, or else all that do not hold the time."""
    roles, about_time = time_roles(layout, source, set())
    where = source.where if isinstance(source.where, dict | list) else filter(None, [source.where])
    taken = {
        *roles.values(),
        *(named_column(layout, each.partition("=")[0].strip(), "where") for each in where),
    }
    free = [i for i, title in enumerate(layout.titles) if i not in taken and (title or layout.samples[i])]
    if source.column:
        chosen = set()
        for name in [source.column] if isinstance(source.column, str) else source.column:
            pattern = name.casefold().replace("[", "[[]")
            matches = [i for i in free if "*" in name and fnmatchcase(layout.titles[i].casefold(), pattern)]
            chosen.update(matches or layout.find(name) or [named_column(layout, name, "column")])
        return sorted(chosen)
    if skipped := [layout.titles[i] for i in free if i in about_time]:
        message = f"These columns seem to describe the time, and were not read as meters: {listing(skipped)}."
        findings.append(Finding("columns", 0, message))
    if not (free := [i for i in free if i not in about_time]):
        raise InputError(Fault(layout.sheet.name, "there is only the time", "Add a column for each meter"))
    return free


def _meter(layout: Layout, index: int, source: HistorySource, findings: list[Finding]) -> _Meter:
    """A column's own unit comes before the study's, since the columns' units may differ."""
    title, own = layout.titles[index], None
    if (suffix := _UNIT_SUFFIX.search(title)) and (own := parse_unit(suffix[1] or suffix[2] or "")):
        title = title[: suffix.start()] or title
    subtitle = layout.subtitles[index]
    own = own or parse_unit(subtitle.strip("[]()")) or next(iter(units_in(subtitle)), None)
    given = parse_unit(source.unit) if source.unit else None
    if own and given and _PREFIXES.get(own.dimension) == ACTIVE and replace(own, text=given.text) != given:
        message = f"Columns that state {own.text} were read in that unit, and not in {given.text}."
        findings.append(Finding("unit", 0, message))
    return _Meter(index, title, own or given or stated_unit(layout, None, _KIND))


def _unit_faults(part: _Part) -> Iterator[Fault]:
    file = part.times.file
    if unknown := [meter.title for meter in part.meters if meter.unit is None]:
        problem = f"the file does not say in which unit these columns are: {listing(unknown, 5)}"
        yield Fault(file, problem, f"Give it with {option('unit')}, such as kW, or kWh in each interval")
    known = [(meter.title, meter.unit) for meter in part.meters if meter.unit]
    if other := [f"{title} ({unit.text})" for title, unit in known if unit.dimension not in _PREFIXES]:
        problem = f"these columns hold neither power nor energy: {listing(other, 5)}"
        yield Fault(file, problem, f"Name the others with {option('column')}")
    counts = Counter((title, _PREFIXES.get(unit.dimension)) for title, unit in known)
    if twice := [title for (title, _), count in counts.items() if count > 1]:
        yield Fault(
            file, f"several columns have the title {listing(twice, 5)}", "Rename them, or add them up"
        )


def _values(
    layout: Layout, meters: list[_Meter], rows: pl.Series, source: HistorySource
) -> tuple[np.ndarray, list[Fault]]:
    file, mark = layout.sheet.name, source.decimal
    words = [source.missing] if isinstance(source.missing, str) else source.missing or []
    values = np.empty((len(meters), len(rows)))
    bad_cells, bad_count = [], 0
    step = max(1, _CELLS_AT_ONCE // len(rows))
    for first in range(0, len(meters), step):
        some = meters[first : first + step]
        cells = layout.sheet.cells(layout.start, [meter.index for meter in some])
        kept = cells[SOURCE_ROW].search_sorted(rows)
        if mark is None:
            spread = cells.drop(SOURCE_ROW).gather_every(max(1, cells.height * cells.width // 200_000))
            text = pl.concat([*spread.get_columns(), cells[str(some[0].index)]])
            others = (cell for meter in meters for cell in layout.samples[meter.index][:50])
            if (mark := decimal_mark(text, others, layout.sheet.separator)) is None:
                problem = f"the mark in {quoted(doubtful_numbers(text)[0])} may be decimal or thousands"
                raise InputError(Fault(file, problem, f"Name the decimal mark with {option('decimal')}"))
        codes = [*MISSING_CODES, *to_numbers(pl.Series(words, dtype=pl.String), mark).drop_nulls()]
        for number, meter in enumerate(some, first):
            text = cells[str(meter.index)].gather(kept)
            numbers = to_numbers(text, mark)
            unread = numbers.is_null().arg_true()
            unread = unread.filter(~is_missing(text.gather(unread), words))
            bad_count += len(unread)
            bad_cells += [(rows[row], meter.title, text[row]) for row in unread.head(3)]
            values[number] = numbers.to_numpy()
            values[number, np.isin(values[number], codes)] = np.nan
    return values, row_faults(
        file,
        bad_cells,
        bad_count,
        lambda title, cell: f"{quoted(cell)} under {quoted(title)} is no number with the mark {mark!r}",
        f"Correct it, name it with {option('missing')}, or name the meters with {option('column')}",
    )


def _hourly(parts: list[_Part], lines: list[Timeline]) -> pl.DataFrame:
    """Each meter's mean power in each hour."""
    pieces: dict[str, list[tuple[_Part, int, np.ndarray]]] = {}
    for part, line in zip(parts, lines, strict=True):
        rows = line.rows.drop_nulls("value").sort("start")
        position = part.times.rows[SOURCE_ROW].search_sorted(rows[SOURCE_ROW])
        timing = np.array([position, rows["start"], rows["step"]], dtype=np.int64)
        for number, meter in enumerate(part.meters):
            assert meter.unit is not None
            pieces.setdefault(_PREFIXES[meter.unit.dimension] + meter.title, []).append(
                (part, number, timing)
            )
    starts = pl.concat(line.rows.drop_nulls("value")["start"] for line in lines).to_numpy()
    hours = np.unique(starts // HOUR_S)
    columns, registers = [], []
    for name, own in pieces.items():
        start, step, power = _readings(own)
        if _is_register(power * step):
            registers.append(meter_title(name))
        hour = np.searchsorted(hours, start // HOUR_S)
        covered = np.bincount(hour, step, len(hours))
        mean = np.bincount(hour, power * step, len(hours)) / np.where(covered > 0, covered, np.nan)
        columns.append(pl.Series(name, mean, nan_to_null=True))
    if registers:
        problem = f"these columns hardly ever fall, like a cumulative register: {listing(registers, 5)}"
        raise InputError(Fault(parts[0].times.file, problem, "Export the energy or power of each interval"))
    time = pl.from_epoch(pl.Series(hours * HOUR_S)).cast(pl.Datetime("us", "UTC"))
    return pl.DataFrame([time.alias("time_utc"), *columns])


def _readings(pieces: list[tuple[_Part, int, np.ndarray]]) -> np.ndarray:
    """One meter's starts, lengths and powers, in time order and without what several files repeat."""
    found = []
    for part, number, (position, start, step) in pieces:
        unit = part.meters[number].unit
        assert unit is not None
        power = (
            part.values[number, position] * unit.factor * (HOUR_S / step if "energy" in unit.dimension else 1)
        )
        found.append(np.array([start, step, power])[:, ~np.isnan(power)])
    readings = np.hstack(found)
    part, number, _ = pieces[-1]
    title = quoted(part.meters[number].title)
    if (np.abs(readings[2]) >= 1e15).any():
        raise InputError(Fault(part.times.file, f"values of {title} are beyond 1e15", "Correct them"))
    if len(found) == 1:
        return readings
    start, _, power = readings = readings[:, np.argsort(readings[0], kind="stable")]
    repeated = np.diff(start, prepend=np.nan) == 0
    if not np.allclose(power[repeated], np.roll(power, 1)[repeated], rtol=1e-9, atol=0):
        problem = f"{title} has other values for the same times in another file or sheet"
        raise InputError(Fault(part.times.file, problem, "Remove the older readings"))
    return readings[:, ~repeated]


def _is_register(energy: np.ndarray) -> bool:
    """A load falls about as often as it rises. A register falls only when it is reset."""
    changes = np.diff(energy)
    rises = (changes > 0).sum()
    return bool(rises >= 24 and (changes < 0).sum() <= rises / 200)
