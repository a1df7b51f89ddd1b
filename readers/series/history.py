"""Reads files of history, in whatever form they were downloaded, into one hourly series in UTC."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import polars as pl

from ...schemas.errors import Fault, InputError, refuse
from ...schemas.history import Finding, HistoryKind, HistorySource, Hours, Reading, Series
from ..messages import listing, option, quoted
from ..sheets import Sheet, read_sheets
from ..sources.files import matching_files
from ..units import Unit, parse_unit
from ..zones import Zone, parse_zone, unknown_zone
from .conversion import price_unit, real_unit, unit_faults, unit_findings
from .dates import ORDERS, parse_date
from .extract import Extract, Name, Table, sign_cure
from .hourly import hourly_means, intervals
from .intervals import HOUR_S
from .kinds import KINDS
from .layout import Layout, find_layout
from .quality import Site, quality_findings
from .selection import column_names, wildcard
from .sums import summed
from .timeline import Timeline, build_timeline, standard_zone
from .titles import names_export, names_phases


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
    tables, faults, wanted = [], [], next(iter(column_names(source)), None)
    for path in paths:
        try:
            for sheets in read_sheets(path, encoding=source.encoding, expected=wanted):
                tables += [Table.read(layout, kind, source) for layout in sheet_layouts(sheets, source)]
        except InputError as error:
            faults += error.faults
    if not tables:
        refuse(faults)
    reader = _Reader(kind, source, parse_zone(default_timezone or ""), faults)
    hours = reader.combined(_members(tables, source))
    first, line, findings = *reader.first, _condensed(reader.findings)
    stored_unit = (
        price_unit(first.file, reader.units, currency, findings) if kind == "price" else KINDS[kind].unit
    )
    series = Series(kind, stored_unit, _checked(kind, first.file, hours), line.typical_year)
    findings += quality_findings(series, _site(first.layout, line, reader.default_zone), source)
    titles = list(reader.titles)
    return Reading(
        series=series,
        files=tuple(map(str, paths)),
        column=", ".join(titles[:8]) + (f" and {len(titles) - 8:,} more" if len(titles) > 8 else ""),
        source_unit=", ".join(dict.fromkeys(unit.text for unit in reader.units)),
        timezone=", ".join(reader.zones),
        resolution=reader.resolution,
        findings=tuple(dict.fromkeys(findings)),
    )


Members = dict[str, list[tuple[Table, Name]]]
"""Each series to read, by a name for messages, with the sheets that hold its pieces."""


def _members(tables: list[Table], source: HistorySource) -> Members:
    members: Members = {}
    for table in tables:
        for number, name in enumerate(table.members):
            if source.combine == "magnitude":
                key = (
                    column_names(source)[0] + " #2" * number
                    if len(column_names(source)) == 1
                    else column_names(source)[number]
                )
            else:
                # With one column in each file, its title may differ between them.
                key = " ".join(filter(None, name)) if source.combine else ""
            members.setdefault(key, []).append((table, name))
    return members


@dataclass
class _Reader:
    """Reads one series after the other, so that only their hourly values need be kept."""

    kind: HistoryKind
    source: HistorySource
    default_zone: Zone | None
    faults: list[Fault]
    findings: dict[str, list[Finding]] = field(default_factory=dict)
    units: list[Unit] = field(default_factory=list)
    titles: dict[str, None] = field(default_factory=dict)
    zones: dict[str, None] = field(default_factory=dict)
    first: tuple[Extract, Timeline] = field(init=False)
    resolution: str = ""

    def combined(self, members: Members) -> pl.DataFrame:
        """`hour` and `value` of the whole."""
        own, source = self.findings.setdefault("", []), self.source
        if source.combine == "magnitude":
            one, other = (self._intervals(name, pieces) for name, pieces in members.items())
            both = one.join(other.select("start", other="value"), on="start", maintain_order="left")
            return hourly_means(both.with_columns(value=(pl.col("value") ** 2 + pl.col("other") ** 2).sqrt()))
        if source.combine == "sum" and len(members) == 1:
            members = self._by_file(members)
        if len(members) == 1:
            if source.combine:
                own.append(Finding("sum", 0, "There is only one series, so nothing was added up."))
            return hourly_means(self._intervals("", next(iter(members.values()))))
        exports = [name for name in members if names_export(name)]
        exports = exports if len(exports) < len(members) and self.kind in ("demand", "net_demand") else []
        if exports and self.kind == "demand":
            problem = f"the sum would add what is exported ({listing(exports, 5)}) to what is drawn"
            cure = f"Leave it out with {option('column')} or {option('where')}; net_demand subtracts it"
            raise InputError(Fault(members[exports[0]][0][0].selection.layout.sheet.name, problem, cure))
        is_phase, series = names_phases(list(members)), {}
        for name, pieces in members.items():
            series[name] = hourly_means(self._intervals(name, pieces, is_phase))
            if name in exports and series[name]["value"].sum() > 0:
                series[name] = series[name].with_columns(-pl.col("value"))
        own.append(Finding("sum", 0, f"{len(series):,} series were added up: {listing(series, 5)}."))
        if exports:
            own.append(Finding("sum", 0, f"Exports count as negative: {listing(exports, 5)}."))
        return summed(series, own)

    def _by_file(self, members: Members) -> Members:
        """Files that name no meter are one meter's downloads if they agree, and else one meter each."""
        (pieces,) = members.values()
        rows = pl.concat(
            table.series(name)
            .rows.drop_nulls("value")
            .select(
                pl.col("date").cast(pl.String), pl.nth(1).cast(pl.Int64).alias("time"), "value", file=number
            )
            for number, (table, name) in enumerate(pieces)
        )
        shared = (
            rows.group_by("date", "time").agg(pl.col("file", "value").n_unique()).filter(pl.col("file") > 1)
        )
        if (shared["value"] > 1).sum() <= shared.height / 2:
            return members
        return {table.selection.layout.sheet.name: [(table, name)] for table, name in pieces}

    def _intervals(self, name: str, pieces: list[tuple[Table, Name]], is_phase: bool = False) -> pl.DataFrame:
        kind, source, faults = self.kind, self.source, self.faults
        findings = self.findings.setdefault(name, [])
        parts = [table.series(own) for table, own in pieces]
        zones = [parse_zone(source.timezone or "") or part.zone or self.default_zone for part in parts]
        units = [parse_unit(source.unit) if source.unit else part.unit for part in parts]
        for part, zone, unit in zip(parts, zones, units, strict=True):
            faults += [*open_questions(kind, source, part, zone, unit), *part.faults]
        try:
            lines = timelines(kind, source, parts, zones, findings)
        except InputError as error:
            raise InputError(*dict.fromkeys([*faults, *error.faults])) from None
        refuse(faults + [fault for line in lines for fault in line.faults])
        known = [real_unit(unit, source, is_phase, findings) for unit in units if unit]
        findings += [finding for each in (*parts, *lines) for finding in each.findings]
        findings += unit_findings(parts[0], units[0] or known[0])
        if not self.resolution:
            self.first, self.resolution = (parts[0], lines[0]), describe_resolution(lines)
            if source.hold or source.cumulative:
                self.resolution += (
                    ", a register's readings" if source.cumulative else ", held until the next row"
                )
            if source.combine:
                # The dates' order is found once, since other series may have too few dates to show it.
                self.source = source.model_copy(update={"date_order": lines[0].date_order})
        if any(line.typical_year != self.first[1].typical_year for line in lines):
            raise InputError(
                Fault(parts[0].file, "typical and dated years are mixed", "Load them as two series")
            )
        self.units += [unit for unit in known if unit not in self.units]
        self.titles |= dict.fromkeys(part.title for part in parts)
        self.zones |= dict.fromkeys(line.zone for line in lines)
        return intervals(kind, source, list(zip(parts, lines, known, strict=True)), findings)


def _condensed(by_series: dict[str, list[Finding]]) -> list[Finding]:
    """All the series' findings. Of those that differ only in their numbers, the first stands for the rest."""
    alike: dict[tuple[str, str], dict[str, Finding]] = {}
    for name, findings in by_series.items():
        for each in findings:
            wording = re.sub(r"\d[\d,]*", "", each.message) if name else each.message
            alike.setdefault((each.check, wording), {}).setdefault(name, each)
    condensed = []
    for found in alike.values():
        name, first = next(iter(found.items()))
        if name and (len(found) < len(by_series) - 1 or len(set(found.values())) > 1):
            more = f", and likewise for {len(found) - 1:,} more series" if len(found) > 1 else ""
            first = replace(first, message=f"For {quoted(name)}{more}: {first.message}")
        condensed.append(first)
    return condensed


def _checked(kind: HistoryKind, file: str, hours: pl.DataFrame) -> pl.DataFrame:
    values = hours["value"].to_numpy()
    if hours.is_empty():
        cure = f"Check {option('column')} and any quality flags, or download the data again"
        raise InputError(Fault(file, "the column has no values that can be used", cure))
    if not (abs(values) < 1e15).all():
        raise InputError(Fault(file, "some values are beyond 1e15", "Correct them, or the unit"))
    if not KINDS[kind].may_be_negative and (count := (values < 0).sum()):
        raise InputError(Fault(file, f"{kind} is negative in {count:,} h", sign_cure(kind, values)))
    return Hours.validate(
        hours.select(time_utc=pl.from_epoch("hour").cast(pl.Datetime("us", "UTC")), value="value")
    )


def option_faults(kind: HistoryKind, source: HistorySource, default_timezone: str | None) -> Iterator[Fault]:
    for zone in (source.timezone, default_timezone):
        if zone is not None and parse_zone(zone) is None:
            yield unknown_zone(option("timezone"), zone)
    if source.unit is not None:
        unit = parse_unit(source.unit)
        if unit is None or unit.dimension not in KINDS[kind].dimensions + KINDS[kind].indirect:
            problem = f"{quoted(source.unit)} is not a unit of {kind}"
            yield Fault(option("unit"), problem, f"Give one such as {KINDS[kind].examples}")
    if kind == "loads":
        for name in ("negate", "cumulative", "hold", "voltage_kv", "power_factor", "combine"):
            if getattr(source, name):
                yield Fault(
                    option(name), "it does not apply to the kind loads", "Leave it out, and convert the file"
                )


def sheet_layouts(sheets: list[Sheet], source: HistorySource) -> list[Layout]:
    """The layouts of the sheets to read. All sheets that have the wanted column form one series."""
    if source.sheet is not None and sheets[0].tab is not None:
        named = [sheet for sheet in sheets if (sheet.tab or "").casefold() == source.sheet.casefold()]
        if not named:
            cure = f"Give {option('sheet')} one of {listing(sheet.tab for sheet in sheets)}"
            raise InputError(Fault(str(source.file), f"no sheet {quoted(source.sheet)} has data", cure))
        sheets = named
    wanted = next(iter(column_names(source)), None)
    layouts = [layout for sheet in sheets if (layout := find_layout(sheet, wanted))]
    if not layouts:
        cure = "Give a table with a header, a column of times such as 2024-01-31 13:00, and one of values"
        raise InputError(Fault(sheets[0].name, "no rows with a time and a value were found", cure))
    if wanted:
        fits = re.compile(wildcard(wanted), re.IGNORECASE).match
        return [each for each in layouts if each.find(wanted) or any(map(fits, each.titles))] or layouts[:1]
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
    if kind != "loads":
        yield from unit_faults(kind, source, part, unit)


def _date_orders(source: HistorySource, parts: list[Extract]) -> dict[str, int]:
    """The orders of day, month and year under which the most dates are valid.

    Each maps to the number of days that would be missing between the first date and the last. Of orders that
    give the same dates, only one is kept.
    """
    texts = list({text for part in parts for text in part.dates})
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
    skipped_days, padded = _date_orders(source, parts), kind in ("demand", "net_demand", "loads", "price")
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
    if len(orders) > 1:
        # Under another order, the hour that the clock skips in spring would be a gap.
        orders = [order for order in orders if all(map(_is_unbroken, readings[order]))] or orders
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


def _is_unbroken(line: Timeline) -> bool:
    return line.rows.select((pl.col("start").unique().sort().diff() <= HOUR_S).all()).item()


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
