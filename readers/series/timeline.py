"""From local dates and times to the start and length of each interval in UTC."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from ...schemas.errors import Fault, InputError
from ...schemas.history import Finding
from ...schemas.tables import SOURCE_ROW
from ..messages import listing, option, quoted, row_faults
from ..zones import Zone, fixed_zone
from .dates import parse_date
from .extract import Extract
from .intervals import DAY_S, HOUR_S, commonest, snapped, steps
from .stamps import TYPICAL_YEAR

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
    date_order: str
    has_ends: bool
    """Whether the file itself gives each interval's length."""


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
    days = {text: parse_date(text, order) for text in part.dates}
    faulty = [text for text, day in days.items() if day is None]
    if faulty and (bad := part.rows.filter(pl.col("date").is_in(faulty))).height:
        bad = bad.unique("date", keep="first", maintain_order=True).select(SOURCE_ROW, "date")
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
    midnights = pl.Series(list(days.values()), dtype=pl.Date).cast(pl.Int64) * DAY_S
    day = midnights.gather(part.rows["date"].to_physical())
    has_ends = "until_date" in part.rows.columns and not typical and (part.is_energy or not part.is_instant)
    rows = part.rows.with_columns(day=day).drop("date").drop_nulls("day")
    if rows.is_empty():
        raise InputError(Fault(part.file, "a typical year has no 29 February", "Give a whole year"))
    rows = _count_periods(part.file, rows, zone) if "period" in rows.columns else _read_clock(part, rows)
    if has_ends and (stated := _stated_steps(rows, order, zone)) is not None:
        rows = rows.with_columns(step=stated)
    else:
        has_ends = False
    if np.sign(np.diff(rows["wall"].to_numpy())).sum() < 0:
        rows = rows.reverse()
    findings = _end_findings(part, rows) if part.marks_end is None else []
    rows = _starts(rows, zone, bool(part.marks_end))
    faults = []
    if rows["start"].has_nulls():
        rows = _without_fillers(rows, findings) if has_fillers else rows
        faults = _skipped_faults(part.file, rows.drop_nulls("value"), zone)
        rows = rows.drop_nulls("start")
    if not (rows["start"].diff() > 0).all() and rows["start"].n_unique() < rows.height:
        rows = _without_repeats(part, rows, findings)
        faults += _duplicate_faults(part, rows.drop_nulls("value"), zone)
    offset_hours = rows.select((_WALL - _START - _STEP * bool(part.marks_end)).mean()).item() or 0
    if typical:
        first = (date(TYPICAL_YEAR, 1, 1) - date(1970, 1, 1)).days * DAY_S
        rows = rows.with_columns(start=(_START - first) % (365 * DAY_S) + first)
    name = zone.name if zone and part.rows["offset"].has_nulls() else "as in the stamps"
    rows = rows.select(SOURCE_ROW, "value", "start", "step")
    return Timeline(
        rows, name, offset_hours / HOUR_S, bool(part.marks_end), typical, findings, faults, order, has_ends
    )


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


def _localize(rows: pl.DataFrame, wall: pl.Series, zone: Zone | None) -> pl.Series:
    """Convert to UTC by the row's own offset, or else by the zone."""
    own = wall - rows["offset"].cast(pl.Int64) * 60
    if not own.has_nulls():
        return own
    if zone is None or zone.offset_minutes is not None:
        return own.fill_null(wall - 60 * (zone.offset_minutes or 0 if zone else 0))
    # Zones are slow to look up, so each row is looked up only around the days on which the clock changes.
    walls = wall.to_numpy()
    day = walls // DAY_S
    behind = _midnight_offsets(zone, int(day.min()) - 1, int(day.max()) + 3)
    day = day - day.min() + 1
    start = pl.Series(walls - np.nan_to_num(behind).astype(np.int64)[day])
    steady = (behind[:-3] == behind[3:]) & (behind[1:-2] == behind[2:-1])
    if len(places := np.flatnonzero(~steady[day - 1])):
        readings = {each: _to_utc(_WALL, zone, pl.lit(each)) for each in ("earliest", "latest")}
        early, late = pl.DataFrame({"wall": walls[places]}).select(**readings)
        start = start.scatter(places, early)
        twice = np.flatnonzero((early != late).fill_null(False))
        values = rows["value"].gather(places[twice]).to_list()
        if later := [twice[each] for each in _second_pass(walls[places[twice]].tolist(), values)]:
            start = start.scatter(places[later], late.gather(later))
    return own.fill_null(start)


@lru_cache(maxsize=8)
def _midnight_offsets(zone: Zone, first_day: int, stop_day: int) -> np.ndarray:
    """The clock's offset in seconds at each midnight. NaN if the clock skips that midnight."""
    midnights = pl.DataFrame({"wall": np.arange(first_day, stop_day) * DAY_S})
    return midnights.select(_WALL - _to_utc(_WALL, zone)).to_series().to_numpy()


def _second_pass(walls: list[int], values: list[float | None]) -> Iterator[int]:
    """Among the rows in the hours that autumn repeats, those that come after the clock has gone back."""
    nights: dict[int, dict[int, list[int]]] = {}
    for row, wall in enumerate(walls):
        nights.setdefault(wall // DAY_S, {}).setdefault(wall, []).append(row)
    for night in nights.values():
        rows = sorted(row for same in night.values() for row in same)
        backs = [row for before, row in pairwise(rows) if walls[row] < walls[before]]
        for same in night.values():
            known = [values[row] for row in same if values[row] is not None]
            if len(same) > 2 and len(set(known)) > 1:
                # Rows that overlapping downloads repeat are told apart by their values.
                yield from (row for row in same if values[row] != known[0])
            elif len(backs) == 1 and len(same) == 1:
                yield from (row for row in same if row >= backs[0])
            else:
                yield from same[1::2]


def _read_clock(part: Extract, rows: pl.DataFrame) -> pl.DataFrame:
    day, seconds = rows["day"].to_numpy(), rows["seconds"].to_numpy()
    # As an interval's end, 00:59 stands for 01:00.
    if part.marks_end and (seconds % 300 == 240).all():
        seconds = seconds + 60
    wall = day + seconds
    if "clock" in part.roles and part.marks_end:
        # Some publishers write a day's last interval as 00:00 of the same day.
        wall[1:] += DAY_S * ((seconds[1:] == 0) & (day[1:] == day[:-1]) & (seconds[:-1] >= 23 * HOUR_S))
    wall = snapped(wall, _stand_for_next_second(part, wall))
    if not part.is_instant:
        _refuse_coarse(part.file, wall)
    # Stamps with their own offsets are spaced in UTC, since the offset may change anywhere.
    even = wall if rows["offset"].has_nulls() else wall - 60 * rows["offset"].to_numpy().astype(np.int64)
    step = steps(even, rows["value"].to_numpy(), bool(part.marks_end), part.is_energy and not part.is_instant)
    if "range_s" in rows.columns:
        step = np.minimum(step, rows["range_s"].fill_null(HOUR_S).to_numpy())
    return rows.with_columns(wall=wall, step=step)


def _stand_for_next_second(part: Extract, wall: np.ndarray) -> bool:
    """If all stamps are like 00:59:59, whether that means 01:00, or is the last second of the hour before."""
    if part.marks_end is not None or part.is_instant:
        return True
    if len(wall) < 3 or not (wall % 300 == 299).all():
        return False
    # A download begins at midnight, which shows which it is.
    times = np.unique(wall)
    first = (times[0] + 1) % DAY_S
    if len(times) < 2 or first in (0, times[1] - times[0]):
        return first == 0
    problem = "every time is one second short of a full minute, so it may open its interval or close it"
    raise InputError(Fault(part.file, problem, f"Say which with {option('stamp', 'start|end')}"))


def _refuse_coarse(file: str, wall: np.ndarray) -> None:
    gaps = np.diff(np.sort(wall))
    gaps = gaps[gaps > 0]
    if len(gaps) and gaps.min() > HOUR_S * 1.1 and (len(gaps) > 2 or commonest(gaps) % DAY_S == 0):
        problem = (
            f"the rows are {commonest(gaps) / HOUR_S:g} hours apart, and history must be hourly or finer"
        )
        cure = (
            f"Export it by the hour; if another column has the time of day, name both with {option('time')}; "
            f"if each value holds until the next row, give {option('hold')}"
        )
        raise InputError(Fault(file, problem, cure))


def _stated_steps(rows: pl.DataFrame, order: str, zone: Zone | None) -> pl.Series | None:
    """Each interval's length by its stated end. None if that column does not seem to end the intervals."""
    days = {text: parse_date(text, order) for text in rows["until_date"].drop_nulls().unique()}
    if not any(days.values()):
        return None
    day = pl.col("until_date").replace_strict(days, default=None, return_dtype=pl.Date).cast(pl.Int64) * DAY_S
    shift = 60 * (pl.col("until_offset") - pl.col("offset"))
    length = day + pl.col("until_seconds") - pl.col("day") - pl.col("seconds") - shift.fill_null(0)
    # An end without a date of its own may lie in the next day.
    length = pl.when(length < -2 * HOUR_S).then(length + DAY_S).otherwise(length)
    rows = rows.with_columns(length=length, exact=shift.is_not_null())
    length = pl.col("length")
    # Both 00:14 and 00:14:59 end a quarter of an hour.
    length = pl.when(length > 50).then((length + 30) // 60 * 60).otherwise(length)
    length = length + 60 * (length % 300 == 240).fill_null(True).all()
    if zone and zone.offset_minutes is None:
        # By the clock, an interval at a change is an hour too long or too short.
        span = _to_utc(pl.col("day") + DAY_S + 6 * HOUR_S, zone) - _to_utc(pl.col("day") - 6 * HOUR_S, zone)
        changes = ~pl.col("exact") & (span != DAY_S + 12 * HOUR_S)
        length = pl.when(changes).then((length - 1) % HOUR_S + 1).otherwise(length)
    rows = rows.with_columns(length=pl.when(length.is_between(1, 62 * DAY_S)).then(length))
    fitting = rows.select((pl.col("length") <= HOUR_S).fill_null(False).mean()).item()
    return rows["length"].fill_null(rows["step"]) if fitting > 0.5 else None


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
        return rows.with_columns(start=_localize(rows, rows["wall"], zone))
    # At a clock change, an end stamp is either the true local time or the local start plus one interval.
    # Both readings are tried.
    readings = [
        rows.with_columns(start=each)
        for each in (
            _localize(rows, rows["wall"], zone) - rows["step"],
            _localize(rows, rows["wall"] - rows["step"], zone),
        )
    ]
    if readings[0]["start"].equals(readings[1]["start"]):
        return readings[0]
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


def _without_repeats(part: Extract, rows: pl.DataFrame, findings: list[Finding]) -> pl.DataFrame:
    """Keep one of the rows that have the same time and value, as overlapping downloads do."""
    value = pl.col("value")
    kept = rows.filter(value.is_null() | pl.struct("start", "value").is_first_distinct())
    if count := rows.height - kept.height:
        findings.append(Finding("repeats", 0, f"{count:,} rows that repeat a time and its value count once."))
    if (
        part.has_reports
        and 0 < (count := kept.drop_nulls("value")["start"].is_duplicated().sum()) < kept.height / 10
    ):
        findings.append(
            Finding("repeats", 0, f"{count:,} reports share their minute, and count as their mean.")
        )
        return kept.with_columns(value.mean().over("start")).filter(_START.is_first_distinct())
    return kept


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
        cells = next(layout.sheet.batches(layout.start, others or [0]))
        pair = cells.filter(pl.col(SOURCE_ROW).is_in([bad[SOURCE_ROW][0], bad["first"][0]]))
        keys = [i for i in others if pair[str(i)].n_unique() > 1]
        if keys := sorted(keys, key=lambda i: cells[str(i)].n_unique()):
            names = listing(cells[str(keys[0])].drop_nulls().unique(maintain_order=True))
            title = layout.titles[keys[0]]
            problem = f"the times are duplicates: there are rows for each {quoted(title)} ({names})"
            example = f'"{title}={pair[str(keys[0])][0]}"'
            return [Fault(part.file, problem, f"Keep one series, as in {option('where', example)}")]
    elif zone is None and part.rows["offset"].has_nulls():
        return []  # They may be a clock change, and the missing zone is a fault already.
    elif zone and zone.offset_minutes is not None:
        cure += f"; if the clock goes back then, name its zone with {option('timezone')}"
    problem = "the time {} is a duplicate of row {}"
    return row_faults(part.file, bad.iter_rows(), bad.height, problem.format, cure)
