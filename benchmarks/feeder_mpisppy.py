"""mpi-sppy's L-shaped method beside ours and the extensive form, on a reduced case A.

    uv run --with mpi-sppy --with mpi4py --with mpich python benchmarks/feeder_mpisppy.py

All three get the same matrices. mpi-sppy runs as one process, with HiGHS, and is stopped at the time limit.
"""

import argparse
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from mpisppy.opt.lshaped import LShapedMethod
from mpisppy.utils import sputils
from studies import ROOT, load_study

from nightplan.models.common.progress import Progress
from nightplan.models.feeder.formulation.calibration import Calibration
from nightplan.models.feeder.formulation.investment_matrices import Investment
from nightplan.models.feeder.formulation.whole_problem import state_whole_problem
from nightplan.models.feeder.inputs.hours import OperatingPeriods
from nightplan.models.feeder.inputs.problem import build_problem
from nightplan.models.feeder.kind import KIND
from nightplan.models.feeder.solving.extensive import solve_extensive
from nightplan.models.feeder.solving.incumbent import Incumbent
from nightplan.models.feeder.solving.solver import FeederSolver
from nightplan.schemas.outcome import SolveContext


def l_shaped(solver: FeederSolver, investment: Investment, incumbent: Incumbent) -> None:
    hours, money = solver.hours, solver.hours.money_unit(solver.problem)

    def scenario(name: str) -> Any:
        alone = hours.take(np.array([int(name)]))
        whole_year = replace(alone, weight_h=hours.weight_h.sum(keepdims=True))
        model = state_whole_problem(solver.problem, whole_year, solver.period_lp.calibration)
        model.present_cost.expr /= money
        model.first = pyo.Expression(expr=model.investment_cost / money)
        sputils.attach_root_node(model, model.first, [*model.built.values(), *model.in_service.values()])
        model._mpisppy_probability = float(alone.weight_h[0] / hours.weight_h.sum())
        return model

    class Watch:
        """Prices each of the master's plans, since the method itself keeps only a bound."""

        def __init__(self, method: Any, *_: object) -> None:
            self.method = method

        def convergence_value(self) -> None:
            values = np.array([variable.value for variable in self.method.root_vars])
            fleet = np.round(values[investment.fleet])
            incumbent.offer(fleet, investment.cost(fleet) + solver.cut_generator.price(fleet))
            incumbent.raise_bound(self.method._LShaped_bound * money)

        def is_converged(self) -> bool:
            return incumbent.finished

    names = [str(number) for number in range(len(hours))]
    options = {"root_solver": "highs", "sp_solver": "highs", "max_iter": 10_000, "verbose": False}
    method = LShapedMethod(options | {"valid_eta_lb": dict.fromkeys(names, 0)}, names, scenario)
    method.lshaped_algorithm(Watch)
    Watch(method).convergence_value()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--years", type=int, default=3)
    parser.add_argument("--time-limit-s", type=float, default=120)
    arguments = parser.parse_args()
    study = load_study(ROOT / "examples/paper/case-a.toml", [f"horizon.years={arguments.years}"])
    problem, scenarios = build_problem(study), KIND.make_scenarios(study)["scenarios"]
    blocks = [np.flatnonzero(scenarios["block"] == block) for block in scenarios["block"].unique().sort()]
    hours = OperatingPeriods.of(scenarios, study.settings).merged(blocks)
    methods = {
        "decomposition": lambda solver, incumbent: solver.search(incumbent, []),
        "extensive form": lambda solver, incumbent: solve_extensive(
            Investment(problem), solver.cut_generator, incumbent, []
        ),
        "mpi-sppy": lambda solver, incumbent: l_shaped(solver, Investment(problem), incumbent),
    }
    for name, search in methods.items():
        progress = Progress(study.settings.solver, SolveContext(), time_limit_s=arguments.time_limit_s)
        incumbent = Incumbent(0.001, progress)
        search(FeederSolver.of(problem, hours, Calibration.none(problem), 1), incumbent)
        seconds, gap = progress.seconds, 1 - incumbent.bound / incumbent.cost
        print(
            f"| {name} | {seconds:.1f} s | {incumbent.cost:,.0f} | {incumbent.bound:,.0f} | {gap:.3%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
