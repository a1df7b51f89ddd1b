"""Raises the bound on a scheduled layout, by adding the cuts of tolls to the master problem."""

import numpy as np

from .master import Master
from .search import Search
from .tolls import Tolls

WORK_LIMIT = 4_000_000_000
"""Of `Tolls.work`. It takes about a minute."""
CUTS_AT_BEST = 3
"""Tolls that are aimed at a good layout are the best start for all others, so the first cuts are."""
MOST_STALLS, STALL_ADJUSTMENTS = 4, 20
"""The tolls stall if, at their pace, so many more adjustments would not cut the layout off."""
IMPROVING_SHARE = 0.25
"""Of the time limit. The cuts leave so much for improving the layout."""
PRICINGS, PRICING_SHARE = 6, 0.25
"""The tolls are priced so many times, within this share of the time limit."""
ROUNDING_MARGIN = 1.1
"""Real schedules need more points than those that may plug in fractions of vehicles."""


def price_points(search: Search, master: Master, cover: np.ndarray) -> np.ndarray | None:
    """Take a cut and a start from the cheapest layout with fractions of points.

    That settles how many points busy sites need, which cuts aimed at single layouts do slowly.
    Returns the master's next layout, or None if all are cut off.
    """
    fleet, progress, tolls = search.fleet, search.progress, Tolls(search.fleet)
    deadline_s = progress.seconds + PRICING_SHARE * progress.time_limit_s
    weights, fractions = None, cover
    for _ in range(PRICINGS):
        if search.is_over or progress.seconds > deadline_s:
            break
        weights, fractions = tolls.price(cover)
    if weights is None:
        return cover
    master.cuts.append(weights)
    if (cheapest := master.cheapest()) is None:
        return None
    search.raise_bound(master.bound)
    points = np.minimum((ROUNDING_MARGIN * fractions).round().astype(np.int64), fleet.most_points)
    if not search.is_over and np.count_nonzero(points) <= fleet.max_sites:
        search.descend(search.top_up(points), briefly=True)
    return cheapest


def cut_off_layouts(search: Search, master: Master, points: np.ndarray) -> np.ndarray | None:
    """From the master's `points` on to the first layout that cannot be cut off. None if all are."""
    tolls, progress, least_excess, stalls = Tolls(search.fleet), search.progress, np.inf, 0
    enough_cuts = len(master.cuts) + CUTS_AT_BEST
    while stalls < MOST_STALLS and tolls.work < WORK_LIMIT and not search.is_over:
        best = search.best if len(master.cuts) < enough_cuts and least_excess == np.inf else None
        is_late = progress.remaining_s < IMPROVING_SHARE * progress.time_limit_s
        if is_late or (weights := tolls.adjust(points if best is None else best.points)) is None:
            break
        excess = weights @ points - 1
        if excess >= -1e-5:
            stalls += STALL_ADJUSTMENTS * (least_excess - excess) <= excess + 1e-5
            least_excess = min(least_excess, excess)
            continue
        master.cuts.append(weights)
        if (cheapest := master.cheapest()) is None:
            return None
        points, least_excess, stalls = cheapest, np.inf, 0
        search.raise_bound(master.bound)
    return points
