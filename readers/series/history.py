"""Reads files of history, in whatever form they were downloaded, into one hourly series in UTC."""

import re
from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from ...schemas.errors import Fault, InputError, refuse
from ...schemas.history import Finding, HistoryKind, HistorySource, Hours, Reading, Series
from ...schemas.tables import SOURCE_ROW
from ..messages import listing, option, quoted
from ..sheets import Sheet, read_sheets
from ..sources.files import matching_files
from ..units import SHARED_SIGNS, Unit, parse_unit
from ..zones import Zone, parse_zone, unknown_zone
from .dates import ORDERS, parse_date
from .extract import Extract, extract
from .kinds import KINDS
from .layout import Layout, find_layout
from .quality import Site, quality_findings
from .timeline import HOUR_S, Timeline, build_timeline, standard_zone


def read_history(
    kind: HistoryKind, source: HistorySource, default_timezone: str | None, currency: str | None = None
) -> Reading:
    """Read the files that `source` names as one series.

    `default_timezone` and `currency` come from the study, and apply where the file does not state its own.
    """
    if source.file is None:
        raise InputError(Fault(f"history.{kind}", "no file is named", "Give a file"))
    if kind == "loads":
        from .meters import read_meters  # it builds on this module

        return read_meters(source, default_timezone)
    refuse(option_faults(kind, source, default_timezone))
    paths = matching_files(source.path, f"history.{kind}.file")
    parts, faults, findings = [], [], []
    for path in paths:
        try:
            for sheets in read_sheets(path, encoding=source.encoding, expected=source.column):
                parts += [extract(layout, kind, source) for layout in sheet_layouts(sheets, source)]
        except InputError as error:
            faults += error.faults
    default_zone = parse_zone(default_timezone or "")
    zones = [parse_zone(source.timezone or "") or part.zone or default_zone for part in parts]
    units = [parse_unit(source.unit) if source.unit else part.unit for part in parts]
    for part, zone, unit in zip(parts, zones, units, strict=True):
        faults += [*open_questions(kind, source, part, zone, unit), *part.faults]
    try:
        lines = timelines(kind, source, parts, zones, findings) if parts else []
    except InputError as error:
        raise InputError(*dict.fromkeys([*faults, *error.faults])) from None
    refuse(faults + [fault for line in lines for fault in line.faults])
    known = [unit for unit in units if unit]
    findings += [finding for line in lines for finding in line.findings] + _unit_findings(parts, known[0])
    stored_unit = _price_unit(parts, known, currency, findings) if kind == "price" else KINDS[kind].unit
    series = Series(kind, stored_unit, _hourly(parts, lines, known), lines[0].typical_year)
    findings += quality_findings(series, _site(parts[0].layout, lines[0], default_zone), source.capacity_mw)
    columns = ["one for each time of day" if p.column is None else p.layout.titles[p.column] for p in parts]
    return Reading(
        series=series,
        files=tuple(map(str, paths)),
        column=", ".join(dict.fromkeys(columns)),
        source_unit=", ".join(dict.fromkeys(unit.text for unit in known)),
        timezone=", ".join(dict.fromkeys(line.zone for line in lines)),
        resolution=describe_resolution(lines),
        findings=tuple(dict.fromkeys(findings)),
    )


def option_faults(kind: HistoryKind, source: HistorySource, default_timezone: str | None) -> Iterator[Fault]:
    for zone in (source.timezone, default_timezone):
        if zone is not None and parse_zone(zone) is None:
            yield unknown_zone(option("timezone"), zone)
    if source.unit is not None:
        unit = parse_unit(source.unit)
        if unit is None or unit.dimension not in KINDS[kind].dimensions:
            problem = f"{quoted(source.unit)} is not a unit of {kind}"
            yield Fault(option("unit"), problem, f"Give one such as {KINDS[kind].examples}")


def sheet_layouts(sheets: list[Sheet], source: HistorySource) -> list[Layout]:
    """The layouts of the sheets to read. All sheets that have the wanted column form one series."""
    if source.sheet is not None and sheets[0].tab is not None:
        named = [sheet for sheet in sheets if (sheet.tab or "").casefold() == source.sheet.casefold()]
        if not named:
            cure = f"Give {option('sheet')} one of {listing(sheet.tab for sheet in sheets)}"
            raise InputError(Fault(str(source.file), f"no sheet {quoted(source.sheet)} has data", cure))
        sheets = named
    layouts = [layout for sheet in sheets if (layout := find_layout(sheet, source.column))]
    if not layouts:
        cure = "Give a table with a header, a column of times such as 2024-01-31 13:00, and one of values"
        raise InputError(Fault(sheets[0].name, "no rows with a time and a value were found", cure))
    if source.column:
        return [layout for layout in layouts if layout.find(source.column)] or layouts[:1]
    if len({tuple(layout.titles) for layout in layouts}) > 1:
        problem = f"several sheets have data: {listing(layout.sheet.tab for layout in layouts)}"
        raise InputError(Fault(str(source.file), problem, f"Name one with {option('sheet')}"))
    return layouts


def open_questions(
    kind: HistoryKind, source: HistorySource, part: Extract, zone: Zone | None, unit: Unit | None
) -> Iterator[Fault]:
    solar = not source.timezone and not part.zone and any(" in LST" in line for line in part.layout.notes)
    if (zone is None or solar) and part.rows["offset"].has_nulls():
        cure = f"Name it with {option('timezone')}, such as UTC, Europe/Berlin or +01:00"
        yield Fault(part.file, "the file does not say in which time zone its times are", cure)
    cure = f"Check the column, or give the unit with {option('unit')}, such as {KINDS[kind].examples}"
    if unit is None:
        yield Fault(part.file, "the file does not say in which unit its values are", cure)
    elif unit.dimension not in KINDS[kind].dimensions:
        yield Fault(part.file, f"the column is in {unit.text}, which is not a unit of {kind}", cure)


def _date_orders(source: HistorySource, parts: list[Extract]) -> dict[str, int]:
    """The orders of day, month and year under which the most dates are valid.

    Each maps to the number of days that would be missing between the first date and the last. Of orders that
    give the same dates, only one is kept.
    """
    texts = list({text for part in parts for text in part.rows["date"].unique()})
    titles = " ".join(part.layout.label(index) for part in parts for index in part.roles.values()).lower()
    stated = {"dmy": r"(dd|tt|jj)\Wmm\W", "mdy": r"mm\Wdd\Wyy", "ymd": r"yy\Wmm\Wdd"}
    orders = [source.date_order] if source.date_order else [o for o in ORDERS if re.search(stated[o], titles)]
    readings = {}
    for order in orders or ORDERS:
        readings.setdefault(tuple(parse_date(text, order) for text in texts), order)
    fewest = min(days.count(None) for days in readings)
    fitting = {
        order: sorted(filter(None, days)) for days, order in readings.items() if days.count(None) == fewest
    }
    # Nobody writes the month first with dots.
    if "dmy" in fitting and all("." in text for text in texts):
        fitting.pop("mdy", None)
    return {
        order: (days[-1] - days[0]).days + 1 - len(set(days)) if days else 0
        for order, days in fitting.items()
    }


def timelines(
    kind: HistoryKind,
    source: HistorySource,
    parts: list[Extract],
    zones: list[Zone | None],
    findings: list[Finding],
) -> list[Timeline]:
    """Build each part's timeline, choosing the order of day and month if the dates are ambiguous.

    An order is chosen if it alone gives an unbroken run of days or fits the clock changes. Otherwise the user
    is asked for it.
    """
    skipped_days, padded = _date_orders(source, parts), kind in ("demand", "loads", "price")
    readings, errors = {}, []
    for order in skipped_days:
        try:
            readings[order] = [
                build_timeline(part, order, zone, source.typical_year, padded)
                for part, zone in zip(parts, zones, strict=True)
            ]
        except InputError as error:
            errors.append(error)
    if not readings or min(skipped_days[order] for order in readings) > min(skipped_days.values()) == 0:
        raise errors[0]
    orders = [order for order in readings if not skipped_days[order]] or list(readings)
    orders = [order for order in orders if not any(line.faults for line in readings[order])] or orders
    example = quoted(parts[0].rows["date"][0])
    if len(orders) > 1:
        problem = f"day and month cannot be told apart in dates such as {example}"
        cure = f"Give their order with {option('date_order', '|'.join(orders))}"
        known = [fault for line in readings[orders[0]] for fault in line.faults]
        raise InputError(Fault(parts[0].file, problem, cure), *known)
    if len(skipped_days) > 1:
        message = f"Dates such as {example} were read as {orders[0]}: only then do days and hours run on."
        findings.append(Finding("date_order", 0, f"{message} If not, use {option('date_order')}."))
    return readings[orders[0]]


def _unit_findings(parts: list[Extract], used: Unit) -> list[Finding]:
    stated = parts[0].unit
    if stated is None:
        return []
    currency = used.currency if stated.currency in SHARED_SIGNS else stated.currency
    if replace(stated, text=used.text, currency=currency) == used:
        return []
    return [
        Finding("unit", 0, f"The file says {stated.text}, but the values were read as {used.text}, as given.")
    ]


def _price_unit(
    parts: list[Extract], units: list[Unit], currency: str | None, findings: list[Finding]
) -> str:
    found = {unit.currency or "" for unit in units}
    if len(found) > 1:
        problem = f"the files are in several currencies: {listing(sorted(found))}"
        raise InputError(Fault(parts[0].file, problem, "Load each currency as a series of its own"))
    sign = found.pop()
    if sign not in SHARED_SIGNS:
        return f"{sign}/MWh"
    if currency in SHARED_SIGNS[sign]:
        return f"{currency}/MWh"
    cure = f"with {option('unit', re.sub(r'^[^/]*', SHARED_SIGNS[sign][1], units[0].text))}"
    if sign != "$":
        raise InputError(
            Fault(parts[0].file, f"{sign!r} may be several currencies", f"Name the one meant {cure}")
        )
    findings.append(Finding("currency", 0, f"$ was read as USD. Name any other dollar {cure}."))
    return "USD/MWh"


def _hourly(parts: list[Extract], lines: list[Timeline], units: list[Unit]) -> pl.DataFrame:
    frames = []
    for number, (line, unit) in enumerate(zip(lines, units, strict=True)):
        value = pl.col("value") * unit.factor + unit.offset
        if unit.dimension in ("energy", "irradiation"):
            value = value * HOUR_S / pl.col("step")
        frames.append(line.rows.drop_nulls("value").with_columns(value=value, part=pl.lit(number)))
    rows = pl.concat(frames)
    if rows.is_empty():
        cure = f"Check {option('column')}, or download the data again"
        raise InputError(Fault(parts[0].file, "the column has no values", cure))
    if len({line.typical_year for line in lines}) > 1:
        raise InputError(Fault(parts[0].file, "typical and dated years are mixed", "Load them as two series"))
    if len(parts) > 1:
        rows = _without_overlap(parts, rows)
    hour = pl.from_epoch(pl.col("start") // HOUR_S * HOUR_S).cast(pl.Datetime("us", "UTC"))
    # Sorted, so that the mean's rounding does not depend on the rows' order.
    hours = rows.sort("start").group_by(time_utc=hour, maintain_order=True).agg(pl.col("value").implode())
    hours = hours.with_columns(pl.col("value").list.mean())
    if not hours.select((pl.col("value").abs() < 1e15).all()).item():
        raise InputError(Fault(parts[0].file, "some values are beyond 1e15", "Correct them, or the unit"))
    return Hours.validate(hours)


def _without_overlap(parts: list[Extract], rows: pl.DataFrame) -> pl.DataFrame:
    """Drop the rows that several files repeat. Different values for the same time are a fault."""
    first = {name: pl.col(name).first().over("start") for name in ("value", "part", SOURCE_ROW)}
    clash = (pl.col("value") - first["value"]).abs() > 1e-9 * first["value"].abs()
    clashes = rows.with_columns(other=first["part"], other_row=first[SOURCE_ROW]).filter(clash)
    refuse(
        Fault(
            f"{parts[row['part']].file}, row {row[SOURCE_ROW]}",
            f"{parts[row['other']].file}, row {row['other_row']}, has another value for the same time",
            f"Load them one by one, the newer last; pick a workbook's sheet with {option('sheet')}",
        )
        for row in clashes.unique("part", keep="first", maintain_order=True).iter_rows(named=True)
    )
    return rows.unique("start", keep="first")


def describe_resolution(lines: list[Timeline]) -> str:
    counts = pl.concat(line.rows["step"] for line in lines).value_counts().sort("step")
    steps = counts.filter(pl.col("count") >= pl.col("count").max() / 1000)["step"]
    text = " and ".join(f"{step / 60:.3g}" for step in steps) + " min" if len(steps) <= 4 else "irregular"
    text += ", stamped at the end" if lines[0].marks_end else ""
    return text + (", a typical year" if lines[0].typical_year else "")


def _site(layout: Layout, line: Timeline, default_zone: Zone | None) -> Site:
    site = Site(line.offset_hours)
    if default_zone and abs(line.offset_hours) < 0.25:
        site = Site((standard_zone(default_zone).offset_minutes or 0) / 60)
    try:
        latitude, longitude = (
            float(layout.facts[key].replace(",", ".")) for key in ("latitude", "longitude")
        )
    except (KeyError, ValueError):
        return site
    return replace(site, latitude=latitude, longitude=longitude)
