"""The farm as the search sees it: numbered nodes, and layouts as arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

Layout = np.ndarray
"""For each turbine, the node that its cable goes to."""

Prices = np.ndarray
"""The price of a metre of cable by its load, from 0 to the most that any cable carries."""


@dataclass(frozen=True)
class Farm:
    """The turbines are the first nodes, and the substations follow."""

    names: list[str]
    positions_m: np.ndarray
    turbines: int
    max_feeders: np.ndarray
    """For each substation. Without a limit, it is the number of turbines."""

    @classmethod
    def from_nodes(cls, nodes: pl.DataFrame) -> "Farm":
        """From the frame of `inputs.placed_nodes`. The order of its rows has no effect on the plan."""
        nodes = nodes.sort(pl.col("kind") == "substation", "x_m", "y_m")
        turbines = int((nodes["kind"] == "turbine").sum())
        limits = nodes["max_feeders"][turbines:].fill_null(turbines).clip(upper_bound=turbines)
        positions_m = np.ascontiguousarray(nodes.select("x_m", "y_m").to_numpy())
        return cls(nodes["node"].to_list(), positions_m, turbines, limits.to_numpy().astype(np.int64))

    @cached_property
    def distance_m(self) -> np.ndarray:
        """From each turbine to each node."""
        return np.linalg.norm(self.positions_m[: self.turbines, None] - self.positions_m, axis=2)

    @cached_property
    def positions_mm(self) -> np.ndarray:
        """Whole numbers, so that no rounding error decides whether two cables cross."""
        return np.rint(self.positions_m * 1000).astype(np.int64)

    def nearest_turbines(self, count: int) -> np.ndarray:
        return np.argsort(self.distance_m[:, : self.turbines], axis=1, kind="stable")[:, 1 : count + 1]

    def loads(self, layout: Layout) -> np.ndarray:
        """The turbines behind each turbine's cable. The layout has no loop."""
        loads = np.zeros(self.turbines, dtype=np.int64)
        passing = np.arange(self.turbines)
        while len(passing):
            loads += np.bincount(passing, minlength=self.turbines)
            passing = layout[passing]
            passing = passing[passing < self.turbines]
        return loads

    def lengths_m(self, layout: Layout) -> np.ndarray:
        return self.distance_m[np.arange(self.turbines), layout]

    def cost(self, layout: Layout, prices: Prices) -> float:
        return float(self.lengths_m(layout) @ prices[self.loads(layout)])

    def feeders(self, layout: Layout) -> np.ndarray:
        """The cables that end at each substation."""
        return np.bincount(layout, minlength=len(self.names))[self.turbines :]

    def crossings(self, layout: Layout) -> np.ndarray:
        """The pairs of turbines whose cables cross."""
        return self.crossing_pairs(np.column_stack([np.arange(self.turbines), layout]))

    def crossing_pairs(self, edges: np.ndarray) -> np.ndarray:
        """The pairs of rows of `edges` of which each has its ends strictly on both sides of the other."""
        start, end = self.positions_mm[edges[:, 0]], self.positions_mm[edges[:, 1]]
        along, to_node = (end - start)[:, None], self.positions_mm - start[:, None]
        side = np.sign(along[..., 0] * to_node[..., 1] - along[..., 1] * to_node[..., 0]).astype(np.int8)
        parts = side[:, edges[:, 0]] * side[:, edges[:, 1]] < 0
        return np.argwhere(np.triu(parts & parts.T))

    def closest_pass_m(self, layout: Layout) -> float | None:
        """How near a cable comes to a node that is not one of its ends."""
        turbines = np.arange(self.turbines)
        start = self.positions_m[turbines, None]
        along, to_node = self.positions_m[layout, None] - start, self.positions_m - start
        share = np.clip((to_node * along).sum(axis=2) / (along**2).sum(axis=2), 0, 1)
        distance_m = np.linalg.norm(to_node - share[..., None] * along, axis=2)
        distance_m[turbines, turbines] = distance_m[turbines, layout] = np.inf
        return float(distance_m.min()) if len(self.names) > 2 else None
