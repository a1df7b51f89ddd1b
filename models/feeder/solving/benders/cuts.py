"""The pool of Benders cuts. A cut is a linear function of a year's fleet x that underestimates a cost:

    cost of the cut's group >= constant + slopes . x

A cut stored as one vector, its slopes followed by its constant, is called a plane. Its height is its value at
a given fleet.
"""

from copy import copy

import numpy as np

# A cut bounds one group of scenarios, numbered from 0, or one of these.
TOTAL = -1
"""An optimality cut on the year's total cost."""
CVAR = -2
"""An optimality cut on its conditional value at risk."""
FEASIBILITY = -3
"""A feasibility cut. It bounds the amount by which a policy is missed, which must not exceed 0."""
SPECIAL_GROUPS = 3
"""Arrays by group end with these three, so that their negative numbers index them."""


class YearCuts:
    """All the cuts found for one year. Their costs are not discounted."""

    def __init__(self, site_count: int, group_count: int, cvar_weight: float) -> None:
        self.group_count, self.cvar_weight = group_count, cvar_weight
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
        """A copy that holds the chosen cuts."""
        some = copy(self)
        for name in ("groups", "constants", "slopes", "origins"):
            setattr(some, name, getattr(self, name)[chosen])
        return some

    def heights(self, fleet: np.ndarray) -> np.ndarray:
        return self.constants + self.slopes @ fleet

    def by_group(self, heights: np.ndarray) -> np.ndarray:
        """The highest cut of each group, indexed by group, the negative ones too. Heights are by cut."""
        highest = np.full((self.group_count + SPECIAL_GROUPS, *heights.shape[1:]), -np.inf)
        if heights.ndim == 1:
            np.maximum.at(highest, self.groups, heights)
        else:  # where `at` would be slow
            for group in np.unique(self.groups):
                highest[group] = heights[self.groups == group].max(axis=0)
        return highest

    def cost(self, heights: np.ndarray, overrun_price: float = 0) -> np.ndarray:
        """The year's cost according to cuts of these heights: (1 - w) * expected cost + w * CVaR, where w is
        `cvar_weight`, or the highest cut on the total if that is more.
        """
        highest = self.by_group(heights)
        cost = (1 - self.cvar_weight) * highest[: self.group_count].sum(axis=0)
        if self.cvar_weight:
            cost = cost + self.cvar_weight * highest[CVAR]
        return np.maximum(cost, highest[TOTAL]) + overrun_price * np.maximum(highest[FEASIBILITY], 0)
