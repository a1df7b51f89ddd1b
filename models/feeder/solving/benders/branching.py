"""Branch and bound on the master: slow on large studies, but it ends with any gap closed."""

from collections.abc import Iterator

import numpy as np

from .....schemas.outcome import relative_gap
from ....common.highs import solve_matrices
from ..incumbent import Tracker
from .cut_generator import Oracle
from .lagrangian_bound import YearBounds

_OPTIONS = {
    "mip_feasibility_tolerance": 1e-9,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 2,
}


def branch(
    years: YearBounds, oracle: Oracle, tracker: Tracker, anchors: list[np.ndarray], nodes: int
) -> Iterator[None]:
    """Solve the integer master and price its plans, while it is solved within its nodes and lifts the bound.

    It gets the cuts that are highest at the `anchors`, which each plan found joins.
    """
    investment, least_gap = years.master().investment, 0.7 * tracker.gap
    anchors += [] if tracker.fleet is None else [tracker.fleet]
    while True:
        # While the cuts still misjudge its plans, an exact optimum of the master is not worth its time.
        open_gap = (
            0.05 if tracker.fleet is None else min(relative_gap(tracker.cost, tracker.bound) or 0, 0.05)
        )
        gap, found = max(least_gap, 0.2 * open_gap), []
        master, bound_before, gap_before = years.master(), tracker.bound, tracker.cost - tracker.bound
        solution = solve_matrices(
            master.integer_problem(anchors),
            gap=gap,
            time_limit_s=tracker.clock.left_s,
            start=None if tracker.fleet is None else master.values(tracker.fleet),
            options={**_OPTIONS, "mip_max_nodes": nodes},
            on_solution=found.append,
        )
        if solution.infeasible and tracker.fleet is None:
            tracker.raise_bound(np.inf)
        if solution.bound is not None:
            tracker.raise_bound(solution.bound * master.money)
        yield
        if solution.values is None or solution.objective is None or solution.bound is None:
            return
        fleets = [np.round(values[investment.fleet]) + 0.0 for values in [solution.values, *found[-4:]]]
        known = any(np.array_equal(fleets[0], each) for each in anchors[1:])
        for fleet in fleets:
            if investment.allows(fleet):
                tracker.offer(fleet, investment.cost(fleet) + oracle.price(fleet))
            anchors.append(fleet)
            yield
        if solution.objective - solution.bound > max(gap * abs(solution.objective), 1e-6):
            return
        # The master's best plan was priced already, and the gap has not moved: what is left is rounding.
        tracker.exhausted = known and (
            tracker.fleet is None or not tracker.cost - tracker.bound < 0.9 * gap_before
        )
        yield
        # If the bound stands still, the cuts misjudge many plans. The years' own problems find those sooner.
        if tracker.bound - bound_before < 0.001 * gap_before < np.inf:
            return
