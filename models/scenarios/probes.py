"""Yearly totals from which the operating cost of any plan can be pieced together.

Each probe sums, over the hours of a year, a price factor times max(0, a linear function of the hour).
That is the form of energy bought, output curtailed, load shed, and of each segment of the losses.
"""

from dataclasses import dataclass

import numpy as np

from .align import HOURS_PER_YEAR
from .periods import PRICE, Periods

_ENERGY_RATINGS = (0.0, 0.3, 0.6, 1.0, 1.5, 2.2)
_ENERGY_THRESHOLDS = (-0.4, 0.0, 0.4)
_ENERGY_TOLERANCE = 1e-4
_PEAK_RATINGS = (0.0, 0.1, 0.25, 0.5, 1.0, 2.0)
_PEAK_HOURS = np.array([1, 2, 4, 7, 12, 20, 35, 60, 110, 200, 400])
_PEAK_TOLERANCE = 0.015
_SURPLUS_TOLERANCE = 0.3
_STORAGE_RATINGS = (0.0, 0.5, 1.5)
_SPREAD_THRESHOLDS = (-0.4, -0.2, 0.0, 0.2, 0.4)
_PERIODS_AT_ONCE = 1000  # keeps memory small for a long history


@dataclass(frozen=True)
class Probes:
    """Every array has one entry for each probe, on its last axis."""

    hourly: np.ndarray
    """Coefficients on the hour's series."""
    daily: np.ndarray
    """Coefficients on their means over the hour's period."""
    threshold: np.ndarray
    factor: np.ndarray
    """Coefficients on 1, the price, and the price where it is below zero."""
    tolerance: np.ndarray
    """An error in the total that is of no account."""

    def totals(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        totals = np.zeros(len(self.threshold))
        for start in range(0, len(values), step := _PERIODS_AT_ONCE // values.shape[1]):
            part = values[start : start + step]
            totals += weights[start : start + step] @ (self._factor(part) * self._excess(part)).sum(axis=1)
        return totals

    def slopes(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The derivatives of the totals, by period, hour, series and probe."""
        excess = self._excess(values)
        active = (self._factor(values) * (excess > 0))[:, :, None]
        slopes = active * self.hourly + active.mean(axis=1, keepdims=True) * self.daily
        slopes[:, :, PRICE] += excess * (self.factor[1] + self.factor[2] * (values[:, :, [PRICE]] < 0))
        return slopes * weights[:, None, None, None]

    def _excess(self, values: np.ndarray) -> np.ndarray:
        linear = np.tensordot(values, self.hourly, 1) + (values.mean(axis=1) @ self.daily)[:, None]
        return np.maximum(0, linear - self.threshold)

    def _factor(self, values: np.ndarray) -> np.ndarray:
        price = values[:, :, PRICE]
        return np.tensordot(
            np.stack([np.ones_like(price), price, np.minimum(price, 0)], axis=2), self.factor, 1
        )


def cost_probes(periods: Periods) -> Probes:
    rows = _energy_rows(periods, periods.mixes(_ENERGY_RATINGS), daily_share=0)
    rows += _peak_rows(periods, periods.mixes(_PEAK_RATINGS), _PEAK_TOLERANCE, daily_share=0)
    rows += _peak_rows(periods, -periods.mixes((0.0, 1.0)), _SURPLUS_TOLERANCE, daily_share=0)
    if periods.hours_per_period > 1:  # a battery moves net load towards the day's mean, and earns on spreads
        rows += _energy_rows(periods, periods.mixes(_STORAGE_RATINGS), daily_share=1)
        rows += _peak_rows(periods, periods.mixes(_STORAGE_RATINGS), _PEAK_TOLERANCE, daily_share=0.5)
        rows += _spread_rows(periods)
    return Probes(*(np.array(column).T for column in zip(*rows, strict=True)))


_Row = tuple[np.ndarray, np.ndarray, float, np.ndarray, float]
_UNPRICED = np.array([1.0, 0, 0])


def _energy_rows(periods: Periods, mixes: np.ndarray, daily_share: float) -> list[_Row]:
    """Energy and its cost above the net loads at which export is full, import starts, and losses bite."""
    factors = np.diag([1, 1 / periods.price_scale, 1 / periods.price_scale])
    return [
        ((1 - daily_share) * mix, daily_share * mix, threshold, factor, _ENERGY_TOLERANCE * HOURS_PER_YEAR)
        for mix in mixes
        for threshold in _ENERGY_THRESHOLDS
        for factor in factors
    ]


def _peak_rows(periods: Periods, mixes: np.ndarray, tolerance: float, daily_share: float) -> list[_Row]:
    """Energy above the net load that is exceeded in only a few hours: what would be shed there."""
    rows = []
    for mix in mixes:
        net_load = periods.values @ mix
        net_load += daily_share * (net_load.mean(axis=1, keepdims=True) - net_load)
        ranked, hours = periods.ranked(net_load.ravel())
        for threshold in np.interp(_PEAK_HOURS, hours, ranked):
            energy = periods.weights @ np.maximum(0, net_load - threshold).sum(axis=1)
            allowed = tolerance * (0.02 + np.sqrt(energy))  # between an absolute and a relative error
            rows.append(((1 - daily_share) * mix, daily_share * mix, threshold, _UNPRICED, allowed))
    return rows


def _spread_rows(periods: Periods) -> list[_Row]:
    """How far prices stray from their day's mean."""
    price = np.eye(periods.values.shape[2])[PRICE] / periods.price_scale
    tolerance = _ENERGY_TOLERANCE * HOURS_PER_YEAR
    return [(price, -price, threshold, _UNPRICED, tolerance) for threshold in _SPREAD_THRESHOLDS]
