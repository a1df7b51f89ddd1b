"""The window fill rate of one station, after Dreyfuss and Giat (2017), extended to the time of day.

A customer may wait w minutes for a battery, and R is the distribution of the charge time. A counts the
earlier customers whose batteries are not yet full when w is over, and H the later ones whose batteries are.
Both are Poisson and independent, and with b spares the customer is served in time with the probability

    F(b) = (1 - R(w)) P(A - H <= b - 1) + R(w) P(A - H <= b)
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .charge_times import ChargeTime
from .problem import Station

DAY_MINUTES = 1440
STEP_MINUTES = 5
"""The day is sampled this finely, or by the minute if charge times vary by less than this."""
SATURATED = 1e-12
"""A fill rate this close to 1 cannot gain from further spares."""


class Day(NamedTuple):
    """A customer's prospects in each step of the day. A steady station has one step."""

    rates: np.ndarray
    ahead: np.ndarray
    """The mean of A."""
    helping: np.ndarray
    """The mean of H."""
    own_in_time: float
    """R(w): the chance that the customer's own battery is full in time."""


def day_of(station: Station, window_minutes: float) -> Day:
    ahead, helping = _kernels(station.charge, window_minutes)
    own_in_time = float(station.charge.share_within(window_minutes))
    if station.is_steady:
        rates = station.rates[:1]
        return Day(rates, rates / 60 * ahead.sum(), rates / 60 * helping.sum(), own_in_time)
    rates = np.repeat(station.rates, len(ahead) // len(station.rates))
    spectrum = np.fft.rfft(rates / 60)
    ahead = np.maximum(np.fft.irfft(spectrum * np.fft.rfft(ahead)), 0)
    helping = np.maximum(np.fft.irfft(spectrum * np.fft.rfft(helping).conj()), 0)
    return Day(rates, ahead, helping, own_in_time)


@lru_cache(maxsize=16)
def _kernels(charge: ChargeTime, window: float) -> tuple[np.ndarray, np.ndarray]:
    """What one arrival a minute adds to the means of A and H, by the steps that lie between, round the clock.

    The customer comes in the middle of a step. These are the integrals of 1 - R(u + w) and of R(w - v).
    """
    step = STEP_MINUTES if charge.deviation >= STEP_MINUTES else 1
    edges = np.maximum(step * (np.arange(math.ceil(max(charge.longest, window) / step) + 3) - 0.5), 0)
    left = np.maximum(window - edges, 0)
    parts = -np.diff(charge.excess(window + edges)), -np.diff(left + charge.excess(left))
    of_day = np.arange(len(edges) - 1) % (DAY_MINUTES // step)
    ahead, helping = (np.bincount(of_day, np.maximum(each, 0), DAY_MINUTES // step) for each in parts)
    return ahead, helping


def fill_curve(station: Station, window_minutes: float) -> np.ndarray:
    """F(b) over the whole day, from 0 spares to the number at which it is 1 but for rounding."""
    if not station.rates.any():
        return np.ones(1)
    day = day_of(station, window_minutes)
    (first_ahead, ahead), (first_helping, helping) = _poisson(day.ahead), _poisson(day.helping)
    joint = (helping.T * day.rates / day.rates.sum()) @ ahead
    difference = first_ahead - first_helping + np.arange(joint.shape[1]) - np.arange(len(joint))[:, None]
    # The distribution of A - H from -1 up, with all that is lower counted as -1.
    at_most = np.bincount(np.maximum(difference + 1, 0).ravel(), joint.ravel(), 2).cumsum()
    at_most = np.append(at_most / at_most[-1], 1)
    curve = (1 - day.own_in_time) * at_most[:-1] + day.own_in_time * at_most[1:]
    return np.minimum(curve[: np.argmax(curve >= 1 - SATURATED) + 1], 1)


def _poisson(means: np.ndarray) -> tuple[int, np.ndarray]:
    """The lowest likely count, and for each mean the probabilities of the counts from there up."""
    from scipy.special import gammaln

    low, high = means.min(), means.max()
    first = max(math.floor(low - 8 * math.sqrt(low)), 0)
    counts = np.arange(first, math.ceil(high + 8 * math.sqrt(high)) + 12)
    return first, np.exp(
        counts * np.log(np.maximum(means, 1e-300))[:, None] - means[:, None] - gammaln(counts + 1)
    )


def fill_by_step(day: Day, spares: int) -> np.ndarray:
    """F(b) in each step of the day. Unlike `fill_curve`, this uses Skellam's distribution of A - H."""
    from scipy.stats import skellam

    spares = min(spares, math.ceil(day.ahead.max() + 10 * math.sqrt(day.ahead.max())) + 20)
    # SciPy overflows far out in the tail, where the answer is 1 but for rounding.
    is_open = spares + day.helping - day.ahead < 10 * np.sqrt(day.ahead + day.helping) + 20
    means = (np.maximum(each[is_open], 1e-14) for each in (day.ahead, day.helping))
    below, within = skellam.cdf([[spares - 1], [spares]], *means)
    fill_rates = np.ones(len(is_open))
    fill_rates[is_open] = (1 - day.own_in_time) * below + day.own_in_time * within
    return fill_rates
