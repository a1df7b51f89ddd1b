"""Cuts: planes in a year's fleet that lie below its operating cost."""

from copy import copy

import numpy as np

# A cut bounds one group of scenarios, numbered from 0, or one of these.
TOTAL = -1
"""The year's whole cost."""
CVAR = -2
"""Its conditional value at risk."""
FEASIBILITY = -3
"""How far a policy is missed, which must not be above 0."""


class YearCuts:
    """All the cuts found for one year. Money is that of the year itself."""

    def __init__(self, site_count: int, group_count: int, tail_weight: float) -> None:
        self.group_count, self.tail_weight = group_count, tail_weight
        self.groups = np.zeros(0, dtype=int)
        self.constants = np.zeros(0)
        self.slopes = np.zeros((0, site_count))
        self.origins = np.zeros((0, site_count))
        """The fleet at which each cut was found."""

    def add(self, groups: int | np.ndarray, planes: np.ndarray, origin: np.ndarray) -> None:
        """A plane is its slope by site, followed by its constant."""
        self.groups = np.append(self.groups, groups)
        self.constants = np.append(self.constants, planes[..., -1])
        self.slopes = np.vstack([self.slopes, planes[..., :-1]])
        self.origins = np.vstack([self.origins, np.broadcast_to(origin, planes[..., :-1].shape)])

    def only(self, chosen: np.ndarray) -> "YearCuts":
        some = copy(self)
        for name in ("groups", "constants", "slopes", "origins"):
            setattr(some, name, getattr(self, name)[chosen])
        return some

    def heights(self, fleet: np.ndarray) -> np.ndarray:
        return self.constants + self.slopes @ fleet

    def by_group(self, heights: np.ndarray) -> np.ndarray:
        """The highest cut of each group, indexed by group, the negative ones too. Heights are by cut."""
        highest = np.full((self.group_count + 3, *heights.shape[1:]), -np.inf)
        if heights.ndim == 1:
            np.maximum.at(highest, self.groups, heights)
        else:  # where `at` would be slow
            for group in np.unique(self.groups):
                highest[group] = heights[self.groups == group].max(axis=0)
        return highest

    def cost(self, heights: np.ndarray, overrun_price: float = 0) -> np.ndarray:
        """What the cuts say that the year costs."""
        highest = self.by_group(heights)
        cost = (1 - self.tail_weight) * highest[: self.group_count].sum(axis=0)
        if self.tail_weight:
            cost = cost + self.tail_weight * highest[CVAR]
        return np.maximum(cost, highest[TOTAL]) + overrun_price * np.maximum(highest[FEASIBILITY], 0)
