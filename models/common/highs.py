"""Pyomo models compiled to matrices, and solved by HiGHS.

Going through matrices keeps solves safe on threads, where Pyomo's own solver interfaces deadlock, and
lets a caller change bounds without compiling again.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from ...schemas.errors import RunError

Status = highspy.HighsModelStatus

_STOPPED_EARLY = (
    *(Status.kTimeLimit, Status.kIterationLimit, Status.kSolutionLimit, Status.kInterrupt),
    *(Status.kObjectiveBound, Status.kObjectiveTarget),
)
_ANSWERS = (Status.kOptimal, Status.kInfeasible, Status.kModelEmpty, *_STOPPED_EARLY)
_UNBOUNDED = "The problem is unbounded: its objective can improve without end."
_CURE = "Look for extreme values in the study."


@dataclass
class Matrices:
    """Minimise `cost x + offset` with `row_lower <= matrix x <= row_upper` and `lower <= x <= upper`."""

    cost: np.ndarray
    offset: float
    matrix: sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    integer: np.ndarray


class CompiledModel:
    """A linear Pyomo model with its matrices. A maximised objective is negated there: see `sign`."""

    def __init__(
        self, model: Any, variables: list[Any] | None = None, constraints: list[Any] | None = None
    ) -> None:
        """`variables` and `constraints` give the order of the columns and rows, if not the model's own."""
        self.variables: list[Any] = variables or list(model.component_data_objects(pyo.Var))
        self.constraints: list[Any] = constraints or list(
            model.component_data_objects(pyo.Constraint, active=True)
        )
        self._column_of = {id(variable): index for index, variable in enumerate(self.variables)}
        objective = next(model.component_data_objects(pyo.Objective, active=True), None)
        self.sign = 1 if objective is None or objective.is_minimizing() else -1
        cost, offset = self.linear([0 if objective is None else objective.expr])
        matrix, constants = self.linear([row.body for row in self.constraints])
        row_lower, row_upper = _limits([(row.lb, row.ub) for row in self.constraints])
        lower, upper = _limits([(each.value,) * 2 if each.fixed else each.bounds for each in self.variables])
        self.matrices = Matrices(
            cost=self.sign * cost.toarray()[0],
            offset=self.sign * float(offset[0]),
            matrix=matrix,
            row_lower=row_lower - constants,
            row_upper=row_upper - constants,
            lower=lower,
            upper=upper,
            integer=np.array([each.is_integer() for each in self.variables], dtype=bool),
        )

    def columns(self, variables: Any) -> np.ndarray:
        return np.array([self._column_of[id(variable)] for variable in variables], dtype=np.int32)

    def linear(self, expressions: Sequence[Any]) -> tuple[sparse.csr_array, np.ndarray]:
        """Each expression as a row of coefficients and a constant."""
        values: list[float] = []
        columns: list[int] = []
        starts, constants = [0], []
        for expression in expressions:
            terms: Any = generate_standard_repn(expression, quadratic=False)
            if not terms.is_linear():
                raise ValueError(f"Not linear: {expression}")
            values += terms.linear_coefs
            columns += [self._column_of[id(variable)] for variable in terms.linear_vars]
            starts.append(len(values))
            constants.append(terms.constant)
        shape = (len(expressions), len(self.variables))
        return sparse.csr_array((values, columns, starts), shape, dtype=float), np.array(
            constants, dtype=float
        )

    def assign(self, values: np.ndarray) -> None:
        """Give the Pyomo variables a solution's values, with integers rounded."""
        for variable, value, integer in zip(self.variables, values, self.matrices.integer, strict=True):
            variable.set_value(round(value) if integer else float(value), skip_validation=True)


def _limits(pairs: list[tuple[Any, Any]]) -> tuple[np.ndarray, np.ndarray]:
    lower = np.array([-math.inf if low is None else low for low, _ in pairs], dtype=float)
    return lower, np.array([math.inf if high is None else high for _, high in pairs], dtype=float)


def picker(columns: np.ndarray, column_count: int) -> sparse.csr_array:
    """A matrix with one row for each of the columns, which picks that column."""
    entries = np.ones(columns.size), columns.ravel(), np.arange(columns.size + 1)
    return sparse.csr_array(entries, shape=(columns.size, column_count))


def _checked(name: str) -> Callable[..., highspy.HighsStatus]:
    method = getattr(highspy.Highs, name)

    def call(highs: highspy.Highs, *arguments: Any) -> highspy.HighsStatus:
        status = method(highs, *arguments)
        if status == highspy.HighsStatus.kError:
            raise RunError(f"HiGHS refuses a change of the model ({name}). {_CURE}")
        return status

    return call


class _CheckedHighs(highspy.Highs):
    """HiGHS only returns a status when it refuses a change, and then solves the model without it."""


for _name in (
    *("addCol", "addCols", "addRow", "addRows", "deleteCols", "deleteRows", "changeCoeff"),
    *("changeColCost", "changeColsCost", "changeColBounds", "changeColsBounds", "changeRowBounds"),
    *("changeColIntegrality", "changeColsIntegrality", "changeObjectiveOffset", "setOptionValue"),
):
    setattr(_CheckedHighs, _name, _checked(_name))


def load_highs(problem: Matrices, options: Mapping[str, Any] | None = None) -> highspy.Highs:
    """A silent HiGHS that holds the problem. It has one thread: a process cannot change that count."""
    limits = (problem.row_lower, problem.row_upper, problem.lower, problem.upper)
    coefficients = (problem.cost, problem.matrix.data)
    # HiGHS drops a row with a NaN bound and still says "Optimal".
    if any(np.isnan(each).any() for each in limits) or not all(
        np.isfinite(each).all() for each in coefficients
    ):
        raise RunError(f"The model holds a number that is not finite. {_CURE}")
    highs = _CheckedHighs()
    for name, value in {"output_flag": False, "threads": 1, **(options or {})}.items():
        if highspy.Highs.setOptionValue(highs, name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS refuses the option {name} = {value!r}")
    rows, columns = problem.matrix.shape  # pyright: ignore[reportGeneralTypeIssues]
    status = highs.passModel(
        *(columns, rows, problem.matrix.nnz, int(highspy.MatrixFormat.kRowwise), 1, problem.offset),
        *(problem.cost, problem.lower, problem.upper, problem.row_lower, problem.row_upper),
        *(
            problem.matrix.indptr.astype(np.int32),
            problem.matrix.indices.astype(np.int32),
            np.asarray(problem.matrix.data, dtype=np.float64),
        ),
        problem.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise RunError(f"HiGHS refuses the model. {_CURE}")
    return highs


def run_highs(highs: highspy.Highs, *, may_be_imprecise: bool = False) -> Status:
    """Solve, and return the status: optimal, infeasible, empty, or stopped at a limit. All else is an error.

    A solve that fails is tried once more, from scratch and without presolve. `may_be_imprecise` also admits
    an interior point that misses the tolerances, for a caller whose bound is valid with any duals.
    """
    answers = (*_ANSWERS, Status.kUnknown) if may_be_imprecise else _ANSWERS
    has_failed = highs.run() == highspy.HighsStatus.kError
    if has_failed or highs.getModelStatus() not in answers:
        _, presolve = highs.getOptionValue("presolve")
        highs.clearSolver()
        highs.setOptionValue("presolve", "off")
        has_failed = highs.run() == highspy.HighsStatus.kError
        highs.setOptionValue("presolve", presolve)
    status = highs.getModelStatus()
    if status == Status.kUnbounded:
        raise RunError(f"{_UNBOUNDED} {_CURE}")
    if status == Status.kUnboundedOrInfeasible:
        raise _UnboundedOrInfeasibleError(f"The problem is unbounded or infeasible. {_CURE}")
    if has_failed or status not in answers:
        raise RunError(f"HiGHS could not solve the problem ({highs.modelStatusToString(status)}). {_CURE}")
    return status


class _UnboundedOrInfeasibleError(RunError):
    """HiGHS cannot tell which, as with a MILP whose relaxation is unbounded."""


def run_lp(highs: highspy.Highs) -> bool:
    """Solve to the end, from scratch if the warm start stumbles. False if the LP is infeasible."""
    if highs.run() != highspy.HighsStatus.kError and highs.getModelStatus() == Status.kOptimal:
        return True
    highs.clearSolver()
    status = run_highs(highs)
    if status not in (Status.kOptimal, Status.kInfeasible):
        raise RunError(f"HiGHS could not solve an LP ({highs.modelStatusToString(status)}). {_CURE}")
    return status == Status.kOptimal


def run_feasible_lp(highs: highspy.Highs) -> None:
    """Solve an LP that has a solution by its construction, so that any other answer is an error."""
    if not run_lp(highs):
        raise RunError(f"HiGHS calls an LP infeasible that has a solution. {_CURE}")


@dataclass(frozen=True)
class Solution:
    """What a solve gave. `values` and `objective` are None if it found nothing."""

    values: np.ndarray | None
    objective: float | None
    bound: float | None
    infeasible: bool = False
    """Proven to have no solution."""


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def solve_matrices(
    problem: Matrices,
    *,
    gap: float = 0.0,
    time_limit_s: float = math.inf,
    start: np.ndarray | None = None,
    options: Mapping[str, Any] | None = None,
    on_bounds: Callable[[float | None, float | None], None] | None = None,
    on_solution: Callable[[np.ndarray], None] | None = None,
) -> Solution:
    """Solve an LP or MILP. `on_bounds` hears the objective and bound whenever the search moves either."""
    limits = {"mip_rel_gap": gap, "time_limit": max(float(time_limit_s), 0.0)}
    highs = load_highs(problem, {**limits, **(options or {})})
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), np.asarray(start, dtype=float))
    if on_bounds is not None:
        last = None

        def listen(event: Any) -> None:
            nonlocal last
            bounds = _finite(event.data_out.mip_primal_bound), _finite(event.data_out.mip_dual_bound)
            if bounds != last:
                last = bounds
                on_bounds(*bounds)

        highs.cbMipInterrupt.subscribe(listen)
    if on_solution is not None:
        highs.cbMipImprovingSolution.subscribe(
            lambda event: on_solution(np.array(event.data_out.mip_solution))
        )
    try:
        status = run_highs(highs)
    except _UnboundedOrInfeasibleError:
        # Without costs it cannot be unbounded, so a solution proves that it was.
        if not problem.cost.any():
            raise
        free = replace(problem, cost=np.zeros_like(problem.cost))
        answer = solve_matrices(free, time_limit_s=time_limit_s - highs.getRunTime(), options=options)
        if answer.values is not None:
            raise RunError(f"{_UNBOUNDED} {_CURE}") from None
        return Solution(None, None, None, answer.infeasible)
    info = highs.getInfo()
    if status == Status.kModelEmpty:
        if (problem.row_lower > 0).any() or (problem.row_upper < 0).any():
            return Solution(None, None, None, infeasible=True)
        return Solution(np.zeros(0), problem.offset, problem.offset)
    if status == Status.kInfeasible:
        return Solution(None, None, None, infeasible=True)
    if not info.valid:
        return Solution(None, None, None)
    # The bound reads 0, and the count of nodes -1, if HiGHS stopped before its search began.
    if problem.integer.any() and info.mip_node_count >= 0:
        bound = _finite(info.mip_dual_bound)
    else:
        bound = info.objective_function_value if status == Status.kOptimal else None
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return Solution(None, None, bound)
    return Solution(np.array(highs.getSolution().col_value), info.objective_function_value, bound)


def solve_model(
    model: Any,
    *,
    gap: float = 0.0,
    time_limit_s: float = math.inf,
    warm_start: bool = False,
    options: Mapping[str, Any] | None = None,
    on_bounds: Callable[[float | None, float | None], None] | None = None,
) -> Solution:
    """Solve a Pyomo model and leave the result in its variables, whose values a `warm_start` begins from."""
    compiled = CompiledModel(model)

    def signed(*values: float | None) -> list[float | None]:
        return [None if value is None else compiled.sign * value for value in values]

    solution = solve_matrices(
        compiled.matrices,
        gap=gap,
        time_limit_s=time_limit_s,
        start=np.array([each.value or 0 for each in compiled.variables]) if warm_start else None,
        options=options,
        on_bounds=on_bounds and (lambda objective, bound: on_bounds(*signed(objective, bound))),
    )
    if solution.values is not None:
        compiled.assign(solution.values)
    objective, bound = signed(solution.objective, solution.bound)
    return Solution(solution.values, objective, bound, solution.infeasible)
