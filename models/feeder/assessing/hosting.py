"""Each bus's hosting capacity: the greatest addition there with which every hour keeps the limits.

For each bus, an AC search on one hour gives a first figure. `CriticalHours` then names the hours that are
nearest a limit with that much added, and the AC power flow solves those. If one of them breaks a limit, the
search is repeated on it, until none does. The power flows of many buses are solved as one batch.
"""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ..solving.threads import in_threads
from ..validation.ac_check import TOLERANCES
from ..validation.ac_grid import Complexes
from ..validation.power_flow import PowerFlow
from ..validation.worst_phase import extremes_of
from .allowances import Allowances
from .critical_hours import CriticalHours
from .limits import THERMAL, VOLTAGE_MIN
from .year import SolvedYear, in_parts

COLLAPSE = "voltage_collapse"
PRECISION = 0.001
"""A capacity holds, and one greater by this share or by `LEAST_MW` does not."""
LEAST_MW = 1e-5

# For each way of breaking a limit, the AC power flow solves this many of the hours that seem worst.
_HOURS_PER_ROUND = 4
# The estimate is not exact, so a way of breaking that seems this near its limit gets this many more.
_NEAR, _MORE_HOURS = 0.003, 12
# The first trial is the addition that would move the voltage by about this much.
_FIRST_STEP_PU = 0.05
# An addition this small shows whether a broken limit gets worse.
_PROBE_MW = 1e-4
_MOST_MW = 1e6
_BUSES_PER_BATCH = 32

Trial = tuple[int, int, float]
"""A bus, an hour, and the MW that are added."""


@dataclass(frozen=True)
class Addition:
    direction: str
    drawn_mva: Complexes
    """By hour: the complex power that one MW of it draws."""


@dataclass
class Capacity:
    bus: int
    holds_mw: float = np.inf
    cause: str | None = None
    limit_bus: int | None = None
    hour: int | None = None
    is_broken_already: bool = False
    phase: str | None = None


def hosting_capacities(year: SolvedYear, additions: list[Addition], threads: int) -> list[list[Capacity]]:
    """By addition and bus."""
    buses = range(len(year.feeder.network.buses))
    if len(unsolved := np.flatnonzero(year.flags["hours_unsolved"])):
        return [
            [Capacity(bus, 0, COLLAPSE, None, int(unsolved[0]), True) for bus in buses] for _ in additions
        ]
    critical, found = _critical_hours(year, threads), []
    for addition in additions:
        found.append(capacities := [Capacity(bus) for bus in buses])
        batches = [capacities[start : start + _BUSES_PER_BATCH] for start in buses[::_BUSES_PER_BATCH]]
        if addition.drawn_mva.any():
            in_threads(_Search(year, critical, addition).settle, batches, threads)
    return found


def _critical_hours(year: SolvedYear, threads: int) -> Any:
    if year.feeder.network.phases is None:
        return CriticalHours(year.feeder, threads)
    from ..phases.critical_hours import CriticalPhases

    return CriticalPhases(cast(Any, year.feeder), threads)


class _Search:
    def __init__(self, year: SolvedYear, critical: CriticalHours, addition: Addition) -> None:
        self._year, self._feeder, self._critical = year, year.feeder, critical
        self._added_mva, self._allowances = addition.drawn_mva, Allowances(year, addition.direction)
        self._margins, self._first_mw = (
            critical.margins(self._allowances, self._added_mva),
            self._first_trials_mw(),
        )

    def settle(self, batch: list[Capacity]) -> None:
        batch = [each for each in batch if np.isfinite(self._first_mw[each.bus])]
        # A tap's step could hide from a large addition that a small one worsens a broken limit.
        probes = [(each.bus, hour, _PROBE_MW) for each in batch for hour in self._broken_hours(each.bus)]
        worsened = self._worst_trials(probes)
        trials = [worsened.get(each.bus) or self._first_trial(each.bus) for each in batch]
        while batch:
            self._search(batch, trials)
            trials = [
                (each.bus, hour, each.holds_mw) for each in batch for hour in self._critical_hours(each)
            ]
            breaking = self._worst_trials(trials)
            batch = [each for each in batch if each.bus in breaking]
            trials = [breaking[each.bus] for each in batch]

    def _first_trials_mw(self) -> np.ndarray:
        """By bus. Infinite where no impedance or limit lies between it and the grid."""
        network = self._feeder.network
        least_mva = network.rating_mva.copy()
        if self._added_mva.real.min() < 0:
            least_mva[0] = min(least_mva[0], self._feeder.limits.export_limit_mw)
        for bus in network.branches:
            least_mva[bus] = min(least_mva[bus], least_mva[network.parent[bus]])
        impedance_pu = network.sum_above(np.hypot(network.resistance_pu, network.reactance_pu))
        with np.errstate(divide="ignore"):
            return np.maximum(np.minimum(least_mva, _FIRST_STEP_PU / impedance_pu), LEAST_MW)

    def _estimate(self, bus: int, size_mw: float) -> np.ndarray:
        excess = self._critical.estimate(bus, size_mw * self._added_mva, self._margins)
        return np.where(self._added_mva == 0, -np.inf, excess)

    def _first_trial(self, bus: int) -> Trial:
        excess = self._estimate(bus, size_mw := float(self._first_mw[bus]))
        excess[THERMAL:] *= TOLERANCES[VOLTAGE_MIN] / TOLERANCES[THERMAL]
        return bus, int(excess.max(axis=0).argmax()), size_mw

    def _critical_hours(self, capacity: Capacity) -> list[int]:
        if not 0 < capacity.holds_mw < np.inf:
            return []
        hours: set[int] = set()
        for excess in self._estimate(capacity.bus, capacity.holds_mw):
            count = min(len(excess), _HOURS_PER_ROUND + _MORE_HOURS * (excess.max() > -_NEAR))
            hours.update(np.argpartition(-excess, count - 1)[:count].tolist())
        return sorted(hours - {capacity.hour})

    def _broken_hours(self, bus: int) -> list[int]:
        """For each sort of the bus's own limits that is broken, the hour in which it is worst."""
        excess = np.where(self._allowances.own(bus) & self._year.is_broken, self._year.worst_excess, 0)
        return [
            int(self._year.worst_hour[sort, each.argmax()]) for sort, each in enumerate(excess) if each.any()
        ]

    def _allowed(self, buses: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """By trial, sort and bus."""
        allowed = np.zeros((len(buses), *self._year.worst_excess.shape))
        if self._year.is_broken.any():
            distinct, rows = np.unique(hours, return_inverse=True)
            allowed = self._feeder.limits.excess(
                self._feeder.flow(self._feeder.drawn_mva[distinct], distinct)
            )[rows]
        for bus in np.unique(buses):
            allowed[buses == bus] = self._allowances.in_hours(bus, allowed[buses == bus])
        return allowed

    def _excess(
        self, buses: np.ndarray, hours: np.ndarray, sizes_mw: np.ndarray, allowed: np.ndarray
    ) -> np.ndarray:
        """By trial and limit: the excess over what is allowed, in tolerances. NaN without a solution."""
        excess = self._feeder.limits.excess(self._flow(buses, hours, sizes_mw)) - allowed
        return (excess / TOLERANCES[:, None]).reshape(len(buses), -1)

    def _flow(self, buses: np.ndarray, hours: np.ndarray, sizes_mw: np.ndarray) -> PowerFlow:
        drawn = self._feeder.drawn_mva[hours]
        drawn[np.arange(len(buses)), buses] += sizes_mw * self._added_mva[hours]
        return self._feeder.flow(drawn, hours)

    def _worst_trials(self, trials: list[Trial]) -> dict[int, Trial]:
        """For each bus with a trial that breaks a limit, the worst of them."""
        if not trials:
            return {}
        buses, hours, sizes_mw = map(np.array, zip(*trials, strict=True))
        worst = np.empty(len(trials))
        for rows in in_parts(len(trials), len(self._first_mw)):
            allowed = self._allowed(buses[rows], hours[rows])
            worst[rows] = self._excess(buses[rows], hours[rows], sizes_mw[rows], allowed).max(axis=1)
        return {
            trials[row][0]: trials[row] for row in np.argsort(worst, kind="stable") if not worst[row] <= 0
        }

    def _search(self, batch: list[Capacity], trials: list[Trial]) -> None:
        """Find each bus's capacity in one hour, by false position on every limit, guarded by bisection."""
        buses, hours, sizes_mw = map(np.array, zip(*trials, strict=True))
        low_mw, high_mw, allowed = (
            np.zeros(len(batch)),
            np.full(len(batch), np.inf),
            self._allowed(buses, hours),
        )
        at_low = np.minimum(self._excess(buses, hours, low_mw, allowed), 0)
        at_high = np.full_like(at_low, np.nan)
        rows, step = np.arange(len(batch)), 0
        while len(rows):
            excess = self._excess(buses[rows], hours[rows], sizes_mw[rows], allowed[rows])
            holds = excess.max(axis=1) <= 0
            low_mw[rows[holds]], at_low[rows[holds]] = sizes_mw[rows[holds]], excess[holds]
            high_mw[rows[~holds]], at_high[rows[~holds]] = sizes_mw[rows[~holds]], excess[~holds]
            closeness = np.maximum(PRECISION * low_mw[rows], LEAST_MW)
            is_open = (high_mw[rows] - low_mw[rows] > closeness) & (low_mw[rows] < _MOST_MW)
            rows, holds, step = rows[is_open], holds[is_open], step + 1
            sizes_mw[rows] = _next_sizes_mw(
                low_mw[rows], high_mw[rows], at_low[rows], at_high[rows], holds, step
            )
        has_phases = self._feeder.network.phases is not None
        beyond = self._flow(buses, hours, np.where(np.isfinite(high_mw), high_mw, 0)) if has_phases else None
        for row in np.flatnonzero(np.isfinite(high_mw)):
            capacity = batch[row]
            capacity.holds_mw, capacity.hour = float(low_mw[row] * (low_mw[row] > LEAST_MW)), int(hours[row])
            extremes = [] if beyond is None else extremes_of(beyond, slice(row, row + 1))
            capacity.cause, capacity.limit_bus, capacity.is_broken_already, capacity.phase = self._limit(
                at_low[row], at_high[row], extremes
            )

    def _limit(
        self, at_low: np.ndarray, at_high: np.ndarray, extremes: list[np.ndarray]
    ) -> tuple[str, int | None, bool, str | None]:
        """The first limit to break in a bracket. Of those that were broken already, the worst is named."""
        if np.isnan(at_high).any():
            return COLLAPSE, None, False, None
        year = self._year
        worsened = np.where(year.is_broken, year.worst_excess / TOLERANCES[:, None], 0).ravel() * (
            at_high > 0
        )
        limit = worsened.argmax() if worsened.any() else _crossings(at_low, at_high).argmin()
        sort, bus = divmod(int(limit), len(self._first_mw))
        return (
            self._feeder.limits.cause(sort, bus),
            bus,
            bool(worsened.any()),
            self._feeder.worst_place(extremes, sort, bus)[0],
        )


def _crossings(at_low: np.ndarray, at_high: np.ndarray) -> np.ndarray:
    """For each limit that breaks in a bracket: the share of the bracket at which it would, were it linear."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(at_high > 0, at_low / (at_low - at_high), np.inf)


def _next_sizes_mw(
    low_mw: np.ndarray,
    high_mw: np.ndarray,
    at_low: np.ndarray,
    at_high: np.ndarray,
    held: np.ndarray,
    step: int,
) -> np.ndarray:
    """Each trial aims just past the crossing, so that it lands on the other side and closes the bracket."""
    is_bracketed = np.isfinite(high_mw)
    width_mw = np.where(is_bracketed, high_mw - low_mw, 0)
    share = _crossings(at_low, at_high).min(axis=1, initial=np.inf)
    share = np.where(np.isfinite(share) & (step % 4 > 0), share, 0.5)
    crossing_mw = low_mw + share * width_mw
    past_mw = np.minimum(0.45 * np.maximum(PRECISION * crossing_mw, LEAST_MW), width_mw / 2)
    aimed_mw = np.clip(
        crossing_mw + np.where(held, past_mw, -past_mw), low_mw + past_mw, low_mw + width_mw - past_mw
    )
    return np.where(is_bracketed, aimed_mw, 2 * low_mw)
