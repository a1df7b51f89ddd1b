"""The distribution of the minutes X that a returned battery takes to charge."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Normal:
    """A time that would be below 0 counts as 0."""

    mean: float
    deviation: float

    def share_within(self, minutes: Any) -> Any:
        from scipy.special import ndtr

        return (
            ndtr((minutes - self.mean) / self.deviation) if self.deviation else 1.0 * (minutes >= self.mean)
        )

    def excess(self, minutes: Any) -> Any:
        """The mean of max(X - minutes, 0), for minutes from 0 up."""
        above = (self.mean - minutes) * (1 - self.share_within(minutes))
        if not self.deviation:
            return above
        density = np.exp(-(((minutes - self.mean) / self.deviation) ** 2) / 2) / math.sqrt(2 * math.pi)
        return np.maximum(above + self.deviation * density, 0)

    @property
    def longest(self) -> float:
        return self.mean + 9 * self.deviation

    def draw(self, random: np.random.Generator, count: int) -> np.ndarray:
        return np.maximum(random.normal(self.mean, self.deviation, count), 0)


@dataclass(frozen=True, eq=False)
class Logged:
    minutes: np.ndarray
    """In rising order."""

    def share_within(self, minutes: Any) -> Any:
        return self.minutes.searchsorted(minutes, side="right") / len(self.minutes)

    def excess(self, minutes: Any) -> Any:
        first = self.minutes.searchsorted(minutes)
        return (self._tail_sums[first] - (len(self.minutes) - first) * minutes) / len(self.minutes)

    @cached_property
    def _tail_sums(self) -> np.ndarray:
        return np.append(self.minutes[::-1].cumsum()[::-1], 0)

    @property
    def deviation(self) -> float:
        return float(self.minutes.std())

    @property
    def longest(self) -> float:
        return float(self.minutes[-1])

    def draw(self, random: np.random.Generator, count: int) -> np.ndarray:
        return random.choice(self.minutes, count)


ChargeTime = Normal | Logged
