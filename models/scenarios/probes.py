"""Probes: yearly totals that the scenarios must match in order to cost what the history costs.

Each probe sums, over the hours of a year, a price factor times max(0, a linear function of the hour's
series). Energy bought, output curtailed, load shed and each segment of the losses all have that form. So
scenarios that match many probes give about the right operating cost for any plan.
"""

from dataclasses import dataclass
from itertools import cycle

import numpy as np

from .align import HOURS_PER_YEAR
from .periods import PRICE, Periods

_MOST_RATING = 2.5  # of one technology, as a share of peak load
_ENERGY_MIXES = 96
_ENERGY_THRESHOLDS = (0.0, 0.25, 0.0, -0.4, 0.0, 0.55)
_ENERGY_TOLERANCE = 1e-4
_PEAK_MIXES = 160
_PEAK_THRESHOLDS = 3
_MOST_PEAK_HOURS = 400
_PEAK_TOLERANCE = 0.015
_SURPLUS_MIXES = 12
_SURPLUS_TOLERANCE = 0.3
_STORAGE_MIXES = 12
_SPREAD_THRESHOLDS = (-0.5, -0.3, -0.15, 0.0, 0.15, 0.3, 0.5)
_SPREAD_TOLERANCE = 1e-5
_WATCHED_HOURS = (3, 10, 30, 100, 300, 700, 1500, 3000, 4380)
_WATCHED_TOLERANCE = 0.005
_SCATTER_STEPS = np.array([0.7548776662, 0.5698402910])  # a low-discrepancy pair, for wind and PV
_HOURS_AT_ONCE = 96  # so few that their arrays stay in the processor's cache


@dataclass(frozen=True)
class Probes:
    """A set of probes. Every array has one entry for each probe, on its last axis."""

    hourly: np.ndarray
    """Coefficients on the hour's series."""
    daily: np.ndarray
    """Coefficients on their means over the hour's period."""
    threshold: np.ndarray
    factor: np.ndarray
    """Coefficients on 1, the price, and the price where it is below zero."""
    tolerance: np.ndarray
    """The size of error in the total that is too small to matter."""

    def totals(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        totals = np.zeros(len(self.threshold))
        for start in range(0, len(values), step := _HOURS_AT_ONCE // values.shape[1]):
            part = values[start : start + step]
            totals += weights[start : start + step] @ (self._factor(part) * self._excess(part)).sum(axis=1)
        return totals

    def slopes(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The derivatives of the totals, by period, hour, series and probe."""
        excess = self._excess(values)
        active = (self._factor(values) * (excess > 0))[:, :, None]
        slopes = active * self.hourly
        if self.daily.any():
            slopes += active.mean(axis=1, keepdims=True) * self.daily
        slopes[:, :, PRICE] += excess * (self.factor[1] + self.factor[2] * (values[:, :, [PRICE]] < 0))
        slopes *= weights[:, None, None, None]
        return slopes

    def _excess(self, values: np.ndarray) -> np.ndarray:
        linear = np.tensordot(values, self.hourly, 1)
        if self.daily.any():
            linear += (values.mean(axis=1) @ self.daily)[:, None]
        linear -= self.threshold
        return np.maximum(0, linear, out=linear)

    def _factor(self, values: np.ndarray) -> np.ndarray:
        price = values[:, :, PRICE]
        return np.tensordot(
            np.stack([np.ones_like(price), price, np.minimum(price, 0)], axis=2), self.factor, 1
        )


def cost_probes(periods: Periods) -> Probes:
    rows = _energy_rows(periods, _scattered_mixes(periods, _ENERGY_MIXES), daily_share=0)
    rows += _peak_rows(periods, _scattered_mixes(periods, _PEAK_MIXES), _PEAK_TOLERANCE, daily_share=0)
    rows += _peak_rows(periods, -_scattered_mixes(periods, _SURPLUS_MIXES), _SURPLUS_TOLERANCE, daily_share=0)
    if periods.hours_per_period > 1:  # a battery moves net load towards the day's mean, and earns on spreads
        mixes = _scattered_mixes(periods, _STORAGE_MIXES)
        rows += _energy_rows(periods, mixes, daily_share=1)
        rows += _peak_rows(periods, mixes, _PEAK_TOLERANCE, daily_share=0.5)
        rows += _spread_rows(periods)
    rows += _watched_rows(periods)
    return Probes(*(np.array(column).T for column in zip(*rows, strict=True)))


_Row = tuple[np.ndarray, np.ndarray, float, np.ndarray, float]
_UNPRICED = np.array([1.0, 0, 0])


def _scattered_mixes(periods: Periods, count: int) -> np.ndarray:
    """Mixes of wind and PV from a low-discrepancy sequence, denser at small and zero ratings."""
    points = np.arange(count)[:, None] * _SCATTER_STEPS[: len(periods.technologies)] % 1
    return periods.net_loads(_MOST_RATING * np.maximum(0, 1.1 * points - 0.1) ** 2)


def _energy_rows(periods: Periods, mixes: np.ndarray, daily_share: float) -> list[_Row]:
    """Probes of the energy above several levels of net load, and of its cost.

    The levels stand for the points at which export reaches its limit, import starts, and losses grow large.
    """
    factors = np.diag([1, 1 / periods.price_scale, 1 / periods.price_scale])
    return [
        ((1 - daily_share) * mix, daily_share * mix, threshold, factor, _ENERGY_TOLERANCE * HOURS_PER_YEAR)
        for mix, threshold in zip(mixes, cycle(_ENERGY_THRESHOLDS))
        for factor in factors
    ]


def _peak_rows(periods: Periods, mixes: np.ndarray, tolerance: float, daily_share: float) -> list[_Row]:
    """Probes of the energy above net loads that only a few hours exceed, which is what would be shed."""
    rows = []
    for index, mix in enumerate(mixes):
        net_load = periods.values @ mix
        net_load += daily_share * (net_load.mean(axis=1, keepdims=True) - net_load)
        ranked, hours = periods.ranked(net_load.ravel(), _MOST_PEAK_HOURS)
        stagger = index * np.sqrt(2) % 1  # so that like mixes probe different thresholds
        exceeded = _MOST_PEAK_HOURS ** ((np.arange(_PEAK_THRESHOLDS) + stagger) / _PEAK_THRESHOLDS)
        for threshold in np.interp(exceeded, hours, ranked):
            energy = periods.weights @ np.maximum(0, net_load - threshold).sum(axis=1)
            allowed = tolerance * (0.02 + np.sqrt(energy))  # between an absolute and a relative error
            rows.append(((1 - daily_share) * mix, daily_share * mix, threshold, _UNPRICED, allowed))
    return rows


def _watched_rows(periods: Periods) -> list[_Row]:
    """Probes of each watched series' duration curve, from both ends. Its ends decide what is shed or
    curtailed, and all of it the losses.
    """
    rows = []
    for pick, emphasis in zip(
        np.vstack([periods.watched, -periods.watched]), periods.emphasis.T.ravel(), strict=True
    ):
        values = periods.hourly @ pick
        ranked, hours = periods.ranked(values, _WATCHED_HOURS[-1])
        for threshold in np.interp(_WATCHED_HOURS, hours, ranked):
            energy = periods.hourly_weights @ np.maximum(0, values - threshold)
            allowed = _WATCHED_TOLERANCE * (0.02 + np.sqrt(energy)) / max(emphasis, 0.05)
            rows.append((pick, 0 * pick, threshold, _UNPRICED, allowed))
    return rows


def _spread_rows(periods: Periods) -> list[_Row]:
    """Probes of how far prices lie from their day's mean, which is what a battery earns on."""
    price = np.eye(periods.values.shape[2])[PRICE] / periods.price_scale
    tolerance = _SPREAD_TOLERANCE * HOURS_PER_YEAR
    return [(price, -price, threshold, _UNPRICED, tolerance) for threshold in _SPREAD_THRESHOLDS]
