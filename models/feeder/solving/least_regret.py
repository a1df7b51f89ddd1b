"""The plan whose worst regret is least. Its regret in a future is what it costs there, less the best plan for
that future alone.

For any weights on the futures, the least weighted regret is a lower bound, and finding it is the usual
problem with other probabilities. So a few such searches come first, with the weights of a game between the
plans found and the futures. The integer master, with the worst regret as its objective, then closes what is
left.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...common.highs import Matrices, solve_matrices
from ..formulation.investment_matrices import Investment
from .benders.cuts import TOTAL
from .benders.master import Master
from .foresight import NewIncumbent, reweighted
from .solver import FeederSolver

_WEIGHTED_SEARCHES = 4
# Every future keeps this share of the weight between them, so that a plan is sensible also where it is not
# worst.
_LEAST_WEIGHT = 0.02
_MASTER_ROUNDS = 30
# Nodes x years x sites for each integer master.
_NODE_WORK = 2_000_000


class LeastRegret:
    """`fleet` is the best plan so far, `worst` its worst regret, and `bound` the least that any plan can
    have.
    """

    def __init__(
        self, solver: FeederSolver, best_costs: np.ndarray, fleet: np.ndarray, tolerance: float
    ) -> None:
        """`best_costs` are by leaf. The search ends when `worst` is within `tolerance`, in money, of
        `bound`.
        """
        self._solver, self._best_costs, self._tolerance = solver, best_costs, tolerance
        self._investment, tree = Investment(solver.problem), solver.problem.tree
        self._paths = tree.lineage[tree.leaves] * solver.problem.present_value
        self._leaf_probability = tree.probability[tree.leaves]
        self._plans: list[np.ndarray] = []
        self._regrets: list[np.ndarray] = []
        self.fleet, self.worst, self.bound = fleet, np.inf, -np.inf
        self.expected_cost = np.inf
        self._offer(fleet)

    def search(self, new_incumbent: NewIncumbent) -> None:
        years = np.arange(self._solver.problem.years)
        for _ in range(_WEIGHTED_SEARCHES):
            incumbent, weights = new_incumbent(), self._hardest_weights()
            if self._is_proven or incumbent.out_of_time():
                break
            variant = self._solver.variant(reweighted(self._solver.problem, weights), years)
            variant.search(incumbent, [self.fleet], keeps_start=False)
            self.bound = max(self.bound, incumbent.bound - float(weights @ self._best_costs))
            if incumbent.fleet is None or not self._offer(incumbent.fleet):
                break
        # Once the worst regret is settled, the expected cost chooses among the plans that are no worse.
        for minimises_regret in (True, False):
            for _ in range(_MASTER_ROUNDS):
                incumbent = new_incumbent()
                if (minimises_regret and self._is_proven) or incumbent.out_of_time():
                    break
                if not self._solve_master(minimises_regret, incumbent.progress.remaining_s):
                    break

    @property
    def _is_proven(self) -> bool:
        return self.worst - self.bound <= self._tolerance

    def _offer(self, fleet: np.ndarray) -> bool:
        """Price a plan, and keep it if it is better. False if it was known already."""
        if any(np.array_equal(fleet, each) for each in self._plans):
            return False
        self._plans.append(fleet)
        yearly = self._investment.costs_by_year(fleet) + self._solver.cut_generator.price_by_year(fleet)
        if np.isfinite(yearly).all():
            costs = self._paths @ yearly
            self._regrets.append(costs - self._best_costs)
            worst, expected = float(self._regrets[-1].max()), float(self._leaf_probability @ costs)
            rounding = 1e-9 * abs(expected)
            if worst < self.worst - rounding or (
                worst <= self.worst + rounding and expected < self.expected_cost
            ):
                self.fleet, self.worst, self.expected_cost = fleet, worst, expected
        return True

    def _hardest_weights(self) -> np.ndarray:
        """The weights under which the best of the known plans has the most regret."""
        regrets = np.array(self._regrets)
        count, scale = regrets.shape[1], max(float(np.abs(regrets).max()), 1)
        game = Matrices(
            cost=np.r_[np.zeros(count), -1],
            offset=0,
            matrix=sparse.csr_array(
                np.block([[regrets / scale, -np.ones((len(regrets), 1))], [np.ones(count), 0]])
            ),
            row_lower=np.r_[np.zeros(len(regrets)), 1],
            row_upper=np.r_[np.full(len(regrets), np.inf), 1],
            lower=np.r_[np.full(count, _LEAST_WEIGHT / count), -1],
            upper=np.ones(count + 1),
            integer=np.zeros(count + 1, dtype=bool),
        )
        weights = solve_matrices(game).values
        assert weights is not None
        return weights[:count]

    def _solve_master(self, minimises_regret: bool, time_left_s: float) -> bool:
        """Whether it found a new plan. Its last column is the worst regret."""
        investment, money = self._investment, self._solver.hours.money_unit(self._solver.problem)
        master = Master(investment, self._solver.cut_generator.cuts, money)
        if master.solve() is None:
            return False
        base, (yearly, constants) = master.integer_problem(self._plans), investment.yearly_costs
        rows = np.zeros((len(self._paths), len(base.cost)))
        rows[:, : len(investment.matrices.cost)] = self._paths @ yearly / money
        rows[:, master.cost_columns[:, TOTAL]] = self._paths
        problem = replace(
            base,
            cost=np.r_[base.cost * (not minimises_regret), minimises_regret],
            offset=0,
            matrix=sparse.csr_array(
                sparse.block_array([[base.matrix, None], [rows, -np.ones((len(rows), 1))]])
            ),
            row_lower=np.r_[base.row_lower, np.full(len(rows), -np.inf)],
            row_upper=np.r_[base.row_upper, (self._best_costs - self._paths @ constants) / money],
            lower=np.r_[base.lower, -np.inf],
            upper=np.r_[base.upper, self.worst / money + 1e-6],
            integer=np.r_[base.integer, False],
        )
        options = {
            "mip_abs_gap": self._tolerance / money / 2,
            "mip_max_nodes": max(_NODE_WORK // investment.fleet.size, 1),
        }
        solution = solve_matrices(problem, time_limit_s=time_left_s, options=options)
        if minimises_regret and solution.bound is not None:
            self.bound = max(self.bound, min(solution.bound * money, self.worst))
        if solution.values is None:
            return False
        fleet = np.round(solution.values[investment.fleet]) + 0.0
        return investment.allows(fleet) and self._offer(fleet)
