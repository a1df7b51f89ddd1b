"""Branch and bound on the master: slow on large studies, but it ends with any gap closed."""

from collections.abc import Iterator

import numpy as np

from .....schemas.outcome import relative_gap
from ....common.highs import solve_matrices
from ..incumbent import Incumbent
from .cut_generator import CutGenerator
from .lagrangian_bound import LagrangianBound

_OPTIONS = {
    "mip_feasibility_tolerance": 1e-9,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 2,
}


def branch(
    years: LagrangianBound,
    cut_generator: CutGenerator,
    incumbent: Incumbent,
    anchors: list[np.ndarray],
    nodes: int,
) -> Iterator[None]:
    """Solve the integer master and price its plans, while it is solved within its nodes and lifts the bound.

    It gets the cuts that are highest at the `anchors`, which each plan found joins.
    """
    investment, least_gap = years.master().investment, 0.7 * incumbent.gap
    anchors += [] if incumbent.fleet is None else [incumbent.fleet]
    while True:
        # While the cuts still misjudge its plans, an exact optimum of the master is not worth its time.
        open_gap = (
            0.05 if incumbent.fleet is None else min(relative_gap(incumbent.cost, incumbent.bound) or 0, 0.05)
        )
        gap, found = max(least_gap, 0.2 * open_gap), []
        master, bound_before, gap_before = years.master(), incumbent.bound, incumbent.cost - incumbent.bound
        solution = solve_matrices(
            master.integer_problem(anchors),
            gap=gap,
            time_limit_s=incumbent.progress.remaining_s,
            start=None if incumbent.fleet is None else master.values(incumbent.fleet),
            options={**_OPTIONS, "mip_max_nodes": nodes},
            on_solution=found.append,
        )
        if solution.infeasible and incumbent.fleet is None:
            incumbent.raise_bound(np.inf)
        if solution.bound is not None:
            incumbent.raise_bound(solution.bound * master.money)
        yield
        if solution.values is None or solution.objective is None or solution.bound is None:
            return
        fleets = [np.round(values[investment.fleet]) + 0.0 for values in [solution.values, *found[-4:]]]
        known = any(np.array_equal(fleets[0], each) for each in anchors[1:])
        for fleet in fleets:
            if investment.allows(fleet):
                incumbent.offer(fleet, investment.cost(fleet) + cut_generator.price(fleet))
            anchors.append(fleet)
            yield
        if solution.objective - solution.bound > max(gap * abs(solution.objective), 1e-6):
            return
        # The master's best plan was priced already, and the gap has not moved: what is left is rounding.
        incumbent.exhausted = known and (
            incumbent.fleet is None or not incumbent.cost - incumbent.bound < 0.9 * gap_before
        )
        yield
        # If the bound stands still, the cuts misjudge many plans. The years' own problems find those sooner.
        if incumbent.bound - bound_before < 0.001 * gap_before < np.inf:
            return
