"""A Lagrangian bound, which is tighter than the LP relaxation's because it respects integrality.

The constraints that link the years are dualised, with multipliers m from the relaxation's duals. The master
then separates into one small MILP for each year y, with Q[y] approximated by its Benders cuts:

    L[y] = minimum over integer fleets x of  Q[y](x) + m[y] . x

So Q[y](x) >= L[y] - m[y] . x for every integer fleet. With these Lagrangian cuts, the LP master's optimum is
the bound.
"""

import numpy as np
from scipy import sparse

from .....schemas.errors import RunError
from ....common.highs import Matrices, load_highs, run_lp, solve_matrices
from ....common.progress import Progress
from ..threads import in_threads
from .cuts import TOTAL
from .master import Master, RelaxedSolution, cut_rows, year_frame

# A multiplier moves by at most this share of a unit's cost in one round, which keeps it from oscillating.
_MULTIPLIER_STEP = 0.05
# The update looks at the optima of this many rounds, which keeps its LP small.
_ROUNDS_KEPT = 20
# The yearly MILPs' gaps are lost to the bound, so they are a small share of the search's.
_YEAR_GAP_SHARE = 0.02
# These problems are solved for their bound, so the search for solutions is kept short. They are small and
# dense, so more nodes cost less than strong branching and HiGHS's own cuts do.
_OPTIONS = {
    "presolve": "off",
    "mip_max_nodes": 200,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    "mip_lp_age_limit": 3,
    "mip_pool_soft_limit": 1,
}


class LagrangianBound:
    """It keeps masters of its own, since its cuts hold only for integer fleets and would mislead the trust
    region, which visits fractional ones.
    """

    def __init__(self, benders_master: Master, progress: Progress, threads: int) -> None:
        self._benders_master, self._progress, self._threads = benders_master, progress, threads
        self._own_master, self._joint_master = (
            Master(
                benders_master.investment,
                [cuts.only(np.arange(0)) for cuts in benders_master.cuts],
                benders_master.money,
            )
            for _ in range(2)
        )
        self._copied = [0] * len(benders_master.cuts)
        self._joint_optimum: RelaxedSolution | None = None
        self.fleets: list[np.ndarray] = []
        """From each round, the optima of the yearly MILPs. Together they need not be a feasible plan."""

    def master(self) -> Master:
        """The master with the Lagrangian cuts, and with all Benders cuts found so far."""
        for year, (cuts, own) in enumerate(
            zip(self._benders_master.cuts, self._joint_master.cuts, strict=True)
        ):
            new = cuts.only(np.arange(self._copied[year], len(cuts.groups)))
            own.add(new.groups, np.column_stack([new.slopes, new.constants]), new.origins)
            self._copied[year] = len(cuts.groups)
        return self._joint_master

    def multipliers(self, relaxation: RelaxedSolution | None) -> np.ndarray:
        """By year and site, from a relaxation's duals. With none, they are just what a unit costs."""
        investment = self._benders_master.investment
        if relaxation is None:
            return investment.cost_by_fleet
        linking_duals = np.where(investment.rule_years < 0, relaxation.duals, 0)
        return (investment.matrices.cost - linking_duals @ investment.matrices.matrix)[investment.fleet]

    def better_multipliers(self) -> np.ndarray | None:
        """From the optima of the last rounds. None unless the last round was a thorough one."""
        if self._joint_optimum is None:
            return None
        known = np.array(self.fleets[-_ROUNDS_KEPT:])
        return _better_multipliers(self.master(), self.multipliers(self._joint_optimum), known)

    def tighten(
        self, multipliers: np.ndarray, integer_sites: np.ndarray, gap: float, *, is_thorough: bool
    ) -> float:
        """Solve the yearly MILPs, add a Lagrangian cut for each, and return the new bound.

        Each asset's total is integer in them, and so are the units at `integer_sites`. A thorough round takes
        the bound from these cuts and the Benders cuts together, which is a much larger LP.
        """
        master = self.master()
        problem = master.investment.problem
        multipliers = multipliers / problem.discount[:, None]

        def solve(year: int) -> np.ndarray:
            matrices = _year_problem(master, year, multipliers[year], integer_sites)
            solution = solve_matrices(
                matrices, gap=_YEAR_GAP_SHARE * gap, time_limit_s=self._progress.remaining_s, options=_OPTIONS
            )
            units = (
                problem.existing[year] if solution.values is None else solution.values[: len(problem.sites)]
            )
            if solution.bound is not None:
                for each in (master, self._own_master):
                    each.cuts[year].add(
                        TOTAL, np.append(-multipliers[year], solution.bound * master.money), units
                    )
            return units

        self.fleets.append(np.array(in_threads(solve, range(problem.years), self._threads)))
        is_thorough |= not all(len(cuts.groups) for cuts in self._own_master.cuts)
        optimum = (master if is_thorough else self._own_master).solve()
        self._joint_optimum = optimum if is_thorough else None
        return np.inf if optimum is None else optimum.objective


def _better_multipliers(master: Master, multipliers: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Update the multipliers by one box-step of Dantzig-Wolfe decomposition.

    An LP mixes each year's `known` optima so that the assets' totals form a feasible plan. Its duals on those
    totals shift the multipliers. The master's own duals would only repeat the cuts that it has.
    """
    investment, problem, base = master.investment, master.investment.problem, master.investment.matrices
    members, years = problem.asset_members, sparse.eye_array(problem.years)
    costs = [
        factor * cuts.cost(cuts.constants[:, None] + cuts.slopes @ known[:, year].T)
        + known[:, year] @ multipliers[year]
        for year, (factor, cuts) in enumerate(zip(problem.discount, master.cuts, strict=True))
    ]
    own_cost = base.cost.copy()
    own_cost[investment.fleet] -= multipliers
    reach = (_MULTIPLIER_STEP * np.abs(investment.cost_by_fleet) @ members.T / members.sum(axis=1)).ravel()
    mixed = sparse.block_diag([sparse.csr_array(members @ known[:, year].T) for year in range(problem.years)])
    one_each, slack = sparse.kron(years, np.ones((1, len(known)))), sparse.eye_array(len(reach))
    added = problem.years * len(known) + 2 * len(reach)
    equal = np.r_[np.ones(problem.years), np.zeros(len(reach))]
    blocks = [
        [base.matrix, None, None, None],
        [None, one_each, None, None],
        [investment.totals, -mixed, -slack, slack],
    ]
    highs = load_highs(
        Matrices(
            cost=np.r_[own_cost, *costs, reach, reach] / master.money,
            offset=0,
            matrix=sparse.csr_array(sparse.block_array(blocks)),
            row_lower=np.r_[base.row_lower, equal],
            row_upper=np.r_[base.row_upper, equal],
            lower=np.r_[base.lower, np.zeros(added)],
            upper=np.r_[base.upper, np.full(added, np.inf)],
            integer=np.zeros(len(base.cost) + added, dtype=bool),
        )
    )
    if not run_lp(highs):
        raise RunError(
            "HiGHS found no mix of plans where the investment model has one. Look for extreme values."
        )
    shifts = np.reshape(highs.getSolution().row_dual[-len(reach) :], (problem.years, -1))
    return multipliers + master.money * shifts @ members


def _year_problem(master: Master, year: int, multipliers: np.ndarray, integer_sites: np.ndarray) -> Matrices:
    """One year's MILP. Its columns are the fleet, the costs that the cuts bound, and each asset's total."""
    problem, cuts = master.investment.problem, master.cuts[year]
    sites, totals = len(problem.sites), problem.asset_members
    total_row, lower, upper = year_frame(cuts)
    rows, constants = cut_rows(cuts, np.arange(len(cuts.groups)), master.money)
    rules, limits = master.investment.year_rules(year)
    matrix = sparse.block_array(
        [
            [rows[:, :sites], rows[:, sites:], None],
            [None, total_row[None], None],
            [rules, None, None],
            [totals, None, -sparse.eye_array(len(totals))],
        ]
    )
    cost = np.zeros(len(total_row))
    cost[TOTAL] = 1
    return Matrices(
        cost=np.r_[multipliers / master.money, cost, np.zeros(len(totals))],
        offset=0,
        matrix=sparse.csr_array(matrix),
        row_lower=np.r_[constants, 0, np.full(len(limits), -np.inf), np.zeros(len(totals))],
        row_upper=np.r_[np.full(len(constants) + 1, np.inf), limits, np.zeros(len(totals))],
        lower=np.r_[problem.existing[year], lower, np.zeros(len(totals))],
        upper=np.r_[problem.max_units, upper, totals @ problem.max_units],
        integer=np.r_[integer_sites, np.zeros(len(lower), dtype=bool), np.ones(len(totals), dtype=bool)],
    )
