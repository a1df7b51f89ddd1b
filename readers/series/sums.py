"""Adds up the hourly values of several meters, registers or tariffs."""

import numpy as np
import polars as pl

from ...schemas.history import Finding
from ..messages import listing
from .intervals import DAY_S, HOUR_S

_TOLERATED_SHORTFALL = 0.02
"""An hour is left out if the meters that lack it usually carry more than this share of the sum."""


def summed(series: dict[str, pl.DataFrame], findings: list[Finding]) -> pl.DataFrame:
    """The sum, with `hour` and `value`, of frames from `hourly_means`."""
    if empty := [name for name, each in series.items() if each.is_empty()]:
        findings.append(Finding("sum", 0, f"These series have no values: {listing(empty, 5)}."))
    series = {name: each for name, each in series.items() if each.height}
    if not series:
        return pl.DataFrame(schema={"hour": pl.Int64, "value": pl.Float64})
    first = min(each["hour"][0] for each in series.values())
    count = (max(each["hour"][-1] for each in series.values()) - first) // HOUR_S + 1
    total, energy, cover, present, due = np.zeros((5, count))
    lacking, partial, margin = [], [], DAY_S // HOUR_S
    for name, each in series.items():
        hour, value, share = (
            (each["hour"].to_numpy() - first) // HOUR_S,
            each["value"].to_numpy(),
            each["cover"].to_numpy(),
        )
        size = np.abs(value).mean()
        total[hour] += value
        energy[hour] += value * share
        cover[hour] += share
        present[hour] += size
        # A meter counts as connected from its first reading to its last, or all along if that is nearly so.
        start, stop = hour[0] * (hour[0] >= margin), count if hour[-1] >= count - margin else hour[-1] + 1
        due[start:stop] += size
        lacking += [name] * int(len(hour) < stop - start)
        partial += [name] * int(stop - start < count)
    known = cover > 0
    usual = np.median(cover[known])
    if lacking and _take_turns(cover[known], usual, len(series)):
        # Registers that take turns, as day and night tariffs do, may switch within an hour.
        total = energy * usual / np.where(known, cover, 1) if usual <= 1 else energy
        shortfall = np.where(usual <= 1, 0, 1 - cover / usual)
    else:
        shortfall = 1 - present / np.where(due > 0, due, 1)
        shortfall[due == 0] = 0
    known = _without_short_hours(known, shortfall, lacking, findings)
    if partial:
        message = f"These series begin late or end early, and count only in between: {listing(partial, 5)}."
        findings.append(Finding("sum", 0, message))
    return pl.DataFrame({"hour": first + HOUR_S * np.flatnonzero(known), "value": total[known]})


def _take_turns(cover: np.ndarray, usual: float, count: int) -> bool:
    """Whether the same number of series has a value at nearly all times, and never all of them."""
    return (
        usual >= 1 and cover.max() <= min(usual + 1e-9, count - 1) and np.isclose(cover, usual).mean() > 0.8
    )


def _without_short_hours(
    known: np.ndarray, shortfall: np.ndarray, lacking: list[str], findings: list[Finding]
) -> np.ndarray:
    short, names = known & (shortfall > _TOLERATED_SHORTFALL), listing(lacking, 5)
    # If that would leave little, a low sum that says so is of more use.
    if short.any() and short.sum() <= known.sum() / 2:
        message = f"{short.sum():,} h were left out, since the sum lacks some of its series then: {names}."
        findings.append(Finding("sum", int(short.sum()), message))
        known = known & ~short
    if (low := known & (shortfall > 1e-9)).any():
        message = f"In {low.sum():,} h the sum is too low, by up to about {100 * shortfall[low].max():.2g} %"
        findings.append(
            Finding("sum", int(low.sum()), f"{message}, since it lacks some of its series: {names}.")
        )
    return known
