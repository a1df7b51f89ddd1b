"""What a plan saves against building nothing, against grid assets alone, and against planning on averages."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ....schemas.outcome import Kpi, SolveContext
from ...common.progress import Progress
from ..solving.incumbent import Incumbent
from ..solving.solver import FeederSolver
from ..solving.subproblems.recourse import Recourse
from .tabulation import operating_costs

# The searches for alternatives stop at this gap, or at the study's own if that is wider.
ALTERNATIVE_GAP = 0.003


def value_plan(
    solver: FeederSolver,
    objective: float,
    bound: float | None,
    time_left_s: float,
    report: Callable[[str], None],
) -> tuple[list[Kpi], list[str]]:
    """The savings as KPIs, and notes on those that could not be computed. An evaluated plan has no bound."""
    problem, settings = solver.problem, solver.problem.settings
    report("Pricing the alternative of building nothing")
    # A new Recourse starts each year from the year before. The search's bases belong to a far-off plan.
    kept = solver.period_lp.sites_to_keep(problem.existing)
    recourse = Recourse(solver.period_lp.with_sites(kept), solver.hours, solver.threads)
    nothing = unserved_mwh = forbidden_mwh = 0.0
    for year in range(problem.years):
        dispatch = recourse.dispatch(year, problem.existing[year, kept])
        nothing += problem.discount[year] * sum(operating_costs(dispatch).values())
        unserved_mwh += problem.tree.probability[year] * float(
            dispatch.hour_weights @ dispatch.unused("load")
        )
        forbidden_mwh += problem.tree.probability[year] * float(
            dispatch.hour_weights @ dispatch.unused("firm_active", by_bus=True).clip(min=0).sum(axis=1)
        )
    kpis = [Kpi("saving_vs_nothing", float(nothing - objective), "currency")]
    kpis.append(Kpi("unserved_mwh_without_plan", float(unserved_mwh), "MWh"))
    notes = []
    if unserved_mwh * settings.economics.unserved_cost_per_mwh > nothing > 2 * objective > 0:
        notes.append(
            f"Building nothing would leave {unserved_mwh:,.0f} MWh unserved, so the saving against it is "
            "mostly the price set on unserved energy."
        )
    if forbidden_mwh > 0:
        notes.append(
            f"Building nothing would leave no room for {forbidden_mwh:,.0f} MWh that may not be curtailed. "
            "The saving against it prices that like unserved energy."
        )
    progress = Progress(settings.solver, SolveContext(), paused=True, time_limit_s=time_left_s)
    if settings.valuation.grid_only:
        report("Planning with grid assets alone")
        incumbent = _grid_only(solver, objective, bound, progress)
        if incumbent is None or incumbent.fleet is None or not np.isfinite(incumbent.bound):
            reason = (
                "no such plan is feasible"
                if incumbent and incumbent.bound == np.inf
                else "the time limit left no room for it"
            )
            notes.append(f"There is no comparison with a plan of grid assets alone: {reason}.")
        else:
            best = objective if bound is None else bound
            savings = {
                "": incumbent.cost - objective,
                "_low": min(incumbent.bound, incumbent.cost) - objective,
                "_high": incumbent.cost - best,
            }
            kpis += [
                Kpi(f"saving_vs_grid_only{end}", float(each), "currency") for end, each in savings.items()
            ]
    if settings.valuation.stochastic:
        report("Planning on averages")
        cost = _cost_of_planning_on_averages(solver, progress)
        if bound is None or not np.isfinite(cost):
            notes.append(
                "The value of the stochastic solution is left out: it needs a bound, "
                "and a plan on averages that meets the policies."
            )
        else:
            kpis.append(Kpi("value_of_stochastic_solution_low", max(cost - objective, 0), "currency"))
            kpis.append(Kpi("value_of_stochastic_solution_high", max(cost - bound, 0), "currency"))
    return kpis, notes


def _incumbent(solver: FeederSolver, progress: Progress) -> Incumbent:
    return Incumbent(max(ALTERNATIVE_GAP, solver.problem.settings.solver.gap), progress)


def _grid_only(
    solver: FeederSolver, objective: float, bound: float | None, progress: Progress
) -> Incumbent | None:
    """The search with no new wind, PV or batteries. The cuts found so far still hold for it."""
    problem, incumbent = solver.problem, _incumbent(solver, progress)
    never = np.zeros(problem.years)
    sites = [
        site if site.asset.is_grid_equipment else replace(site, least_built=never, may_build=never > 0)
        for site in problem.sites
    ]
    if bound is not None and all(one is other for one, other in zip(sites, problem.sites, strict=True)):
        incumbent.offer(problem.existing, objective)
        incumbent.raise_bound(bound)
        return incumbent
    if incumbent.out_of_time():
        return None
    with progress.running():
        solver.search(incumbent, [], narrowed=replace(problem, sites=sites))
    return incumbent


def _cost_of_planning_on_averages(solver: FeederSolver, progress: Progress) -> float:
    """The expected cost of the expected-value solution (EEV): the plan for one mean hour or day, priced on
    all scenarios. Less the stochastic optimum, it is the value of the stochastic solution.
    """
    incumbent = Incumbent(solver.problem.settings.solver.gap, progress)
    with progress.running():
        FeederSolver(
            solver.period_lp, solver.hours.merged([np.arange(len(solver.hours))]), solver.threads
        ).search(incumbent, [])
    if incumbent.fleet is None:
        return np.inf
    investment = solver.investment.cost(incumbent.fleet) if solver.problem.sites else 0
    return investment + solver.cut_generator.price(incumbent.fleet)
