"""History as arrays of periods: single hours, or days where storage ties their hours together."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

DEMAND, PRICE = 0, -1


@dataclass(frozen=True)
class Periods:
    values: np.ndarray
    """By period, hour and series. The series are demand, each generator's output, and price."""
    weights: np.ndarray
    """How often in a year each period occurs."""
    technologies: np.ndarray
    """A row for each technology, such as wind: the share of its rating that each generator has."""

    @property
    def hours_per_period(self) -> int:
        return self.values.shape[1]

    @cached_property
    def hourly(self) -> np.ndarray:
        """By hour and series."""
        return self.values.reshape(-1, self.values.shape[2])

    @cached_property
    def hourly_weights(self) -> np.ndarray:
        return np.repeat(self.weights, self.hours_per_period)

    @cached_property
    def price_scale(self) -> float:
        """A typical size of the price, so that nothing depends on the currency."""
        return float(np.average(np.abs(self.hourly[:, PRICE]), weights=self.hourly_weights)) or 1.0

    def net_loads(self, ratings: np.ndarray) -> np.ndarray:
        """Mixes: rows that turn an hour's series into its net load, which is demand less local output.

        Each row of `ratings` has every technology's rating, as a share of peak load.
        """
        return np.pad(-ratings @ self.technologies, ((0, 0), (1, 1)), constant_values=((0, 0), (1, 0)))

    def mixes(self, ratings: tuple[float, ...]) -> np.ndarray:
        """The mixes for every way to give each technology one of these ratings."""
        return self.net_loads(np.array(list(product(ratings, repeat=len(self.technologies)))))

    def ranked(self, hourly: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Hourly values from the highest down, and the hours of a year that pass until each is reached."""
        order = np.argsort(-hourly, kind="stable")
        return hourly[order], np.cumsum(self.hourly_weights[order])
