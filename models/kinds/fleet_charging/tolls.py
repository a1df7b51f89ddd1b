"""Lagrangian cuts: proofs that a layout has too few points.

Put a toll on every moment, and let each vehicle take its cheapest schedule as if it were alone. Any schedule
of the fleet pays at least the sum of those, and at most each site's points times the sum of its tolls. So

    sum over sites of (the site's tolls x its points)  >=  sum over vehicles of (the cheapest schedule's toll)

holds for every layout that serves the fleet, whatever the tolls are.
"""

from typing import NamedTuple

import numpy as np

from ...common.compiling import compiled, compiled_entry
from .problem import TOLERANCE_KM, Chances, Fleet, Log

MOST_LABELS = 256
"""Beyond so many ways to reach a point of its log, a vehicle's close ones are merged in its favour."""
STEP = 0.3
"""The first change of a toll's logarithm for each vehicle too many. Later steps are smaller."""
CLOSED_POINTS = 0.05
"""A closed site counts as so many points, which keeps its tolls no higher than is needed."""
ROUNDS = 20
"""Of adjusting the tolls, between two looks at the cut."""
PRICING_STEP = 0.05
"""As STEP, while the number of points is free."""


class Labels(NamedTuple):
    """A vehicle's partial schedules. Those alive are in two rows that take turns, by falling range."""

    level_km: np.ndarray
    toll: np.ndarray
    last: np.ndarray
    """Its last entry in the trail, or -1."""
    trail: np.ndarray
    """Each entry holds a chance that was taken, and the entry before it."""


@compiled
def _cheapest(
    log: Log, chances: Chances, tolls: np.ndarray, vehicle: int, labels: Labels, plugs: np.ndarray
) -> tuple[float, int]:
    """The least toll with which the vehicle lasts, and the labels handled. Its schedule joins `plugs`."""
    level_km, toll, last, trail = labels
    now, count, entries, handled = 0, 1, 0, 0
    level_km[0, 0], toll[0, 0], last[0, 0] = log.start_km, 0.0, -1
    for row in range(log.first_row[vehicle], log.first_row[vehicle + 1]):
        for label in range(count):
            level_km[now, label] -= log.km[row]
        while count > 1 and level_km[now, count - 1] < -2 * TOLERANCE_KM:
            count -= 1
        for chance in range(chances.first_chance[row], chances.first_chance[row + 1]):
            price, km = 0.0, chances.km[chance]
            for moment in range(chances.first_moment[chance], chances.end_moment[chance]):
                price += tolls[moment]
            grain_km = 2 * log.range_km / MOST_LABELS if count > MOST_LABELS else 0.0
            new, made, skips, takes = 1 - now, 0, 0, 0
            while skips < count:
                charged_km = min(level_km[now, takes] + km, log.range_km) if takes < count else -np.inf
                is_taken = charged_km >= level_km[now, skips]
                source = takes if is_taken else skips
                level = charged_km if is_taken else level_km[now, source]
                paid = toll[now, source] + price * is_taken
                takes, skips = takes + is_taken, skips + (not is_taken)
                if made and paid >= toll[new, made - 1]:
                    continue
                if not made or level < level_km[new, made - 1] - grain_km:
                    level_km[new, made] = level
                    made += 1
                toll[new, made - 1], last[new, made - 1] = paid, last[now, source]
                # A full trail spoils only the next adjustment of the tolls, never the cut.
                if is_taken and entries < len(trail):
                    trail[entries, 0], trail[entries, 1] = chance, last[now, source]
                    last[new, made - 1] = entries
                    entries += 1
            now, count, handled = new, made, handled + count
    entry = last[now, count - 1]
    while entry >= 0:
        for moment in range(chances.first_moment[trail[entry, 0]], chances.end_moment[trail[entry, 0]]):
            plugs[moment] += 1
        entry = trail[entry, 1]
    return toll[now, count - 1], handled


@compiled_entry
def least_tolls(
    log: Log, chances: Chances, tolls: np.ndarray, labels: Labels, plugs: np.ndarray
) -> tuple[float, int]:
    total, handled = 0.0, 0
    for vehicle in range(len(log.first_row) - 1):
        toll, count = _cheapest(log, chances, tolls, vehicle, labels, plugs)
        total, handled = total + toll, handled + count
    return total, handled


class Tolls:
    """Raises the tolls of crowded moments and lowers the others, by multiplicative weights."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet, self.work, self._sites = fleet, 0, fleet.chances.moment_site
        shape = (2, 2 * MOST_LABELS + 2)
        self._labels = Labels(
            np.zeros(shape),
            np.zeros(shape),
            np.zeros(shape, dtype=np.int64),
            np.zeros((10**6, 2), dtype=np.int64),
        )
        self._tolls = np.ones(len(self._sites))
        self._rounds = 0

    def adjust(self, points: np.ndarray) -> np.ndarray | None:
        """Aim the tolls at this layout, and return the cut `weights @ points >= 1`, if there is one."""
        room = np.maximum(points, CLOSED_POINTS)[self._sites]
        mean = np.zeros(len(room))
        for _ in range(ROUNDS):
            self._tolls *= np.exp(self._step(STEP) * _crowding(self.respond(self._tolls)[1], room))
            self._tolls = np.maximum(self._tolls / self._tolls.mean(), 1e-3)
            mean += self._tolls
        return self._cut(mean)

    def price(self, least: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
        """Aim the tolls at the cheapest layout with at least these points, if points could be fractions.

        There, the tolls of a site that has more points add up to the cost of one. Returns the cut, and an
        estimate of that layout.
        """
        sites, least = self._sites, np.maximum(least, CLOSED_POINTS)
        cost = np.maximum(self.fleet.point_cost, 1e-3 * self.fleet.point_cost.max() or 1)
        if not self._rounds:
            self._tolls = cost[sites] / self._by_site(self._tolls)[sites]
        mean, points = np.zeros(len(sites)), np.zeros(len(least))
        for _ in range(ROUNDS):
            plugs = self.respond(self._tolls)[1]
            room = np.maximum(self._by_site(self._tolls * plugs) / self._by_site(self._tolls), least)
            change = _crowding(plugs, room[sites]) + np.minimum(room - least, 1)[sites]
            self._tolls *= np.exp(self._step(PRICING_STEP) * change)
            self._tolls = np.maximum(self._tolls, 1e-3 * self._tolls.mean())
            self._tolls *= np.minimum(cost / self._by_site(self._tolls), 1)[sites]
            mean, points = mean + self._tolls, points + room / ROUNDS
        return self._cut(mean), points

    def _step(self, first: float) -> float:
        self._rounds += 1
        return first / (1 + self._rounds / 100) ** 0.5

    def _by_site(self, values: np.ndarray) -> np.ndarray:
        """Sums that can be divided by, even at a site where nobody stops."""
        return np.maximum(np.bincount(self._sites, values, len(self.fleet.sites)), 1e-100)

    def _cut(self, tolls: np.ndarray) -> np.ndarray | None:
        total = self.respond(tolls)[0] * (1 - 1e-6)  # The margin is for rounding.
        if total <= 0:
            return None
        # Points are whole, so a weight above 1 says no more than 1 does.
        return np.minimum(np.bincount(self._sites, tolls, len(self.fleet.sites)) / total, 1)

    def respond(self, tolls: np.ndarray) -> tuple[float, np.ndarray]:
        """The sum of the vehicles' least tolls, and the plugs that their schedules take in each moment."""
        plugs = np.zeros(len(tolls))
        total, handled = least_tolls(self.fleet.log, self.fleet.chances, tolls, self._labels, plugs)
        self.work += handled
        return total, plugs


def _crowding(plugs: np.ndarray, room: np.ndarray) -> np.ndarray:
    return np.minimum((plugs - room) / np.maximum(room, 1) ** 0.75, 2)
