"""Branch and bound on the integer master. It is slow on large studies, but can close any gap."""

from collections.abc import Iterator

import numpy as np

from .....schemas.outcome import relative_gap
from ....common.highs import solve_matrices
from ..incumbent import Incumbent
from .cut_generator import CutGenerator
from .lagrangian_bound import LagrangianBound

# The master is solved to this share of the requested gap. The rest allows for the cuts' error at its optimum.
_REQUESTED_GAP_SHARE = 0.7
# While the cuts still misjudge its plans, an exact optimum is not worth its time. So the master is solved
# only to this share of the open gap, which counts as at most _WIDEST_OPEN_GAP.
_OPEN_GAP_SHARE = 0.2
_WIDEST_OPEN_GAP = 0.05
# Besides the optimum, HiGHS's last few solutions are priced: they give cuts nearby, and may be truly cheaper.
_EXTRA_PLANS = 4
# HiGHS's default absolute gap. A wider one means that it stopped at its node or time limit.
_ABSOLUTE_GAP = 1e-6
# A round has made progress if it leaves less than this share of the gap.
_PROGRESS_SHARE = 0.9
# If the bound rises by less than this share of the gap, the cuts misjudge many plans. The Lagrangian bound
# finds those sooner, so branching hands back to it.
_STALLED_SHARE = 0.001
# Cuts are steep where load is shed, so a unit must be very nearly whole. The rest makes nodes cheap.
_OPTIONS = {
    "mip_feasibility_tolerance": 1e-9,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 2,
}


def branch(
    lagrangian: LagrangianBound,
    cut_generator: CutGenerator,
    incumbent: Incumbent,
    anchors: list[np.ndarray],
    nodes: int,
) -> Iterator[None]:
    """Solve the integer master, price its plans to get new cuts, and repeat.

    It ends when a solve needs more than `nodes` nodes or the bound stalls. To stay small, the master gets
    only the cuts of the LP and those that are highest at the `anchors`: fleets near which the optimum is
    expected. Each plan found is appended to them.
    """
    investment = lagrangian.master().investment
    anchors += [] if incumbent.fleet is None else [incumbent.fleet]
    while True:
        gap, found = _master_gap(incumbent), []
        master, bound_before, gap_before = (
            lagrangian.master(),
            incumbent.bound,
            incumbent.cost - incumbent.bound,
        )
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
        fleets = [
            np.round(values[investment.fleet]) + 0.0 for values in [solution.values, *found[-_EXTRA_PLANS:]]
        ]
        was_priced = any(np.array_equal(fleets[0], each) for each in anchors[1:])
        for fleet in fleets:
            if investment.allows(fleet):
                incumbent.offer(fleet, investment.cost(fleet) + cut_generator.price(fleet))
            anchors.append(fleet)
            yield
        if solution.objective - solution.bound > max(gap * abs(solution.objective), _ABSOLUTE_GAP):
            return
        # The master's best plan was priced already, and the gap has not moved: the rest is numerical error.
        incumbent.exhausted = was_priced and (
            incumbent.fleet is None or not incumbent.cost - incumbent.bound < _PROGRESS_SHARE * gap_before
        )
        yield
        if incumbent.bound - bound_before < _STALLED_SHARE * gap_before < np.inf:
            return


def _master_gap(incumbent: Incumbent) -> float:
    """The relative gap to which the next integer master is solved."""
    open_gap = _WIDEST_OPEN_GAP
    if incumbent.fleet is not None:
        open_gap = min(relative_gap(incumbent.cost, incumbent.bound) or 0, open_gap)
    return max(_REQUESTED_GAP_SHARE * incumbent.gap, _OPEN_GAP_SHARE * open_gap)
