"""Shares spares among stations. Fill rates are S-shaped, so the best next battery is no guide."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .fill_rates import fill_curve
from .problem import Network


@dataclass(frozen=True)
class Choices:
    """Each station's fill rate by its spares, and the range of spares that it may have."""

    curves: list[np.ndarray]
    weights: np.ndarray
    least: np.ndarray
    most: np.ndarray

    @cached_property
    def gains(self) -> list[np.ndarray]:
        """What a station adds to the overall fill rate, by its spares above the least."""
        stations = zip(self.curves, self.weights, self.least, self.most, strict=True)
        return [weight * curve[least : most + 1] for curve, weight, least, most in stations]

    def station_fill_rates(self, spares: np.ndarray) -> np.ndarray:
        return np.array(
            [curve[min(count, len(curve) - 1)] for curve, count in zip(self.curves, spares, strict=True)]
        )

    def fill_rate(self, spares: np.ndarray) -> float:
        return min(float(self.weights @ self.station_fill_rates(spares)), 1.0)


def choices_of(network: Network) -> Choices:
    service = network.settings.service
    curves = [fill_curve(station, service.window_minutes) for station in network.stations]
    least = [min(curve.searchsorted(service.min_station_fill_rate), len(curve) - 1) for curve in curves]
    most = [
        len(curve) - 1 if station.max_spares is None else min(len(curve) - 1, station.max_spares)
        for station, curve in zip(network.stations, curves, strict=True)
    ]
    return Choices(curves, network.weights, np.array(least), np.array(most))


class Envelope:
    """The paper's method: hand out spares along the steepest slope of each station's concave envelope."""

    def __init__(self, choices: Choices) -> None:
        self._choices = choices
        slopes = np.concatenate([_envelope_slopes(gains) for gains in choices.gains])
        order = np.argsort(-slopes, kind="stable")
        self._takers = np.repeat(np.arange(len(choices.gains)), choices.most - choices.least)[order]
        self.bounds = sum(gains[0] for gains in choices.gains) + np.append(0, slopes[order].cumsum())
        """By the spares above the least: a fill rate that no allocation can beat."""

    def spares(self, extra: int) -> np.ndarray:
        return self._choices.least + np.bincount(self._takers[:extra], minlength=len(self._choices.least))


def _envelope_slopes(gains: np.ndarray) -> np.ndarray:
    from scipy.optimize import isotonic_regression

    return isotonic_regression(np.diff(gains), increasing=False).x if len(gains) > 1 else np.zeros(0)


class Recursion:
    """The knapsack recursion V_l(n) = max over b of V_(l-1)(n - b) + gain_l(b), up to `most_extra` spares.

    To save memory it keeps only some of the V, and works the others out again when they are needed.
    """

    def __init__(self, choices: Choices, most_extra: int, has_time: Callable[[], bool]) -> None:
        self._choices, self._stride = choices, math.isqrt(len(choices.gains))
        self._kept, values = [], np.zeros(most_extra + 1)
        self.best: np.ndarray | None = None
        """By the spares above the least: the best fill rate. None if time ran out."""
        for index, gains in enumerate(choices.gains):
            if index % self._stride == 0:
                self._kept.append(values)
            if not has_time():
                return
            values = _with_station(values, gains)
        self.best = values

    def spares(self, extra: int) -> np.ndarray:
        gains, spares = self._choices.gains, self._choices.least.copy()
        for block, kept in reversed(list(enumerate(self._kept))):
            stations = range(block * self._stride, min((block + 1) * self._stride, len(gains)))
            # The block cannot take more spares than this, so lower counts play no part.
            offset = max(extra - sum(len(gains[index]) - 1 for index in stations), 0)
            before = [kept[offset : extra + 1]]
            for index in stations[:-1]:
                before.append(_with_station(before[-1], gains[index]))
            for index, values in zip(stations[::-1], before[::-1], strict=True):
                counts = np.arange(min(len(gains[index]), extra + 1))
                count = int(np.argmax(values[extra - offset - counts] + gains[index][counts]))
                spares[index], extra = spares[index] + count, extra - count
        return spares


def _with_station(values: np.ndarray, gains: np.ndarray) -> np.ndarray:
    best = values + gains[0]
    for count in range(1, min(len(gains), len(values))):
        np.maximum(best[count:], values[:-count] + gains[count], out=best[count:])
    return best


def in_proportion(total: int, weights: np.ndarray) -> np.ndarray:
    """By largest remainders. On a tie, the earlier station gains."""
    exact = (total * weights / weights.sum()).round(9)
    spares = np.floor(exact).astype(np.int64)
    spares[np.argsort(spares - exact, kind="stable")[: total - spares.sum()]] += 1
    return spares
