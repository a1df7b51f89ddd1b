"""The two ways to run a layout: by a schedule that knows the whole log, or first come, first served."""

from typing import NamedTuple, Protocol

import numpy as np

from .moves import Bookings, negotiate, queue
from .problem import Charges, Fleet, charges_of

QUICK_ROUNDS, THOROUGH_ROUNDS = 6, 100
"""A negotiation gives up after so many rounds without a gain."""
HISTORY_KEPT = 0.5
"""From one layout to the next, so that old contests fade."""


class Trial(NamedTuple):
    points: np.ndarray
    shortfall: float
    """0 if the layout serves every vehicle. Otherwise, the larger, the further it is from that."""
    pressure: np.ndarray
    """By site: how much a further point promises to help."""
    bookings: Bookings | None = None


class Operation(Protocol):
    work: int
    """The rows and chances handled so far. It limits a search, so that results do not depend on the clock."""

    def attempt(self, points: np.ndarray, near: Trial | None = None, *, thorough: bool = False) -> Trial:
        """Try to serve the fleet with these points, starting from the trial of a similar layout."""
        ...

    def charges(self, trial: Trial) -> Charges: ...


class Scheduling:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet, self.work = fleet, 0
        self._scratch = np.zeros((4, max(len(fleet.log.km), len(fleet.chances.km))))
        self._random = np.random.default_rng(0)

    def attempt(self, points: np.ndarray, near: Trial | None = None, *, thorough: bool = False) -> Trial:
        log, chances = self.fleet.log, self.fleet.chances
        vehicles, moments = len(log.first_row) - 1, len(chances.moment_site)
        if near is None or near.bookings is None:
            plugged, flat = np.zeros(len(chances.km), dtype=bool), np.ones(vehicles, dtype=bool)
            bookings = Bookings(plugged, np.zeros(moments, dtype=np.int64), np.zeros(moments), flat)
        else:
            bookings = Bookings(*(each.copy() for each in near.bookings))
            bookings.history[:] *= HISTORY_KEPT
        pressure, patience = np.zeros(len(points)), THOROUGH_ROUNDS if thorough else QUICK_ROUNDS
        overload, choices = negotiate(
            log, chances, bookings, points, patience, pressure, self._scratch, self._random
        )
        self.work += (choices + vehicles) * (len(log.km) + len(chances.km)) // max(vehicles, 1)
        return Trial(points, overload, pressure, bookings)

    def charges(self, trial: Trial) -> Charges:
        assert trial.bookings is not None
        return charges_of(self.fleet, trial.bookings.plugged)


class FirstCome:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet, self.work = fleet, 0
        log = fleet.log
        # A row without a stop keeps its place among the vehicle's rows. Ties go to the vehicle named first.
        times = np.where(log.site >= 0, log.arrive, 0)
        rising = [np.maximum.accumulate(part) for part in np.split(times, log.first_row[1:-1])]
        self._arrivals = np.argsort(np.concatenate(rising), kind="stable")

    def replay(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The km that each vehicle lacks, and each row's minutes of plugging and unplugging and km gained."""
        log = self.fleet.log
        first_point = np.concatenate([[0], np.minimum(points, self.fleet.busiest_moment).cumsum()])
        missing_km, charges = np.zeros(len(log.first_row) - 1), np.zeros((3, len(log.km)))
        holds_point = self.fleet.settings.charging.first_come_unplugs == "at_departure"
        free_at, level_km = np.zeros(first_point[-1]), np.full(len(missing_km), log.start_km)
        queue(log, self._arrivals, first_point, holds_point, free_at, level_km, missing_km, charges)
        self.work += len(log.km)
        return missing_km, charges

    def stranded(self, points: np.ndarray) -> np.ndarray:
        return self.replay(points)[0] > 0

    def attempt(self, points: np.ndarray, near: Trial | None = None, *, thorough: bool = False) -> Trial:
        log, (missing_km, (begin, _, gained_km)) = self.fleet.log, self.replay(points)
        waited = np.where(gained_km > 0, begin, log.depart) - log.arrive
        counts = (missing_km > 0)[log.vehicle] & (log.site >= 0)
        pressure = np.bincount(log.site[counts], waited[counts], len(points))
        return Trial(points, float(missing_km.sum()), pressure)

    def charges(self, trial: Trial) -> Charges:
        charges = self.replay(trial.points)[1]
        rows = np.flatnonzero(charges[2] > 0)
        return Charges(rows, *charges[:, rows])
