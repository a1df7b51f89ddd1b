"""History as arrays of periods. A period is one hour, or a whole day if storage links its hours."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

DEMAND, PRICE = 0, -1


@dataclass(frozen=True)
class Periods:
    values: np.ndarray
    """By period, hour and series. The series are demand, each generator's output, any watched series, and
    price."""
    weights: np.ndarray
    """How often in a year each period occurs."""
    technologies: np.ndarray
    """A row for each technology, such as wind: the share of its rating that each generator has. A watched
    series has none."""
    emphasis: np.ndarray
    """For each watched series, such as one branch's flow: how much its highest and lowest hours matter."""

    @property
    def hours_per_period(self) -> int:
        return self.values.shape[1]

    @cached_property
    def hourly(self) -> np.ndarray:
        """The values with one row for each hour and one column for each series."""
        return self.values.reshape(-1, self.values.shape[2])

    @cached_property
    def hourly_weights(self) -> np.ndarray:
        return np.repeat(self.weights, self.hours_per_period)

    @cached_property
    def price_scale(self) -> float:
        """A typical size of the price, so that nothing depends on the currency."""
        return float(np.average(np.abs(self.hourly[:, PRICE]), weights=self.hourly_weights)) or 1.0

    @cached_property
    def watched(self) -> np.ndarray:
        """For each watched series, the coefficients that pick it from an hour's series."""
        return np.eye(self.values.shape[2])[PRICE - len(self.emphasis) : PRICE]

    def net_loads(self, ratings: np.ndarray) -> np.ndarray:
        """For each mix of ratings, the coefficients that turn an hour's series into its net load.

        Net load is demand less local output. Each row of `ratings` is one mix: every technology's rating, as
        a share of peak load.
        """
        return np.pad(-ratings @ self.technologies, ((0, 0), (1, 1)), constant_values=((0, 0), (1, 0)))

    def mixes(self, ratings: tuple[float, ...]) -> np.ndarray:
        """`net_loads` for every combination of these ratings over the technologies."""
        return self.net_loads(np.array(list(product(ratings, repeat=len(self.technologies)))))

    def ranked(self, hourly: np.ndarray, most_hours: float) -> tuple[np.ndarray, np.ndarray]:
        """The duration curve: the values from the highest down, and their cumulative hours in a year.

        It may end anywhere beyond `most_hours`, which spares sorting the rest.
        """
        count = int(np.searchsorted(self._least_hours, most_hours, side="right")) + 2
        lowest = np.partition(hourly, -count)[-count] if count < len(hourly) else -np.inf
        rows = np.flatnonzero(hourly >= lowest)
        order = rows[np.argsort(-hourly[rows], kind="stable")]
        return hourly[order], np.cumsum(self.hourly_weights[order])

    @cached_property
    def _least_hours(self) -> np.ndarray:
        """The fewest hours in a year that one row of `hourly` stands for, two rows, and so on."""
        return np.cumsum(np.sort(self.hourly_weights))
