"""A better bound than the relaxation's, from small integer problems: one for each year.

The rows that tie the years together are priced at the relaxation's duals. Each year's bound then holds
for every fleet of whole units, so it is a cut, and the master adds up all the years' gains.
"""


import numpy as np
from scipy import sparse

from ...highs import Matrices, solve_matrices
from .cuts import WHOLE
from .master import Master, Relaxed, cut_rows, year_frame
from .operator import in_threads
from .tracker import Clock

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


def tighten_years(
    master: Master, relaxed: Relaxed, *, by_site: bool, clock: Clock, threads: int
) -> np.ndarray:
    """Add one cut for each year, and give the fleets at which they are tight, which need not form a plan.

    Only each asset's total is whole, unless `by_site`.
    """
    investment, problem = master.investment, master.investment.problem
    tying = np.where(investment.rule_years < 0, relaxed.duals, 0)
    prices = (investment.matrices.cost - tying @ investment.matrices.matrix)[investment.fleet]
    prices /= problem.discount[:, None]

    def solve(year: int) -> np.ndarray:
        matrices = _year_problem(master, year, prices[year], by_site)
        solution = solve_matrices(matrices, gap=1e-6, time_limit_s=clock.left_s, options=_OPTIONS)
        units = relaxed.fleet[year] if solution.values is None else solution.values[: len(problem.sites)]
        if solution.bound is not None:
            master.cuts[year].add(WHOLE, np.append(-prices[year], solution.bound * master.money), units)
        return units

    return np.array(in_threads(solve, range(problem.years), threads))


def _year_problem(master: Master, year: int, prices: np.ndarray, by_site: bool) -> Matrices:
    """Columns: the fleet, the costs that the cuts bound, and each asset's total."""
    problem, cuts = master.investment.problem, master.cuts[year]
    sites, assets = len(problem.sites), list(problem.sites_by_asset.values())
    whole_row, lower, upper = year_frame(cuts)
    rows, constants = cut_rows(cuts, np.arange(len(cuts.groups)), master.money)
    rules, limits = master.investment.year_rules(year)
    totals = np.array([np.isin(np.arange(sites), members) for members in assets], dtype=float)
    matrix = sparse.block_array(
        [
            [rows[:, :sites], rows[:, sites:], None],
            [None, whole_row[None], None],
            [rules, None, None],
            [totals, None, -sparse.eye_array(len(assets))],
        ]
    )
    cost = np.zeros(len(whole_row))
    cost[WHOLE] = 1
    return Matrices(
        cost=np.r_[prices / master.money, cost, np.zeros(len(assets))],
        offset=0,
        matrix=sparse.csr_array(matrix),
        row_lower=np.r_[constants, 0, np.full(len(limits), -np.inf), np.zeros(len(assets))],
        row_upper=np.r_[np.full(len(constants) + 1, np.inf), limits, np.zeros(len(assets))],
        lower=np.r_[problem.existing[year], lower, np.zeros(len(assets))],
        upper=np.r_[problem.max_units, upper, totals @ problem.max_units],
        integer=np.r_[
            np.full(sites, by_site), np.zeros(len(lower), dtype=bool), np.ones(len(assets), dtype=bool)
        ],
    )
