"""The delivery problem as arrays. Place 0 is the depot, and the others are customers with an order."""

from dataclasses import dataclass

import numpy as np

Route = list[tuple[int, int]]
"""A truck's stops in order, each a place and the quantity left there. The depot is not among them."""


@dataclass(frozen=True)
class Problem:
    distance: np.ndarray
    """From the row's place to the column's. It need be neither symmetric nor a metric."""
    demand: np.ndarray
    capacity: int
    max_trucks: int | None = None

    @property
    def customers(self) -> int:
        return len(self.demand) - 1

    @property
    def fewest_trucks(self) -> int:
        return trucks_for(int(self.demand.sum()), self.capacity)

    def legs(self, places: list[int]) -> np.ndarray:
        """The distance to each place of a trip, and last the way back to the depot."""
        return self.distance[[0, *places], [*places, 0]]

    def length(self, routes: list[Route]) -> float:
        return float(sum(self.legs([place for place, _ in route]).sum() for route in routes))

    def direct_trips(self, counts: np.ndarray) -> list[Route]:
        """For each place, so many full trucks that go nowhere else."""
        return [[(place, self.capacity)] for place, count in enumerate(counts) for _ in range(count)]


def trucks_for(quantity: int, capacity: int) -> int:
    return -(-quantity // capacity)
