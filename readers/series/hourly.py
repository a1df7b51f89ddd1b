"""From one series' rows to its mean in each hour."""

import numpy as np
import polars as pl
import pyarrow as pa

from ...schemas.errors import Fault, InputError, refuse
from ...schemas.history import Finding, HistoryKind, HistorySource
from ...schemas.tables import SOURCE_ROW
from ..messages import option, quoted
from ..units import Unit
from .extract import Extract
from .intervals import DAY_S, HOUR_S, commonest
from .kinds import KINDS
from .registers import differences, looks_cumulative
from .timeline import Timeline

_LONGEST_HOLD_DAYS = 400
_START, _STEP, _VALUE = pl.col("start"), pl.col("step"), pl.col("value")


def intervals(
    kind: HistoryKind,
    source: HistorySource,
    pieces: list[tuple[Extract, Timeline, Unit]],
    findings: list[Finding],
) -> pl.DataFrame:
    """One series from all its files, in the stored unit: `start`, `step` and `value`, sorted by time.

    A row is `weighted` if it counts by its length within an hour, and not as one sample among others.
    """
    frames = []
    for number, (part, line, unit) in enumerate(pieces):
        value = _VALUE * unit.factor + unit.offset
        if source.cumulative is None and KINDS[kind].has_registers:
            _refuse_register(part, line, unit)
        if unit.is_sum and not source.cumulative:
            value = value * HOUR_S / _STEP
        # A register's reading for a stated interval is taken when the interval ends.
        start = _START + _STEP if source.cumulative and line.has_ends else _START
        weighted = unit.is_sum or line.has_ends
        frames.append(
            line.rows.with_columns(start, value=value, part=pl.lit(number), weighted=pl.lit(weighted))
        )
    rows, parts = pl.concat(frames), [part for part, _, _ in pieces]
    valued = rows.drop_nulls("value")
    valued = (_without_overlap(parts, valued) if len(parts) > 1 else valued).sort("start")
    if valued.is_empty():
        return valued
    if source.hold:
        _refuse_endless_hold(parts, rows.sort("start"))
    if source.cumulative:
        return _from_register(kind, source, valued, findings)
    if source.hold:
        return _held(valued, rows["start"].to_numpy())
    if source.hold is None and not valued["weighted"].any() and not KINDS[kind].is_weather:
        _check_spacing(kind, parts[0], valued, rows["start"].to_numpy(), findings)
    return valued


def _refuse_register(part: Extract, line: Timeline, unit: Unit) -> None:
    rows = line.rows.drop_nulls("value").sort("start")
    values = rows["value"].to_numpy()
    if looks_cumulative(rows["start"].to_numpy(), values, unit.is_sum):
        falls = f"hardly ever falls (it runs from {values[0]:g} to {values[-1]:g})"
        problem = f"the column {quoted(part.title)} {falls}, so it seems to be a cumulative register"
        cure = f"Read it with {option('cumulative')}; if each value stands for itself, give --no-cumulative"
        raise InputError(Fault(part.file, problem, cure))


def _refuse_endless_hold(parts: list[Extract], rows: pl.DataFrame) -> None:
    """One mistyped year would otherwise fill decades with one value."""
    for row in rows.filter(_START.diff() > _LONGEST_HOLD_DAYS * DAY_S).head(1).iter_rows(named=True):
        problem = f"the value before this row would hold for more than {_LONGEST_HOLD_DAYS} days"
        place = f"{parts[row['part']].file}, row {row[SOURCE_ROW]}"
        raise InputError(Fault(place, problem, "Correct the dates, or load the two periods one by one"))


def _without_overlap(parts: list[Extract], rows: pl.DataFrame) -> pl.DataFrame:
    """Drop the rows that several files repeat. Different values for the same time are a fault."""
    if rows["start"].n_unique() == rows.height:
        return rows
    first = {name: pl.col(name).first().over("start") for name in ("value", "part", SOURCE_ROW)}
    clash = (_VALUE - first["value"]).abs() > 1e-9 * first["value"].abs()
    clashes = rows.with_columns(other=first["part"], other_row=first[SOURCE_ROW]).filter(clash)
    refuse(
        Fault(
            f"{parts[row['part']].file}, row {row[SOURCE_ROW]}",
            f"{parts[row['other']].file}, row {row['other_row']}, has another value for the same time",
            f"Load them one by one, the newer last; pick a workbook's sheet with {option('sheet')};"
            f" or, if each is a meter of its own, add them up with {option('combine', 'sum')}",
        )
        for row in clashes.unique("part", keep="first", maintain_order=True).iter_rows(named=True)
    )
    return rows.unique("start", keep="first")


def _by_hour(start: np.ndarray, end: np.ndarray, value: np.ndarray) -> pl.DataFrame:
    """Intervals of any length, cut where hours end."""
    counts = (end - 1) // HOUR_S - start // HOUR_S + 1
    row = np.repeat(np.arange(len(start)), counts)
    hour = (start[row] // HOUR_S + np.arange(len(row)) - (np.cumsum(counts) - counts)[row]) * HOUR_S
    first = np.maximum(start[row], hour)
    step = np.minimum(end[row], hour + HOUR_S) - first
    return pl.DataFrame(
        {"start": first, "step": step, "value": value[row], "weighted": np.ones(len(row), bool)}
    )


def _held(valued: pl.DataFrame, all_starts: np.ndarray) -> pl.DataFrame:
    """Each value lasts until the next row, even if that has no value. The last one lasts out its hour."""
    start, times = valued["start"].to_numpy(), np.unique(all_starts)
    times = np.r_[times, (times[-1] // HOUR_S + 1) * HOUR_S]
    return _by_hour(start, times[np.searchsorted(times, start, "right")], valued["value"].to_numpy())


def _from_register(
    kind: HistoryKind, source: HistorySource, rows: pl.DataFrame, findings: list[Finding]
) -> pl.DataFrame:
    found = differences(rows["start"].to_numpy(), rows["value"].to_numpy(), kind == "net_demand")
    length = found.end - found.start
    # Across a long gap the energy is known, but not its peak. A register stored on change has no gaps.
    known = (length <= 1.5 * HOUR_S) | bool(source.hold)
    if len(found.resets):
        first = np.datetime_as_string(np.datetime64(int(found.resets[0]), "s"), "m").replace("T", " ")
        message = (
            f"The register was reset or exchanged {len(found.resets):,} time(s), first after {first} UTC."
        )
        findings.append(Finding("register", 0, f"{message} Those intervals were left out."))
    if found.stray_count:
        message = f"{found.stray_count:,} readings that stray from the register's course were skipped."
        findings.append(Finding("register", 0, message))
    if hours := round(length[~known].sum() / HOUR_S):
        message = f"For {hours:,} h the readings are too far apart to give hourly values."
        findings.append(
            Finding("register", hours, f"{message} To spread their energy evenly, give {option('hold')}.")
        )
    return _by_hour(found.start[known], found.end[known], (found.energy * HOUR_S / length)[known])


def _check_spacing(
    kind: HistoryKind, part: Extract, valued: pl.DataFrame, all_starts: np.ndarray, findings: list[Finding]
) -> None:
    """Refuse a load whose uneven times suggest that it was stored on change, if that alters its hours."""
    gaps = np.diff(np.unique(all_starts))
    if len(gaps) < 8:
        return
    usual = commonest(gaps)
    # A spacing that changes for good, and a gap now and then, are no sign of it.
    changes = np.abs(np.diff(gaps)) > 0.05 * gaps[1:]
    if changes.mean() < 0.2 or gaps.max() > _LONGEST_HOLD_DAYS * DAY_S:
        return
    plain, held = hourly_means(valued), hourly_means(_held(valued, all_starts))
    both = held.join(plain, on="hour", how="left")
    level = both.select(_VALUE.abs().mean()).item()
    differs = both.select((_VALUE - pl.col("value_right")).abs().mean()).item() > 0.01 * level
    if not differs and plain.height >= 0.95 * held.height:
        return
    # Readings on a grid, of which most are there, are more likely to have been lost.
    on_grid = usual >= 300 and (gaps % usual == 0).mean() > 0.95 and len(gaps) * usual > 0.6 * gaps.sum()
    problem = (
        f"the rows are unevenly spaced, from {gaps.min() / 60:.3g} to {gaps.max() / 60:.3g} minutes apart"
    )
    cure = f"If each value holds until the next row, as when it is stored on change, give {option('hold')}"
    if on_grid or kind == "price":
        findings.append(Finding("spacing", 0, f"They were read as samples, but {problem}. {cure}."))
    else:
        raise InputError(Fault(part.file, problem, f"{cure}; if they are samples, give --no-hold"))


def hourly_means(rows: pl.DataFrame) -> pl.DataFrame:
    """`hour` in seconds since 1970, `value`, and the share of the hour that the rows `cover`."""
    if (long := rows.filter(_STEP > HOUR_S)).height:
        start = long["start"].to_numpy()
        cut = _by_hour(start, start + long["step"].to_numpy(), long["value"].to_numpy())
        rows = pl.concat([rows.filter(_STEP <= HOUR_S).select(cut.columns), cut]).sort("start")
    hour = rows["start"].to_numpy() // HOUR_S * HOUR_S
    step, value = rows["step"].to_numpy(), rows["value"].to_numpy()
    if not len(hour):
        return pl.DataFrame(schema={"hour": pl.Int64, "value": pl.Float64, "cover": pl.Float64})
    first = np.r_[0, np.flatnonzero(np.diff(hour)) + 1]
    seconds = np.add.reduceat(step, first)
    # A load is recognised by its values' last bits, so the plain mean must always be summed in this one way.
    lists = pa.LargeListArray.from_arrays(np.r_[first, len(hour)], value)
    mean = pl.Series(lists).list.mean().to_numpy()
    uneven = np.minimum.reduceat(step, first) < np.maximum.reduceat(step, first)
    if (weighted := uneven & rows["weighted"].to_numpy()[first]).any():
        mean = np.where(weighted, np.add.reduceat(value * step, first) / seconds, mean)
    return pl.DataFrame({"hour": hour[first], "value": mean, "cover": np.minimum(seconds / HOUR_S, 1)})
