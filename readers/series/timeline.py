"""From local dates and times to the start and length of each interval in UTC."""

from dataclasses import dataclass
from datetime import date, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import polars as pl

from ...schemas.errors import Fault, InputError
from ...schemas.history import Finding
from ...schemas.tables import SOURCE_ROW
from ..messages import listing, option, quoted, row_faults
from ..zones import Zone, fixed_zone
from .dates import parse_date
from .extract import Extract
from .stamps import TYPICAL_YEAR

HOUR_S, DAY_S = 3600, 86400
_PERIODS_A_DAY = {25: 24, 50: 48, 100: 96, 150: 144, 300: 288}
"""The number of periods in a normal day, keyed by the number in a 25-hour day."""
_WALL, _START, _STEP = pl.col("wall"), pl.col("start"), pl.col("step")


@dataclass(frozen=True)
class Timeline:
    rows: pl.DataFrame
    """`source_row`, `value`, `start` in seconds since 1970, and `step`, the interval's length in seconds."""
    zone: str
    offset_hours: float
    """The mean offset of the file's clock from UTC."""
    marks_end: bool
    typical_year: bool
    findings: list[Finding]
    faults: list[Fault]


def standard_zone(zone: Zone) -> Zone:
    """The zone without its summer time."""
    if zone.offset_minutes is not None:
        return zone
    offsets = [datetime(2021, month, 1, tzinfo=ZoneInfo(zone.name)).utcoffset() for month in (1, 7)]
    return fixed_zone(min(offset.total_seconds() for offset in offsets if offset is not None) / 60)


def build_timeline(
    part: Extract, order: str, zone: Zone | None, typical: bool | None, has_fillers: bool
) -> Timeline:
    """Place a file's rows in UTC, reading its dates in the given `order`.

    With `has_fillers`, rows that only pad the hour skipped by the spring clock change are dropped and
    reported, instead of being faults.
    """
    days = {text: parse_date(text, order) for text in part.rows["date"].unique()}
    bad = part.rows.filter(pl.col("date").is_in([text for text, day in days.items() if day is None]))
    bad = bad.unique("date", keep="first", maintain_order=True).select(SOURCE_ROW, "date")
    if bad.height:
        cure = f"Correct it; if day and month are the other way round, use {option('date_order')}"
        raise InputError(
            *row_faults(
                part.file, bad.iter_rows(), bad.height, lambda text: f"{quoted(text)} is no date", cure
            )
        )
    if typical is None:
        yearless = "day" in part.roles and "year" not in part.roles
        typical = part.layout.is_epw or yearless or _years_jump(set(filter(None, days.values())))
    if typical:
        days = {text: _in_typical_year(day) for text, day in days.items()}
        zone = zone and standard_zone(zone)
    day = pl.col("date").replace_strict(days, return_dtype=pl.Date).cast(pl.Int64) * DAY_S
    rows = part.rows.with_columns(day=day).drop("date").drop_nulls("day")
    if rows.is_empty():
        raise InputError(Fault(part.file, "a typical year has no 29 February", "Give a whole year"))
    rows = _count_periods(part.file, rows, zone) if "period" in rows.columns else _read_clock(part, rows)
    if rows.select(_WALL.diff().sign().sum()).item() < 0:
        rows = rows.reverse()
    findings = _end_findings(part, rows) if part.marks_end is None else []
    rows = _starts(rows, zone, bool(part.marks_end))
    if has_fillers:
        rows = _without_fillers(rows, findings)
    rows = rows.filter(_START.is_not_null() | pl.col("value").is_not_null())
    faults = _skipped_faults(part.file, rows, zone)
    rows = rows.drop_nulls("start")
    faults += _duplicate_faults(part, rows.drop_nulls("value"), zone)
    offset_hours = rows.select((_WALL - _START - _STEP * bool(part.marks_end)).mean()).item() or 0
    if typical:
        first = (date(TYPICAL_YEAR, 1, 1) - date(1970, 1, 1)).days * DAY_S
        rows = rows.with_columns(start=(_START - first) % (365 * DAY_S) + first)
    name = zone.name if zone and part.rows["offset"].has_nulls() else "as in the stamps"
    rows = rows.select(SOURCE_ROW, "value", "start", "step")
    return Timeline(rows, name, offset_hours / HOUR_S, bool(part.marks_end), typical, findings, faults)


def _years_jump(days: set[date]) -> bool:
    """Whether the dates look like a typical year: each day once, with months from several years."""
    months = sorted({(day.month, day.year) for day in days})
    jumps = sum(one[1] != other[1] for one, other in pairwise(months))
    return 360 <= len(days) <= 366 and len(months) == 12 and jumps > 1


def _in_typical_year(day: date | None) -> date | None:
    return None if day is None or (day.month, day.day) == (2, 29) else day.replace(year=TYPICAL_YEAR)


def _to_utc(wall: pl.Expr, zone: Zone | None, ambiguous: pl.Expr | None = None) -> pl.Expr:
    """Convert local clock time to UTC, in seconds. A time that the clock skips in spring becomes null."""
    if zone is None or zone.offset_minutes is not None:
        return wall - 60 * (zone.offset_minutes or 0 if zone else 0)
    which = pl.lit("earliest") if ambiguous is None else ambiguous
    return (
        pl.from_epoch(wall)
        .dt.replace_time_zone(zone.name, ambiguous=which, non_existent="null")
        .dt.epoch("s")
    )


def _localize(wall: pl.Expr, zone: Zone | None) -> pl.Expr:
    """Convert to UTC by the row's own offset, or else by the zone.

    If a local time occurs twice in autumn, its first row is taken as the earlier one.
    """
    which = pl.when(wall.is_first_distinct()).then(pl.lit("earliest")).otherwise(pl.lit("latest"))
    return pl.coalesce(wall - pl.col("offset") * 60, _to_utc(wall, zone, which))


def _read_clock(part: Extract, rows: pl.DataFrame) -> pl.DataFrame:
    seconds = pl.col("seconds")
    # 00:59:59 among whole hours is a rounding error. As an interval's end, so is 00:59.
    if part.marks_end or rows.select((seconds % 60 == 59).mean()).item() < 0.9:
        seconds = seconds + (seconds % 60 == 59)
    if part.marks_end and rows.select((seconds % 300 == 240).all()).item():
        seconds = seconds + 60
    rows = rows.with_columns(wall=pl.col("day") + seconds)
    if "clock" in part.roles and part.marks_end:
        # Some publishers write a day's last interval as 00:00 of the same day.
        closes = (seconds == 0) & (pl.col("day") == pl.col("day").shift()) & (seconds.shift() >= 23 * HOUR_S)
        rows = rows.with_columns(wall=_WALL + DAY_S * closes.fill_null(False))
    return rows.with_columns(step=_steps(part.file, rows["wall"], bool(part.marks_end)))


def _steps(file: str, wall: pl.Series, marks_end: bool) -> pl.Series:
    """The length of each row's interval, in seconds.

    A spacing that repeats over several rows is the resolution of that part of the file. Any other spacing is
    a gap.
    """
    times = wall.unique().sort(descending=marks_end).to_frame().with_columns(gap=_WALL.diff(-1).abs())
    gap = pl.col("gap")
    usual = times["gap"].drop_nulls().mode().min() if times.height > 1 else HOUR_S
    shortest = times["gap"].min() if times.height > 1 else HOUR_S
    assert isinstance(usual, int) and isinstance(shortest, int)
    if shortest > HOUR_S * 1.1 and (times.height > 3 or usual % DAY_S == 0):
        problem = f"the rows are {usual / HOUR_S:g} hours apart, and history must be hourly or finer"
        cure = (
            f"Export it by the hour; if another column has the time of day, name both with {option('time')}"
        )
        raise InputError(Fault(file, problem, cure))
    settled = (gap <= HOUR_S) & (pl.len().over(gap.rle_id()) >= 3)
    step = pl.when(settled).then(gap).forward_fill().backward_fill().fill_null(min(usual, HOUR_S))
    times = times.with_columns(step=pl.min_horizontal(step, gap))
    return wall.to_frame().join(times, on="wall", how="left", maintain_order="left")["step"]


def _count_periods(file: str, rows: pl.DataFrame, zone: Zone | None) -> pl.DataFrame:
    """Turn each day's period numbers into times.

    Some publishers count the periods since midnight, so that a day has 23 or 25 hours when the clock changes.
    Others number them by the clock. The highest number on such a day shows which it is.
    """
    period, day = pl.col("period"), pl.col("day")
    if not 23 <= rows.select(period.max()).item() <= max(_PERIODS_A_DAY):
        problem = "the length of a period cannot be told from the periods' numbers"
        raise InputError(Fault(file, problem, "Give at least one whole day, or times of day"))
    # Some publishers list the repeated hour in its place, under the number 25.
    rows = rows.with_columns(
        period=pl.when((period == 25) & period.shift().is_in([2, 3]) & (day == day.shift()))
        .then(period.shift())
        .otherwise(period)
    )
    highest = pl.col("highest")
    # Markets only ever move to shorter periods, so the highest number so far gives a day's resolution.
    count = pl.coalesce(
        pl.when(highest.cum_max() <= most).then(each) for most, each in _PERIODS_A_DAY.items()
    )
    days = rows.group_by("day").agg(
        highest=period.filter(pl.col("value").is_not_null()).max(), last=period.max()
    )
    days = days.sort("day").with_columns(filled=highest, highest="last")
    days = days.with_columns(step=(DAY_S // count).cast(pl.Int64), midnight=_to_utc(day, zone))
    length = _to_utc(day + DAY_S, zone) - pl.col("midnight")
    counted = pl.when(length > DAY_S).then(pl.col("filled") * _STEP > DAY_S)
    days = days.with_columns(
        counted=counted.otherwise((length < DAY_S) & (pl.col("filled") * _STEP <= length))
    )
    rows = rows.join(days.with_columns(length=length), on="day", maintain_order="left")
    elapsed = (period - 1) * _STEP
    inside = (period > 0) & (elapsed < pl.when("counted").then("length").otherwise(DAY_S))
    if (bad := rows.filter(~inside & pl.col("value").is_not_null()).select(SOURCE_ROW, "period")).height:
        cure = f"Correct it; if the clock changes on that day, name the zone with {option('timezone')}"
        raise InputError(
            *row_faults(
                file, bad.iter_rows(), bad.height, lambda each: f"that day has no period {each}", cure
            )
        )
    offset = pl.when("counted").then((day - pl.col("midnight")) // 60).otherwise("offset")
    return rows.filter(inside).select(SOURCE_ROW, "value", "step", wall=day + elapsed, offset=offset)


def _end_findings(part: Extract, rows: pl.DataFrame) -> list[Finding]:
    """Warn if the times seem to mark interval ends, or refuse such data if it is finer than hourly.

    The sign is a file that begins one interval after midnight and ends at midnight.
    """
    first, last, step = rows.select(_WALL.min(), _WALL.max().alias("last"), _STEP.first()).row(0)
    if first % DAY_S != step or last % DAY_S or part.column is None:
        return []
    problem = "the times run from one step after midnight to midnight, so they may mark the intervals' ends"
    if step < HOUR_S:
        raise InputError(Fault(part.file, problem, f"Say which with {option('stamp', 'start|end')}"))
    return [
        Finding("stamp", 0, f"They were read as starts, but {problem}. If so, use {option('stamp', 'end')}.")
    ]


def _starts(rows: pl.DataFrame, zone: Zone | None, marks_end: bool) -> pl.DataFrame:
    if not marks_end:
        return rows.with_columns(start=_localize(_WALL, zone))
    # At a clock change, an end stamp is either the true local time or the local start plus one interval.
    # Both readings are tried.
    readings = [
        rows.with_columns(start=each)
        for each in (_localize(_WALL, zone) - _STEP, _localize(_WALL - _STEP, zone))
    ]
    misfits = (_START.is_null() | _START.is_duplicated()).filter(pl.col("value").is_not_null()).sum()
    return min(readings, key=lambda each: each.select(misfits).item())


def _without_fillers(rows: pl.DataFrame, findings: list[Finding]) -> pl.DataFrame:
    skipped = rows.filter(_START.is_null()).drop_nulls("value")
    if skipped.is_empty() or rows["value"].n_unique() < rows.height / 100 + 24:
        return rows
    beside = pl.concat([skipped["wall"] - HOUR_S, skipped["wall"] + HOUR_S])
    copies = [0.0, *rows.filter(_WALL.is_in(beside.implode()))["value"].drop_nulls()]
    if not skipped["value"].is_in(copies).all():
        return rows
    message = f"{skipped.height} rows that only pad the hour which the clock skips in spring were left out."
    findings.append(Finding("clock_change", 0, message))
    return rows.drop_nulls("start")


def _shown(seconds: pl.Expr) -> pl.Expr:
    return pl.from_epoch(seconds).dt.strftime("%Y-%m-%d %H:%M")


def _skipped_faults(file: str, rows: pl.DataFrame, zone: Zone | None) -> list[Fault]:
    bad = rows.filter(_START.is_null()).select(SOURCE_ROW, _shown(_WALL))
    if zone is None or bad.is_empty():
        return []
    cure = f"If the file keeps one offset all year, give it: {option('timezone', standard_zone(zone).name)}"
    problem = f"{{}} does not exist in {zone.name}, where the clock skips it"
    return row_faults(file, bad.iter_rows(), bad.height, problem.format, cure)


def _duplicate_faults(part: Extract, rows: pl.DataFrame, zone: Zone | None) -> list[Fault]:
    if rows["start"].n_unique() == rows.height:
        return []
    rows = rows.with_columns(first=pl.col(SOURCE_ROW).min().over("start")).sort(
        SOURCE_ROW, maintain_order=True
    )
    bad = rows.filter(~_START.is_first_distinct()).select(SOURCE_ROW, _shown(_WALL), "first")
    layout, cure = part.layout, "Remove one of the rows"
    if bad.height > rows.height / 4:
        others = [
            i for i in range(min(len(layout.titles), 30)) if i != part.column and i not in part.roles.values()
        ]
        cells = layout.sheet.cells(layout.start, others or [0])
        pair = cells.filter(pl.col(SOURCE_ROW).is_in([bad[SOURCE_ROW][0], bad["first"][0]]))
        keys = [i for i in others if pair[str(i)].n_unique() > 1]
        if keys := sorted(keys, key=lambda i: cells[str(i)].n_unique()):
            names = listing(cells[str(keys[0])].drop_nulls().unique(maintain_order=True))
            title = layout.titles[keys[0]]
            problem = f"the times are duplicates: there are rows for each {quoted(title)} ({names})"
            example = f'"{title}={pair[str(keys[0])][0]}"'
            return [Fault(part.file, problem, f"Keep one series, as in {option('where', example)}")]
    elif zone and zone.offset_minutes is not None:
        cure += f"; if the clock goes back then, name its zone with {option('timezone')}"
    problem = "the time {} is a duplicate of row {}"
    return row_faults(part.file, bad.iter_rows(), bad.height, problem.format, cure)
