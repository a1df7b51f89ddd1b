"""Looks for a cheap layout by adding, dropping and moving points."""

import heapq
from collections.abc import Iterator

import numpy as np

from ....schemas.outcome import proven_status
from ...common.progress import Progress
from .operation import FirstCome, Operation, Trial
from .problem import Fleet

WORK_LIMIT, BRIEF_WORK_LIMIT = 600_000_000, 60_000_000
"""Of `Operation.work`, for improving a layout. They take about 30 and 3 seconds."""
SITES_TRIED = 4
"""For each point that is added or moved, among the sites under most pressure."""
SHAKES, TOP_UPS = 100, 6
MOST_LAYOUTS = 2_000_000
"""The enumeration of first-come layouts ends when it may hold so many."""


class Search:
    def __init__(self, fleet: Fleet, operation: Operation, progress: Progress, bound: float) -> None:
        self.fleet, self.operation, self.progress, self.bound = fleet, operation, progress, bound
        self.best: Trial | None = None

    @property
    def cost(self) -> float | None:
        return None if self.best is None else self.fleet.cost(self.best.points)

    @property
    def is_over(self) -> bool:
        """The best layout is within the gap, or the time is up."""
        gap = self.progress.solver.gap
        is_proven = self.cost is not None and proven_status(self.cost, self.bound, gap) == "optimal"
        return is_proven or not self.progress.remaining_s

    def offer(self, trial: Trial) -> bool:
        """Keep the layout if it serves the fleet and is the best so far. On a tie, fewer points win."""
        if trial.shortfall or (self.best is not None and self._rank(trial) >= self._rank(self.best)):
            return False
        self.best = trial
        self.progress.record(self.cost, self.bound)
        return True

    def raise_bound(self, bound: float | None) -> None:
        if bound is not None and bound > self.bound:
            self.bound = bound if self.cost is None else min(bound, self.cost)
            self.progress.record(self.cost, self.bound)

    def _rank(self, trial: Trial) -> tuple[float, int]:
        return self.fleet.cost(trial.points), trial.points.sum()

    def grow(self, points: np.ndarray) -> Trial:
        """Add the point that helps most for its cost, until the layout serves the fleet."""
        fleet, trial = self.fleet, self.operation.attempt(points)
        while trial.shortfall and (sites := self._sites_to_add(trial)) and self.progress.remaining_s:
            crowded = (trial.pressure > trial.pressure.max() / 2) & (trial.points < fleet.most_points)
            if trial.bookings is not None and trial.shortfall > len(trial.bookings.flat) and crowded.any():
                # So far from enough points, comparing sites would only take time.
                more = np.minimum(trial.points + crowded * (1 + trial.points // 8), fleet.most_points)
                trial = self.operation.attempt(more, trial)
                continue
            trials = [self.operation.attempt(_changed(trial.points, site, 1), trial) for site in sites]
            cost, shortfall = fleet.cost(trial.points), trial.shortfall
            gains = [
                (shortfall - each.shortfall) / (fleet.cost(each.points) - cost + 1e-9) for each in trials
            ]
            trial = trials[int(np.argmax(gains)) if max(gains) > 0 else 0]
        if not trial.shortfall:
            return trial
        if trial.bookings is not None and not trial.bookings.flat.any():
            enough = trial.points.copy()
            np.maximum.at(enough, fleet.chances.moment_site, trial.bookings.plugs)
            if (enough <= fleet.most_points).all():
                return trial._replace(points=enough, shortfall=0)
        may_open = np.count_nonzero(fleet.most_points) <= fleet.max_sites
        return self.operation.attempt(
            fleet.most_points * ((trial.points > 0) | may_open), trial, thorough=True
        )

    def top_up(self, points: np.ndarray) -> Trial:
        """For a layout that is nearly enough: try thoroughly, and add a few points where pressure is most."""
        trial = self.operation.attempt(points, thorough=True)
        for _ in range(TOP_UPS):
            if not trial.shortfall or self.is_over or not (sites := self._sites_to_add(trial)):
                break
            trial = self.operation.attempt(_changed(trial.points, sites[0], 1), trial, thorough=True)
        return trial

    def _sites_to_add(self, trial: Trial) -> list[int]:
        """Open sites by their pressure, and then closed ones by how long vehicles stand there."""
        fleet, log, is_open = self.fleet, self.fleet.log, trial.points > 0
        has_room = trial.points < fleet.most_points
        stops = log.site >= 0
        parked = np.bincount(log.site[stops], (log.depart - log.arrive)[stops], len(is_open))
        appeal = np.where(is_open | (trial.bookings is None), trial.pressure, parked)
        order = np.argsort(-appeal / (fleet.point_cost + fleet.opening_cost * ~is_open + 1e-9), kind="stable")
        opened = [site for site in order if has_room[site] and is_open[site]]
        closed = [site for site in order if has_room[site] and not is_open[site]]
        return opened[:SITES_TRIED] + closed[: SITES_TRIED * (is_open.sum() < fleet.max_sites)]

    def descend(self, trial: Trial | None, *, briefly: bool = False) -> None:
        """Go to a cheaper neighbour while one serves the fleet, and offer each."""
        limit = self.operation.work + (BRIEF_WORK_LIMIT if briefly else WORK_LIMIT)
        while trial is not None and not trial.shortfall:
            self.offer(trial)
            trial = None if self.is_over else self._cheaper(trial, limit)

    def _cheaper(self, current: Trial, work_limit: int) -> Trial | None:
        """Quick tries come first, as most fail. The nearest misses then get a thorough one."""
        misses: list[Trial] = []
        for trial in self._neighbours(current):
            if not trial.shortfall:
                return trial
            if not self.progress.remaining_s or self.operation.work >= work_limit:
                return None
            if trial.bookings is not None and self.fleet.cost(trial.points) >= self.bound * (1 - 1e-9):
                misses = sorted([*misses, trial], key=lambda each: each.shortfall)[: 2 * SITES_TRIED]
        for miss in misses:
            trial = self.operation.attempt(miss.points, miss, thorough=True)
            if not trial.shortfall or not self.progress.remaining_s:
                return trial
        return None

    def shake(self) -> None:
        """Close a site of the best layout and add a point, both at random, and search from there."""
        fleet, random, limit = self.fleet, np.random.default_rng(0), self.operation.work + WORK_LIMIT
        self.descend(self.best)
        for _ in range(SHAKES):
            if self.best is None or self.is_over or self.operation.work >= limit:
                return
            points = self.best.points.copy()
            closed, opened = random.choice(np.flatnonzero(points)), random.integers(len(points))
            points[closed] = fleet.kept[closed]
            points[opened] = min(points[opened] + 1, fleet.most_points[opened])
            if np.count_nonzero(points) <= fleet.max_sites:
                self.descend(self.grow(points))

    def _neighbours(self, current: Trial) -> Iterator[Trial]:
        """With one point less; with a point moved; and with two points less and one more elsewhere."""
        drops = []
        for points in self._drops(current.points):
            drops.append(self.operation.attempt(points, current))
            yield drops[-1]
        drops.sort(key=lambda each: each.shortfall)
        for dropped in drops:
            yield from self._cheaper_additions(dropped, current)
        for dropped in drops[:SITES_TRIED]:
            for points in self._drops(dropped.points):
                yield from self._cheaper_additions(self.operation.attempt(points, dropped), current)

    def _drops(self, points: np.ndarray) -> list[np.ndarray]:
        sites = np.flatnonzero(points > self.fleet.kept).tolist()
        # Sites with many points are the likeliest to spare one.
        return [_changed(points, site, -1) for site in sorted(sites, key=lambda site: -points[site])]

    def _cheaper_additions(self, trial: Trial, current: Trial) -> Iterator[Trial]:
        for site in self._sites_to_add(trial):
            points = _changed(trial.points, site, 1)
            is_cheaper = self.bound * (1 - 1e-9) <= self.fleet.cost(points) < self.fleet.cost(current.points)
            if trial.points[site] >= current.points[site] and is_cheaper:
                yield self.operation.attempt(points, trial)


def _changed(points: np.ndarray, site: int, change: int) -> np.ndarray:
    points = points.copy()
    points[site] += change
    return points


def enumerate_layouts(search: Search, replay: FirstCome, site_sets: list[frozenset[int]]) -> bool:
    """Replay layouts from the cheapest up, which raises the bound. True if none is left to try.

    A further point can strand a vehicle, by letting another get ahead of it elsewhere, so none is skipped.
    """
    fleet, limit = search.fleet, replay.work + WORK_LIMIT
    least = fleet.kept.copy()
    for (site,) in (sites for sites in site_sets if len(sites) == 1):
        least[site] = max(least[site], 1)
    needs = {sum(1 << site for site in sites) for sites in site_sets}
    most, point_cost, opening_cost = (
        each.tolist() for each in (fleet.most_points, fleet.point_cost, fleet.opening_cost)
    )
    # Points are added in the order of the sites, so each layout is reached once.
    heap = [(fleet.cost(least), tuple(least.tolist()), 0)]
    for _ in range(MOST_LAYOUTS // len(least)):
        if not heap:
            search.raise_bound(search.cost)
            return True
        cost, points, first_site = heapq.heappop(heap)
        search.raise_bound(cost)
        if search.is_over or replay.work >= limit:
            break
        opened = sum(1 << site for site, count in enumerate(points) if count)
        unmet = [need for need in needs if not need & opened]
        if not unmet:
            search.offer(replay.attempt(np.array(points)))
        ceiling = np.inf if search.cost is None else search.cost
        for site in range(first_site, min((need.bit_length() for need in unmet), default=len(points))):
            dearer = cost + point_cost[site] + opening_cost[site] * (points[site] == 0)
            fits = points[site] < most[site] and (points[site] or opened.bit_count() < fleet.max_sites)
            if fits and dearer < ceiling:
                heapq.heappush(heap, (dearer, (*points[:site], points[site] + 1, *points[site + 1 :]), site))
    return False
