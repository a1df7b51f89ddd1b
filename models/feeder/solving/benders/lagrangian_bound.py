"""A better bound than the relaxation's, from small integer problems: one for each year.

The rows that tie the years together are priced at the relaxation's duals. Each year's bound then holds
for every fleet of whole units, so it is a cut, and the master adds up all the years' gains.
"""

import numpy as np
from scipy import sparse

from ....common.highs import Matrices, load_highs, run_lp, solve_matrices
from ....common.progress import Progress
from ..threads import in_threads
from .cuts import TOTAL
from .master import Master, RelaxedSolution, cut_rows, year_frame

# A price moves by at most this share in one round.
_PRICE_STEP = 0.05
# These problems are solved for their bound, so the search for solutions is kept short.
_OPTIONS = {
    "presolve": "off",
    "mip_max_nodes": 200,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
}


class LagrangianBound:
    """Keeps a master of its own, since its cuts would mislead the relaxation, where units may be split."""

    def __init__(self, plain: Master, progress: Progress, threads: int) -> None:
        self._plain, self._progress, self._threads = plain, progress, threads
        self._master = Master(plain.investment, [cuts.only(np.arange(0)) for cuts in plain.cuts], plain.money)
        self._copied = [0] * len(plain.cuts)
        self._priced_at: RelaxedSolution | None = None
        self.relaxed: RelaxedSolution | None = None
        self.fleets: list[np.ndarray] = []
        """From each round, the years' own optima. They need not form a plan."""

    def master(self) -> Master:
        """With all the cuts found so far."""
        for year, (cuts, own) in enumerate(zip(self._plain.cuts, self._master.cuts, strict=True)):
            new = cuts.only(np.arange(self._copied[year], len(cuts.groups)))
            own.add(new.groups, np.column_stack([new.slopes, new.constants]), new.origins)
            self._copied[year] = len(cuts.groups)
        return self._master

    def tighten(self, plain: RelaxedSolution, whole: np.ndarray) -> float:
        """Add a cut for each year, and give the bound. Assets' totals and the sites in `whole` are whole."""
        master = self.master()
        investment, problem = master.investment, master.investment.problem
        start = self.relaxed if self.relaxed is not None and plain is self._priced_at else plain
        tying = np.where(investment.rule_years < 0, start.duals, 0)
        prices = (investment.matrices.cost - tying @ investment.matrices.matrix)[investment.fleet]
        if start is not plain:
            prices = _better_prices(master, prices, np.array(self.fleets[-20:]))
        prices /= problem.discount[:, None]

        def solve(year: int) -> np.ndarray:
            matrices = _year_problem(master, year, prices[year], whole)
            solution = solve_matrices(
                matrices, gap=1e-6, time_limit_s=self._progress.remaining_s, options=_OPTIONS
            )
            units = plain.fleet[year] if solution.values is None else solution.values[: len(problem.sites)]
            if solution.bound is not None:
                master.cuts[year].add(TOTAL, np.append(-prices[year], solution.bound * master.money), units)
            return units

        self.fleets.append(np.array(in_threads(solve, range(problem.years), self._threads)))
        self._priced_at, self.relaxed = plain, master.solve()
        return np.inf if self.relaxed is None else self.relaxed.objective


def _better_prices(master: Master, prices: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Shift each asset's prices by the duals of mixing the years' known fleets into a plan (Dantzig-Wolfe).

    The master's own duals would only repeat the cuts that it already has.
    """
    investment, problem, base = master.investment, master.investment.problem, master.investment.matrices
    members, years = problem.asset_members, sparse.eye_array(problem.years)
    costs = [
        factor * cuts.cost(cuts.constants[:, None] + cuts.slopes @ known[:, year].T)
        + known[:, year] @ prices[year]
        for year, (factor, cuts) in enumerate(zip(problem.discount, master.cuts, strict=True))
    ]
    own_cost = base.cost.copy()
    own_cost[investment.fleet] -= prices
    reach = (_PRICE_STEP * np.abs(investment.cost_by_fleet) @ members.T / members.sum(axis=1)).ravel()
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
    run_lp(highs)
    shifts = np.reshape(highs.getSolution().row_dual[-len(reach) :], (problem.years, -1))
    return prices + master.money * shifts @ members


def _year_problem(master: Master, year: int, prices: np.ndarray, whole: np.ndarray) -> Matrices:
    """Columns: the fleet, the costs that the cuts bound, and each asset's total."""
    problem, cuts = master.investment.problem, master.cuts[year]
    sites, totals = len(problem.sites), problem.asset_members
    whole_row, lower, upper = year_frame(cuts)
    rows, constants = cut_rows(cuts, np.arange(len(cuts.groups)), master.money)
    rules, limits = master.investment.year_rules(year)
    matrix = sparse.block_array(
        [
            [rows[:, :sites], rows[:, sites:], None],
            [None, whole_row[None], None],
            [rules, None, None],
            [totals, None, -sparse.eye_array(len(totals))],
        ]
    )
    cost = np.zeros(len(whole_row))
    cost[TOTAL] = 1
    return Matrices(
        cost=np.r_[prices / master.money, cost, np.zeros(len(totals))],
        offset=0,
        matrix=sparse.csr_array(matrix),
        row_lower=np.r_[constants, 0, np.full(len(limits), -np.inf), np.zeros(len(totals))],
        row_upper=np.r_[np.full(len(constants) + 1, np.inf), limits, np.zeros(len(totals))],
        lower=np.r_[problem.existing[year], lower, np.zeros(len(totals))],
        upper=np.r_[problem.max_units, upper, totals @ problem.max_units],
        integer=np.r_[whole, np.zeros(len(lower), dtype=bool), np.ones(len(totals), dtype=bool)],
    )
