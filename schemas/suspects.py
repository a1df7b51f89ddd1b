"""Finds the hours of a demand series that would spoil a plan: outages, load transfers and spikes.

Each hour is compared with the same hour on other days, so weekends and the daily cycle are never suspect.
A transfer must begin and end with a sudden step, which a heat wave or a season does not. On a holiday, the
missing ramps can hide such a step, so a transfer that ends on one may be cut short by some hours.
"""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal, get_args

import numpy as np
import polars as pl

Check = Literal["outage", "transfer", "spikes"]

_DAY_H, _WEEK_H = 24, 168
_NEARBY_WEEKS = (-4, -3, -2, -1, 1, 2, 3, 4)
_ZERO_SHARE = 0.02
"""Of the mean load. The transducer of a dead feeder seldom reads exactly 0."""
_STEP_SHARE = 0.14
"""Of the mean load. Weather and holidays make smaller steps than this."""
_SPIKE_SHARE = 0.25
_STEP_WINDOW_H = 3
_SHORTEST_TRANSFER_H, _LONGEST_TRANSFER_H = 4, 92 * _DAY_H
_MOST_STEPS_TRIED = 12
"""For each step, as its way back. This bounds the work on a series that is all steps."""


@dataclass(frozen=True)
class SuspectSpan:
    """A run of hours that probably does not show the feeder's own demand."""

    check: Check
    first_utc: datetime
    last_utc: datetime
    """The start of the span's last hour."""
    words: str
    """What was seen, as a phrase without dates, such as `the load is 60 % higher than usual`."""

    @property
    def hours(self) -> int:
        return (self.last_utc - self.first_utc) // timedelta(hours=1) + 1


def suspect_spans(hours: pl.DataFrame) -> list[SuspectSpan]:
    """The outages, temporary load transfers and spikes in hourly demand or net demand, in order of time.

    `hours` has `time_utc` and `value` in MW, is sorted, and may have gaps. No two spans overlap.
    """
    hours = hours.drop_nulls("value")
    if hours.height < _DAY_H:
        return []
    first = hours["time_utc"][0]
    index = (hours["time_utc"] - first).dt.total_hours().to_numpy()
    load = np.full(index[-1] + 1, np.nan)
    load[index] = hours["value"].to_numpy()
    if not (level := float(np.nanmean(np.abs(load)))):
        return []
    found: list[tuple[int, int, Check, str]] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # NumPy warns of every median over a gap.
        for check, search in zip(get_args(Check), (_outages, _transfers, _spikes), strict=True):
            for start, stop, words in list(search(load, level)):
                if not any(start < other[1] and other[0] < stop for other in found):
                    found.append((start, stop, check, words))
                elif check == "transfer":
                    found.extend([(*part, check, words) for part in _around(start, stop, found)])
                load[start:stop] = np.nan
    return [
        SuspectSpan(check, first + timedelta(hours=start), first + timedelta(hours=stop - 1), words)
        for start, stop, check, words in sorted(found)
    ]


def _around(start: int, stop: int, taken: list[tuple[int, int, Check, str]]) -> list[tuple[int, int]]:
    free = np.zeros(stop, bool)
    free[start:] = True
    for other in taken:
        free[other[0] : other[1]] = False
    return _runs(free)


def _runs(mask: np.ndarray) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _shifted(values: np.ndarray, offsets: Iterable[int]) -> np.ndarray:
    """One row for each offset, which holds at hour t the value of hour t + offset."""
    offsets = list(offsets)
    margin = max(map(abs, offsets))
    padded = np.pad(values, margin, constant_values=np.nan)
    return np.stack([padded[margin + each : margin + each + len(values)] for each in offsets])


def _median(rows: np.ndarray) -> np.ndarray:
    """Each column's median without its NaNs. NumPy's own is many times slower."""
    ordered, count = np.sort(rows, axis=0), (~np.isnan(rows)).sum(axis=0)
    columns = np.arange(rows.shape[1])
    return (ordered[np.maximum(count - 1, 0) // 2, columns] + ordered[count // 2, columns]) / 2


def _on_nearby_days(values: np.ndarray) -> np.ndarray:
    return _median(_shifted(values, (_DAY_H * day for day in range(-7, 8) if day)))


def _surprise(values: np.ndarray) -> np.ndarray:
    """How far each value lies from the nearest of its usual values.

    Those are the medians at the same hour on nearby days and in nearby weeks. The weeks before and after are
    also taken apart, since a clock change may lie between them.
    """
    weeks = _shifted(values, (_WEEK_H * week for week in _NEARBY_WEEKS))
    usual = np.stack([_on_nearby_days(values), _median(weeks), _median(weeks[:4]), _median(weeks[4:])])
    return values - np.clip(values, np.nanmin(usual, axis=0), np.nanmax(usual, axis=0))


def _spread(values: np.ndarray, quantile: float) -> np.ndarray:
    """A quantile of the values' size around each hour of the day, since PV makes only the daytime noisy."""
    hour = np.arange(len(values)) % _DAY_H
    near = [np.abs(values[(hour - each + 2) % _DAY_H <= 4]) for each in range(_DAY_H)]
    return np.array([np.nanquantile(each, quantile, method="lower") for each in near])[hour]


def _outages(load: np.ndarray, level: float) -> Iterator[tuple[int, int, str]]:
    # A flow that reverses passes through zero, so there only a value that rests on zero counts.
    reverses = np.nanmin(load) < -_ZERO_SHARE * level
    zero = np.abs(load) <= level * (1e-6 if reverses else _ZERO_SHARE)
    runs = [(start, stop) for start, stop in _runs(zero) if stop - start > reverses]
    # Zeros that keep coming back are a habit: a works that closes, or PV that covers the load.
    visits = np.zeros(_DAY_H)
    for start, stop in runs:
        visits[np.arange(start - 2, stop + 2)[:_DAY_H] % _DAY_H] += 1
    habitual = visits >= max(4, np.isfinite(load).sum() / _DAY_H / 15)
    lengths = [stop - start for start, stop in runs]
    usual = _on_nearby_days(np.where(zero, np.nan, load))
    for start, stop in runs:
        if habitual[np.arange(start, stop) % _DAY_H].any() and stop - start < 3 * np.median(lengths) + _DAY_H:
            continue
        if not reverses and np.nanmax(usual[start:stop]) < 10 * _ZERO_SHARE * level:
            continue
        # PV brings the load down to nearly zero too, but gradually.
        beside = np.clip([start - 2, stop + 1], 0, len(load) - 1)
        if stop - start < 8 and load[start:stop].any() and (load[beside] < usual[beside] / 2).any():
            continue
        # The hours in which the supply failed and came back are partly dead.
        partly = ~zero & (load < 0.6 * usual) & (not reverses)
        start -= int(start > 0 and partly[start - 1])
        stop += int(stop < len(load) and partly[stop])
        yield start, stop, "the load is zero, as in an outage or a failed measurement"


def _steps(load: np.ndarray, level: float) -> list[tuple[int, float]]:
    """The sudden, lasting changes that are unusual for their hour, each with its size in MW."""
    # Ramps and noise grow with the load, so changes are compared as shares of it, where it has one sign.
    one_sign = np.nanquantile(load, 0.01) > 0.1 * level
    scaled = np.log(np.maximum(load / level, 0.1)) if one_sign else load / level
    before = np.nanmean(_shifted(scaled, range(-_STEP_WINDOW_H, 0)), axis=0)
    after = np.nanmean(_shifted(scaled, range(1, _STEP_WINDOW_H + 1)), axis=0)
    # The hour itself is left out, because the switching may fall anywhere within it.
    lasting, sudden = _surprise(after - before), _surprise(np.diff(_shifted(scaled, (-1, 1)), axis=0)[0])
    size = np.abs(lasting)
    is_step = (size > np.fmax(3 * _spread(lasting, 0.85), _STEP_SHARE)) & (sudden / lasting > 0.7)
    strength = np.where(is_step, size + np.abs(sudden), 0)
    strongest = strength >= np.nanmax(_shifted(strength, range(-2, 3)), axis=0)
    size_mw = level * lasting * (np.exp((before + after) / 2) if one_sign else 1)
    return [(int(hour), float(size_mw[hour])) for hour in np.flatnonzero(is_step & strongest)]


def _transfers(load: np.ndarray, level: float) -> Iterator[tuple[int, int, str]]:
    steps, done = _steps(load, level), -1
    for number, (start, size) in enumerate(steps):
        if start <= done:
            continue
        later = steps[number + 1 : number + 1 + _MOST_STEPS_TRIED]
        # A holiday's missing ramp is a step too, but one at which the load itself does not move.
        moves = {hour: (load[min(hour + 1, len(load) - 1)] - load[hour - 1]) / back for hour, back in later}
        for stop, back in sorted(later, key=lambda step: not moves[step[0]] > 0.5):
            if not (1 / 3 < -back / size < 3 and _SHORTEST_TRANSFER_H <= stop - start <= _LONGEST_TRANSFER_H):
                continue
            if transfer := _transfer_between(load, level, start, stop, size):
                done = stop
                yield transfer
                break


def _transfer_between(
    load: np.ndarray, level: float, start: int, stop: int, size: float
) -> tuple[int, int, str] | None:
    """The transfer between two opposite steps, if the load stays shifted from one to the other."""
    sign, hours = np.sign(size), np.arange(start - 1, stop + 2).clip(0, len(load) - 1)
    around = np.r_[max(start - 2 * _WEEK_H, 0) : start, stop + 1 : min(stop + 1 + 2 * _WEEK_H, len(load))]
    weeks = np.full((6, _WEEK_H), np.nan)
    weeks[np.unique(around // _WEEK_H, return_inverse=True)[1], around % _WEEK_H] = load[around]
    week = _median(weeks).reshape(7, _DAY_H)
    week = np.where(np.isnan(week), _median(week), week)
    usual = week.ravel()[hours % _WEEK_H]
    shift = sign * (load[hours] - usual)
    inside = shift[2:-2][np.isfinite(shift[2:-2])]
    if not len(inside) or np.median(inside) < max(_STEP_SHARE * level, abs(size) / 2):
        return None
    # A few low hours are a works that pauses, and a few high ones among reverse flow are a cloudy day.
    # PV makes a rounded dip, where a transfer takes a steady share.
    rest = (load[hours] / usual)[2:-2]
    is_rounded = np.nanmax(rest) > 2 * np.nanmin(rest)
    slight = sign < 0 and (np.median(inside) < 2 * _STEP_SHARE * level or is_rounded)
    if stop - start < _DAY_H * 0.75 and (slight or np.nanquantile(load[around], 0.05) < 0.1 * level):
        return None
    # In a hot or cold spell, the hours around the span are shifted too.
    for outside in (np.arange(max(start - _DAY_H, 0), start), np.arange(stop + 1, len(load))[:_DAY_H]):
        if abs(np.nanmean(load[outside] - week.ravel()[outside % _WEEK_H])) > 0.6 * np.median(inside):
            return None
    if np.median(inside) > 2 * abs(size):
        return None
    # A holiday looks like a Sunday, and a working Saturday like a weekday.
    beyond = sign * load[hours] - np.nanmax(sign * week, axis=0)[hours % _DAY_H]
    if np.nanmedian(beyond[2:-2]) < _STEP_SHARE * level * 0.75:
        return None
    if np.mean(inside > max(abs(size), np.median(inside)) / 3) < 0.9:
        return None
    # Under PV or wind, days differ widely: the span must lie beyond nearly all of them.
    days = np.sort(np.nan_to_num(sign * weeks.reshape(-1, _DAY_H), nan=-np.inf), axis=0)
    if np.mean((sign * load[hours] < days[-3, hours % _DAY_H])[2:-2]) > 0.5:
        return None
    # An hour at either edge belongs to the span if it has a good part of the shift.
    first = next((n for n in (0, 1) if shift[n] > np.median(inside[:6]) * (0.6, 0.3)[n]), 2)
    last = next((n for n in (0, 1) if shift[-1 - n] > np.median(inside[-6:]) * (0.6, 0.3)[n]), 2)
    amount, normal = float(np.mean(inside)), float(np.nanmean(usual))
    share = f" ({100 * amount / normal:.0f} %)" if normal > level / 2 else ""
    words = f"the load is {amount:.3g} MW{share} {'higher' if sign > 0 else 'lower'} than usual"
    return int(hours[first]), int(hours[-1 - last]) + 1, f"{words}, as in a temporary load transfer"


def _spikes(load: np.ndarray, level: float) -> Iterator[tuple[int, int, str]]:
    """Up to three hours that stand far from the hours around them, and from the same hour on other days."""
    jump = load - _median(_shifted(load, range(-3, 4)))
    unusual = _surprise(jump) if len(load) > 3 * _DAY_H else jump
    apart = np.abs(_surprise(load)) if len(load) > 3 * _DAY_H else np.abs(jump)
    limit = np.fmax(4 * _spread(unusual, 0.97), _SPIKE_SHARE * level)
    if len(load) < 2 * _WEEK_H:  # too few days to know each hour's own noise
        limit = np.fmax(limit, 4 * np.nanquantile(np.abs(unusual), 0.9))
    # On a noisy series, only what leaves the usual range can matter to a plan.
    low, high = np.nanquantile(load, [0.02, 0.98])
    outside = (load > high) | (load < low) | (np.abs(jump) > 2 * limit)
    for start, stop in _runs((np.fmin(np.abs(unusual), np.fmin(np.abs(jump), apart)) > limit) & outside):
        worst = start + int(np.argmax(np.abs(jump[start:stop])))
        around = load[worst] - jump[worst]
        yield start, stop, f"the load jumps to {load[worst]:.4g} MW among hours of about {around:.4g} MW"
