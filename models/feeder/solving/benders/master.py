"""The Benders master problem: the investment model, with cuts in place of operation.

    minimise    investment(x) + sum over years y of discount[y] * total[y]
    subject to  total[y] >= (1 - w) * sum over groups g of cost[y, g] + w * cvar[y]
                cost[y, g] >= constant + slopes . x[y]    for each cut, and likewise for cvar and total
                the investment constraints and the feasibility cuts

Here x is the fleet and w the weight on CVaR. The cuts underestimate, so the optimum is a lower bound. A
year's cost columns are its groups' costs, then the policy violation, the CVaR and the total.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ....common.highs import Matrices, load_highs, run_lp
from ...formulation.investment_matrices import Investment
from .cut_generator import CutGenerator
from .cuts import CVAR, FEASIBILITY, SPECIAL_GROUPS, TOTAL, YearCuts

# A cut leaves the LP after this many solves without binding. It returns if it is ever violated.
_MOST_IDLE_SOLVES = 4
# In the master's unit of money. It is above HiGHS's feasibility tolerance, so that noise adds no cut.
_VIOLATION = 1e-6
# Load is shed in bulk where grid assets fall far short. So in one step their total may fall only by this
# share of itself plus this many units, which let a small total reach 0.
_GRID_FALL_SHARE = 0.25
_GRID_FALL_UNITS = 0.3
# Devex pricing and no presolve: each solve starts from the last basis, and takes few pivots.
_OPTIONS = {"presolve": "off", "simplex_dual_edge_weight_strategy": 1}


def cut_rows(cuts: YearCuts, chosen: np.ndarray, money: float) -> tuple[np.ndarray, np.ndarray]:
    """The chosen cuts as rows and lower limits, over a year's fleet and then its cost columns."""
    groups, sites = cuts.groups[chosen], cuts.slopes.shape[1]
    scale = np.where(groups == FEASIBILITY, 1, money)
    rows = np.zeros((len(groups), sites + cuts.group_count + SPECIAL_GROUPS))
    rows[:, :sites] = -cuts.slopes[chosen] / scale[:, None]
    rows[np.arange(len(groups)), sites + groups % (cuts.group_count + SPECIAL_GROUPS)] = 1
    return rows, cuts.constants[chosen] / scale


def year_frame(cuts: YearCuts) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Over a year's cost columns: the row that holds the total above its parts, and the columns' bounds."""
    row = np.full(cuts.group_count + SPECIAL_GROUPS, cuts.cvar_weight - 1.0)
    row[[TOTAL, CVAR, FEASIBILITY]] = 1, -cuts.cvar_weight, 0
    upper = np.full(len(row), np.inf)
    upper[FEASIBILITY] = 0
    return row, -upper, upper


def _frame(investment: Investment, cuts: YearCuts, money: float) -> tuple[Matrices, np.ndarray, np.ndarray]:
    """The master without cuts, and by year the indices of its cost columns and of each asset's total.

    The totals are integer columns, since branching on one settles more than branching on one of many sites
    that are nearly alike.
    """
    base, problem = investment.matrices, investment.problem
    row, lower, upper = year_frame(cuts)
    years, members = sparse.eye_array(problem.years), problem.asset_members
    cost_columns = len(base.cost) + np.arange(problem.years * len(row), dtype=np.int32).reshape(
        problem.years, -1
    )
    totals = (
        cost_columns.max()
        + 1
        + np.arange(problem.years * len(members), dtype=np.int32).reshape(problem.years, -1)
    )
    blocks = [
        [base.matrix, None, None],
        [None, sparse.kron(years, row[None]), None],
        [investment.totals, None, -sparse.eye_array(totals.size)],
    ]
    cost = np.r_[base.cost / money, np.zeros(cost_columns.size + totals.size)]
    cost[cost_columns[:, TOTAL]] = problem.discount
    matrices = Matrices(
        cost=cost,
        offset=base.offset / money,
        matrix=sparse.csr_array(sparse.block_array(blocks)),
        row_lower=np.r_[base.row_lower, np.zeros(problem.years + totals.size)],
        row_upper=np.r_[base.row_upper, np.full(problem.years, np.inf), np.zeros(totals.size)],
        # The totals' bounds are slack, so that they never take a dual from the sites'.
        lower=np.r_[base.lower, np.tile(lower, problem.years), np.full(totals.size, -1.0)],
        upper=np.r_[
            base.upper, np.tile(upper, problem.years), np.tile(members @ problem.max_units + 1, problem.years)
        ],
        integer=np.r_[
            base.integer, np.zeros(cost_columns.size, dtype=bool), np.ones(totals.size, dtype=bool)
        ],
    )
    matrices.matrix.eliminate_zeros()
    return matrices, cost_columns, totals


@dataclass(frozen=True)
class RelaxedSolution:
    """An optimum of the master's LP relaxation. Its fleet may be fractional."""

    objective: float
    fleet: np.ndarray
    duals: np.ndarray
    """Of the investment model's rows."""


class Master:
    """The master's LP relaxation, kept in HiGHS so that each solve starts from the last basis.

    Cuts enter the LP when they are violated, and leave when idle. Costs in the LP are divided by `money`, to
    scale it well.
    """

    def __init__(self, investment: Investment, cuts: list[YearCuts], money: float) -> None:
        self.investment, self.cuts, self.money = investment, cuts, money
        self._frame, self.cost_columns, self._totals = _frame(investment, cuts[0], money)
        relaxed = replace(self._frame, integer=np.zeros_like(self._frame.integer))
        self._highs = load_highs(relaxed, _OPTIONS)
        self._first_cut_row = self._highs.getNumRow()
        self._rows = np.zeros((0, 3), dtype=int)
        """For each cut in the LP: its year, its number there, and the solves since it was last binding."""
        self._values = np.full(len(relaxed.cost), -np.inf)
        self._values[investment.fleet] = investment.problem.existing

    def solve(self) -> RelaxedSolution | None:
        """The optimum over all cuts in the pool, or None if the master is infeasible."""
        self._drop_idle()
        self._add_violated()
        while True:
            if not run_lp(self._highs):
                return None
            solution = self._highs.getSolution()
            self._values = np.array(solution.col_value)
            if not self._add_violated():
                break
        duals = np.array(solution.row_dual)
        binding = duals[self._first_cut_row :] != 0
        self._rows[:, 2] = np.where(binding, 0, self._rows[:, 2] + 1)
        duals = duals[: len(self.investment.matrices.row_lower)] * self.money
        return RelaxedSolution(
            self._highs.getObjectiveValue() * self.money, self._values[self.investment.fleet], duals
        )

    def estimate(self, fleet: np.ndarray) -> float:
        """A fleet's cost according to the cuts, with what it is infeasible by charged as lost load."""
        problem = self.investment.problem
        price = problem.settings.economics.unserved_cost_per_mwh
        costs = [cuts.cost(cuts.heights(units), price) for cuts, units in zip(self.cuts, fleet, strict=True)]
        return self.investment.cost(fleet) + float(problem.discount @ costs)

    def binding_cuts(self) -> list[YearCuts]:
        """By year, the cuts that are binding at the last optimum."""
        rows = self._rows[self._rows[:, 2] == 0]
        return [cuts.only(np.sort(rows[rows[:, 0] == year, 1])) for year, cuts in enumerate(self.cuts)]

    def set_trust_region(self, centre: np.ndarray, radius: float, fixed: np.ndarray | bool = False) -> None:
        """Keep each site within radius x max_units of `centre`, and each `fixed` site at it.

        An asset's total may move only by the Euclidean norm of its sites' ranges, so that they cannot all
        move that far in the same direction.
        """
        problem = self.investment.problem
        reach, members = radius * problem.max_units * np.logical_not(fixed), problem.asset_members
        total, rise = centre @ members.T, np.sqrt(members @ reach**2)
        grid_fall = (_GRID_FALL_SHARE * total + _GRID_FALL_UNITS) * max(1, radius)
        fall = np.where(members @ problem.on_grid, np.minimum(rise, grid_fall), rise)
        ranges = (
            (self.investment.fleet, centre - reach, centre + reach),
            (self._totals, total - fall, total + rise),
        )
        for columns, *limits in ranges:
            bounds = (
                np.clip(each, self._frame.lower[columns], self._frame.upper[columns]).ravel()
                for each in limits
            )
            self._highs.changeColsBounds(columns.size, columns.ravel(), *bounds)

    def integer_problem(self, anchors: list[np.ndarray]) -> Matrices:
        """The integer master, with the cuts in the LP and the highest ones at each of the `anchors`."""
        chosen = []
        for year, cuts in enumerate(self.cuts):
            heights = cuts.constants[:, None] + cuts.slopes @ np.array([fleet[year] for fleet in anchors]).T
            highest = (heights >= cuts.by_group(heights)[cuts.groups]).any(axis=1)
            chosen.append(np.union1d(np.flatnonzero(highest), self._rows[self._rows[:, 0] == year, 1]))
        matrix, lower = self._cut_matrix(chosen)
        return replace(
            self._frame,
            matrix=sparse.csr_array(sparse.vstack([self._frame.matrix, matrix])),
            row_lower=np.r_[self._frame.row_lower, lower],
            row_upper=np.r_[self._frame.row_upper, np.full(len(lower), np.inf)],
        )

    def values(self, fleet: np.ndarray) -> np.ndarray:
        """A fleet as a solution of `integer_problem`."""
        values = np.zeros(len(self._frame.cost))
        values[: len(self.investment.matrices.cost)] = self.investment.values(fleet)
        values[self._totals] = fleet @ self.investment.problem.asset_members.T
        for cuts, columns, units in zip(self.cuts, self.cost_columns, fleet, strict=True):
            heights = cuts.heights(units)
            cost_columns = np.nan_to_num(cuts.by_group(heights), neginf=0)
            cost_columns[[TOTAL, FEASIBILITY]] = cuts.cost(heights), 0
            values[columns] = cost_columns / self.money
        return values

    def _cut_matrix(self, chosen: list[np.ndarray]) -> tuple[sparse.csr_array, np.ndarray]:
        by_year = [
            cut_rows(cuts, numbers, self.money) for cuts, numbers in zip(self.cuts, chosen, strict=True)
        ]
        local = sparse.csr_array(np.vstack([rows for rows, _ in by_year]))
        years = np.repeat(np.repeat(np.arange(len(chosen)), [*map(len, chosen)]), np.diff(local.indptr))
        columns = np.hstack([self.investment.fleet, self.cost_columns])[years, local.indices]
        lower = np.concatenate([lower for _, lower in by_year])
        return sparse.csr_array(
            (local.data, columns, local.indptr), (len(lower), len(self._frame.cost))
        ), lower

    def _add_violated(self) -> bool:
        """Add each group's most violated cut."""
        chosen = []
        for year, cuts in enumerate(self.cuts):
            heights = cuts.heights(self._values[self.investment.fleet[year]])
            scale = np.where(cuts.groups == FEASIBILITY, 1, self.money)
            wanted = heights / scale > self._values[self.cost_columns[year]][cuts.groups] + _VIOLATION
            wanted &= heights >= cuts.by_group(heights)[cuts.groups]
            wanted[self._rows[self._rows[:, 0] == year, 1]] = False
            chosen.append(np.flatnonzero(wanted))
        added = [(year, number, 0) for year, numbers in enumerate(chosen) for number in numbers]
        if added:
            matrix, lower = self._cut_matrix(chosen)
            starts, columns = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
            self._highs.addRows(
                len(lower),
                lower,
                np.full(len(lower), np.inf),
                matrix.nnz,
                starts,
                columns,
                np.asarray(matrix.data, dtype=np.float64),
            )
            self._rows = np.vstack([self._rows, added])
        return bool(added)

    def _drop_idle(self) -> None:
        """Remove the cuts that have long been slack. Only rows whose slack is basic go, to keep the basis."""
        idle = np.flatnonzero(self._rows[:, 2] >= _MOST_IDLE_SOLVES)
        if len(idle):
            _, basic = self._highs.getBasicVariables()  # pyright: ignore[reportAttributeAccessIssue]
            idle = idle[np.isin(-1 - (idle + self._first_cut_row), basic)]
            self._highs.deleteRows(len(idle), (idle + self._first_cut_row).astype(np.int32))
            self._rows = np.delete(self._rows, idle, axis=0)


def rough_bound(investment: Investment, cut_generator: CutGenerator) -> float:
    """A lower bound that needs no search. The cuts where everything is built are nearly flat, so they bound
    the operating cost of any fleet.
    """
    problem = investment.problem
    cut_generator.price(np.tile(problem.max_units, (problem.years, 1)))
    relaxed = Master(investment, cut_generator.cuts, cut_generator.recourse.hours.money_unit(problem)).solve()
    return np.inf if relaxed is None else relaxed.objective
