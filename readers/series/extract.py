"""Extracts each series' times and values from a sheet, before any conversion of zone or unit.

A sheet may hold many series: one in each column, or one for each meter or tag that its rows name.
"""

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl

from ...schemas.errors import Fault, InputError, refuse
from ...schemas.history import Finding, HistoryKind, HistorySource
from ...schemas.tables import SOURCE_ROW
from ..messages import listing, option, quoted, row_faults
from ..numbers import to_numbers
from ..units import Unit, parse_unit
from ..zones import UTC, Zone, parse_zone
from .columns import Roles, has_local_twin, stamps_mark_end, stated_unit, stated_zone
from .flags import verdicts
from .keys import groups, key_columns, several_series
from .kinds import KINDS
from .layout import Layout
from .scan import STATE, UNREAD, Scan, scans
from .selection import Selection, select
from .stamps import range_lengths, split_stamps
from .titles import names_report, names_tag, other_quantity, tag_unit, words

MISSING_CODES = (-999, -999.9, -999.99, -9900, -9999, -9999.9, -99999, -999999)
_SHOWN = 10


@dataclass(frozen=True)
class Extract:
    """One series of one sheet."""

    layout: Layout
    roles: Roles
    column: int | None
    """The column of values, or None if the sheet has a column for each hour of the day."""
    rows: pl.DataFrame
    """`source_row`, `date`, `seconds` or `period`, `offset` and `value`.

    If the file gives each interval's end, there are also `until_date`, `until_seconds` and `until_offset`.
    If it gives a range in one cell, there is `range_s`.
    """
    dates: list[str]
    """Those of the whole sheet, as written. The column `date` is an enum of them."""
    marks_end: bool | None
    """Whether the times mark the ends of intervals. None if neither the file nor the user says."""
    zone: Zone | None
    unit: Unit | None
    """The zone and the unit that the file states."""
    faults: list[Fault]
    """Faults in single rows. Those rows are left out, so that the others can still be checked."""
    findings: list[Finding] = field(default_factory=list)
    tag: str = ""
    """What the rows say that they measure, such as `SUB7.F12.MW`."""
    is_energy: bool = False
    """Whether a value is a sum over its interval."""
    is_instant: bool = False
    """Whether the times are moments, as those of a register's readings or of values stored on change."""
    has_reports: bool = False
    """Whether the rows are a weather station's reports of several kinds, which may share a minute."""

    @property
    def file(self) -> str:
        return self.layout.sheet.name

    @property
    def title(self) -> str:
        return "one for each time of day" if self.column is None else self.layout.titles[self.column]


def extract(layout: Layout, kind: HistoryKind, source: HistorySource) -> Extract:
    """The only series that `source` picks in a sheet."""
    table = Table.read(layout, kind, source.model_copy(update={"combine": None}))
    return table.series(next(iter(table.members)))


Name = tuple[str, ...]
"""A series' column title, and then the meter, tag or the like that its rows name."""


@dataclass(frozen=True)
class Table:
    """All the series that the options pick in a sheet. Each is unpacked only when it is asked for."""

    scan: Scan
    kind: HistoryKind
    source: HistorySource
    times: pl.DataFrame
    """For each code of the scan's time: its parts, and whether it is `timed`, that is, readable."""
    is_start: bool
    faults: list[Fault]
    findings: list[Finding]
    members: dict[Name, tuple[int, np.ndarray]]
    """Each series' column, by its place among the values, and its rows, by their places in the scan."""

    @classmethod
    def read(cls, layout: Layout, kind: HistoryKind, source: HistorySource) -> "Table":
        selection = select(layout, kind, source)
        batches = scans(selection, source)
        scan = next(batches)
        for number, _ in enumerate(batches):
            # A large file of many meters is refused before it has all been read.
            if number == 0 and source.combine != "sum" and len(scan.rows):
                times = _times(scan, source)[0]
                if keys := key_columns(scan, times, _kept(scan, times), source):
                    raise several_series(scan, keys[0], _kept(scan, times), is_whole=False)
        times, is_start = _times(scan, source)
        kept = _kept(scan, times)
        faults = _time_faults(scan, times, kept)
        _refuse_overflow(scan, kept)
        keys = key_columns(scan, times, kept, source)
        if keys and source.combine != "sum":
            raise several_series(scan, keys[0], kept, is_whole=True)
        by_key, findings = groups(scan, keys, kept, source)
        titles = [layout.unique_title(index) for index in selection.columns] or [""]
        members = {
            (title, *key): (number, places)
            for number, title in enumerate(titles)
            for key, places in by_key.items()
        }
        return cls(scan, kind, source, times, is_start, faults, findings, members)

    @property
    def selection(self) -> Selection:
        return self.scan.selection

    @cached_property
    def _dates(self) -> list[str]:
        return self.times.filter("timed")["date"].unique(maintain_order=True).to_list()

    @cached_property
    def _parts(self) -> pl.DataFrame:
        date = pl.col("date").cast(pl.Enum(self._dates), strict=False)
        return self.times.drop("timed", "written").with_columns(date)

    @cached_property
    def _zone(self) -> Zone | None:
        return stated_zone(self.selection.layout, self.selection.roles)

    def series(self, name: Name) -> Extract:
        scan, selection, source = self.scan, self.selection, self.source
        layout, (number, places) = selection.layout, self.members[name]
        column = selection.columns[number] if selection.columns else None
        numbers, findings = scan.rows[places], list(self.findings)
        values = self._unflagged(scan.values(number)[places], column, places, findings)
        values, faults = self._checked(values, numbers, number, findings)
        rows = self._parts[scan.time.codes[places].astype(np.uint32)]
        rows = rows.with_columns(
            pl.Series(SOURCE_ROW, numbers, pl.Int64), pl.Series("value", values, nan_to_null=True)
        )
        tag = self._tag(places)
        unit = self._unit(column, places[~np.isnan(values)], tag)
        used = parse_unit(source.unit) if source.unit else unit
        is_instant = bool(source.cumulative or source.hold)
        if is_instant or self.is_start or selection.until:
            end = False
        else:
            end = (
                stamps_mark_end(layout, selection.roles, column, rows)
                if source.stamp is None
                else source.stamp == "end"
            )
        return Extract(
            *(layout, selection.roles, column, rows, self._dates, end, self._zone, unit),
            faults=self.faults + faults,
            findings=findings,
            tag=tag,
            is_energy=bool(used and used.is_sum),
            is_instant=is_instant,
            has_reports=KINDS[self.kind].is_weather and any(map(names_report, layout.titles)),
        )

    def _labels(self, index: int, places: np.ndarray) -> list[str]:
        label = self.scan.labels[index]
        codes = np.flatnonzero(np.bincount(label.codes[places]))
        return [text for text in label.texts.gather(codes) if text]

    def _tag(self, places: np.ndarray) -> str:
        """A tag is known by its column's title, or by its form, as in `SUB7.F12.MW`."""
        titles, tags = self.selection.layout.titles, []
        for index in self.scan.labels:
            texts = self._labels(index, places)
            if len(texts) == 1 and (
                names_tag(titles[index]) or re.fullmatch(r"\w+([.:/]\w+)*[.:/]\D+", texts[0])
            ):
                tags += texts
        return " ".join(tags)

    def _unit(self, column: int | None, places: np.ndarray, tag: str) -> Unit | None:
        layout = self.selection.layout
        for index in self.scan.labels.keys() & self.selection.units[column]:
            texts = sorted({text.casefold(): text for text in self._labels(index, places)}.values())
            if len(texts) > 1 and all(parse_unit(text) or re.fullmatch("[A-Z]{3}", text) for text in texts):
                problem = f"the rows are in several units or currencies: {listing(texts)}"
                example = f'"{layout.titles[index]}={texts[0]}"'
                raise InputError(
                    Fault(layout.sheet.name, problem, f"Keep one with {option('where', example)}")
                )
            if unit := next(filter(None, map(parse_unit, texts)), None):
                return unit
        unit = stated_unit(layout, column, self.kind) or tag_unit(tag)
        title = "" if column is None else layout.label(column)
        if unit is None and self.source.voltage_kv and "a current" in map(other_quantity, (title, tag)):
            return parse_unit("A")
        return unit

    def _unflagged(
        self, values: np.ndarray, column: int | None, places: np.ndarray, findings: list[Finding]
    ) -> np.ndarray:
        """The values without those that are flagged bad. The user judges flags that `--where` names."""
        layout = self.selection.layout
        for index in self.selection.flags[column]:
            if index in self.selection.filters or index not in self.scan.labels:
                continue
            title, label = layout.titles[index], self.scan.labels[index]
            if len(label.texts) > 1000:
                continue
            flags, codes = label.texts.to_list(), label.codes[places]
            meaning = np.array(verdicts(title, flags))
            counts = np.bincount(codes[~np.isnan(values)], minlength=len(flags))
            every = option("where", f'"{title}=*"')
            for verdict, fate in (
                ("bad", f"were left out. To keep them, give {every}"),
                ("estimated", "were kept"),
            ):
                if len(own := np.flatnonzero((meaning == verdict) & (counts > 0))):
                    shown = listing((flags[code] for code in own), 5)
                    message = f"{counts[own].sum():,} values flagged {shown} under {quoted(title)} {fate}."
                    findings.append(Finding("flags", 0, message))
            values = np.where(meaning[codes] == "bad", np.nan, values)
            usual = int(counts.argmax())
            unknown = [
                code for code in np.flatnonzero((meaning == "unknown") & (counts > 0)) if code != usual
            ]
            if not unknown or not re.search(r"qual|qc|status|valid|^flags?$", words(title)):
                continue
            shown, keep = (
                listing((flags[code] for code in unknown), 5),
                option("where", f'"{title}={flags[usual]}"'),
            )
            zeros = np.bincount(codes[values == 0], minlength=len(flags)) / np.maximum(counts, 1)
            if not KINDS[self.kind].is_weather and zeros[unknown].max() > 0.5 > 5 * zeros[usual]:
                problem = f"values flagged {shown} under {quoted(title)} are mostly zero, so they may be bad"
                raise InputError(
                    Fault(layout.sheet.name, problem, f"Keep the good rows with {keep}, or all with {every}")
                )
            message = f"{counts[unknown].sum():,} values flagged {shown} under {quoted(title)} were kept"
            findings.append(Finding("flags", 0, f"{message}. If those flags mean bad, give {keep}."))
        return values

    def _checked(
        self, values: np.ndarray, rows: np.ndarray, number: int, findings: list[Finding]
    ) -> tuple[np.ndarray, list[Fault]]:
        """The values with their sign and without the codes for no value, and the faults of single cells."""
        scan, source, kind, file = self.scan, self.source, KINDS[self.kind], self.selection.layout.sheet.name
        cure = f"Correct it; if it stands for no value, empty the cell or name it with {option('missing')}"
        bad = rows[values == UNREAD].tolist()
        problem = f"is not a finite number with the decimal mark {scan.mark!r}"
        faults = row_faults(
            file,
            ((row, scan.unread.get((row, number))) for row in bad),
            len(bad),
            lambda cell: f"{quoted(cell) if cell else 'the value'} {problem}",
            cure,
        )
        if lost := int((values == STATE).sum()):
            message = f"{lost:,} cells that say {listing(sorted(scan.states), 5)} were read as no value."
            findings.append(Finding("flags", 0, message))
        codes = [
            *MISSING_CODES,
            *kind.missing_codes,
            *([99.9] * (self.selection.layout.is_epw and self.kind == "temperature")),
        ]
        if source.missing:
            given = [source.missing] if isinstance(source.missing, str) else source.missing
            codes += list(to_numbers(pl.Series(given, dtype=pl.String), scan.mark).drop_nulls())
        values = np.where(np.isinf(values) | np.isin(values, codes), np.nan, values)
        signed = 0.0 - values if source.negate else values
        # The parts of a sum or a magnitude may be negative, and a register's reading means nothing by itself.
        is_part = len(self.members) > 1 or source.cumulative
        if not kind.may_be_negative and not is_part and (count := int((signed < 0).sum())):
            negative = f"{self.kind} is negative ({{:g}}){' once it is negated' * bool(source.negate)}".format
            shown = zip(rows[signed < 0][:_SHOWN].tolist(), signed[signed < 0], strict=False)
            cure = f"{sign_cure(self.kind, signed)}. Or c{cure[1:]}"
            faults += row_faults(file, shown, count, negative, cure)
        return signed, faults


def sign_cure(kind: HistoryKind, values: np.ndarray) -> str:
    if kind == "wind_speed":
        return f"If these are the wind's u or v, name both columns and give {option('combine', 'magnitude')}"
    if (values < 0).sum() > 20 * (values > 0).sum():
        return f"If the load is metered with a minus sign, switch {option('negate')}"
    return "If the flow reverses, read it as the kind net_demand"


def _times(scan: Scan, source: HistorySource) -> tuple[pl.DataFrame, bool]:
    """Parse each distinct time once. The second result is True if the times are known to be starts."""
    selection, cells = scan.selection, scan.time_cells()
    layout, given = selection.layout, parse_zone(source.timezone or "")
    starts = cells.select(role for role in cells.columns if not role.startswith("until_"))
    times, is_start = split_stamps(layout.sheet.name, starts, given)
    time = "seconds" if "seconds" in times.columns else "period"
    times = times.select(
        "date",
        time,
        "offset",
        timed=pl.col("date").is_not_null() & pl.col(time).is_not_null(),
    )
    untimed = (~times["timed"]).arg_true()
    written = starts[untimed].select(pl.concat_str(pl.all(), separator=" ", ignore_nulls=True)).to_series()
    times = times.with_columns(written=pl.repeat("", times.height, eager=True).scatter(untimed, written))
    if is_start and time == "seconds" and (role := "clock" if "clock" in starts else "stamp") in starts:
        times = times.with_columns(range_s=range_lengths(starts[role]))
    # Beside a column in UTC, the zone that the user gives is that of the local column.
    if (
        given not in (None, UTC)
        and not source.time
        and has_local_twin(layout, selection.roles, selection.about_time)
    ):
        times = times.with_columns(pl.col("offset").fill_null(0))
    if selection.until and time == "seconds":
        ends = starts.with_columns(cells[f"until_{role}"].alias(role) for role in selection.until)
        ends = split_stamps(layout.sheet.name, ends, given)[0]
        if "seconds" in ends.columns:
            times = times.with_columns(
                ends[part].alias(f"until_{part}") for part in ("date", "seconds", "offset")
            )
    return times, is_start


def _kept(scan: Scan, times: pl.DataFrame) -> np.ndarray:
    """Which rows have a readable time. A value of `--where` that is there to the letter picks only itself."""
    kept = times["timed"].to_numpy()[scan.time.codes]
    for index, wanted in scan.selection.filters.items():
        label = scan.labels[index]
        if len(label.texts) > 1 and (exact := label.texts == wanted).any():
            kept &= exact.to_numpy()[label.codes]
    return kept


def _time_faults(scan: Scan, times: pl.DataFrame, kept: np.ndarray) -> list[Fault]:
    """Faults for the data rows whose time cannot be read.

    Such a row is skipped as a remark, unless it has a number and lies among the data, or begins like a date
    and has a value.
    """
    file, codes, written = scan.selection.layout.sheet.name, scan.time.codes, times["written"].fill_null("")
    last = scan.rows[len(kept) - 1 - kept[::-1].argmax()] if kept.any() else 0
    remark = written.str.contains(r"(?i)^(#|//)|\b(total|sum|summe|mean|average|min|max)\b")
    others = np.flatnonzero((~times["timed"] & ~remark).to_numpy()[codes])
    dated = written.str.contains(r"^\d+[-/.]\d+[-/.]?\d*(\s|T|$)|^\d{8}").to_numpy()[codes[others]]
    values = scan.values(0)[others]
    bad = others[(np.isfinite(values) & (scan.rows[others] < last)) | (dated & ~np.isnan(values))]
    faults = row_faults(
        file,
        ((int(scan.rows[place]), written[int(codes[place])]) for place in bad),
        len(bad),
        lambda text: f"the time {quoted(text)} cannot be read" if text else "the time is empty",
        "Write it like the other rows', or remove the row",
    )
    if not last:
        cure = f"Name the time's column or columns with {option('time')}"
        raise InputError(*faults, Fault(file, "no row has a time that can be read", cure))
    return faults


def _refuse_overflow(scan: Scan, kept: np.ndarray) -> None:
    if scan.overflow:
        layout, rows = scan.selection.layout, np.intersect1d(scan.overflow, scan.rows[kept])
        width = len(layout.titles)
        refuse(layout.sheet.overflow_faults(pl.DataFrame({SOURCE_ROW: rows, str(width): rows}), width))
