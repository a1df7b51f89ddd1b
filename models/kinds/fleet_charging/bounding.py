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


def cut_off_layouts(search: Search, master: Master, points: np.ndarray) -> np.ndarray | None:
    """From the master's `points` on to the first layout that cannot be cut off. None if all are."""
    tolls, progress, least_excess, stalls = Tolls(search.fleet), search.progress, np.inf, 0
    while stalls < MOST_STALLS and tolls.work < WORK_LIMIT and not search.is_over:
        best = search.best if len(master.cuts) < CUTS_AT_BEST and least_excess == np.inf else None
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
