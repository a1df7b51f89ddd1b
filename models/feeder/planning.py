"""From a study to its outcome: solve or price a plan, and value it against the alternatives."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from ...schemas.errors import refuse
from ...schemas.outcome import Kpi, Outcome, SolveContext, proven_status
from ...schemas.study import Study
from .formulation.prices import reactive_price
from .formulation.published import convention_notes
from .inputs.loads import load_notes
from .inputs.network_building import network_notes
from .inputs.plans import Ledger, keep_ledger, plan_frame, read_plan
from .inputs.problem import Problem, build_problem
from .inputs.scenarios import make_scenarios, scenario_results
from .inputs.settings import FeederSettings
from .results.futures import futures_kpis, futures_table, leaf_costs, published
from .results.orders import orders_table
from .results.peak_paths import peak_paths
from .results.summary import describe
from .results.tabulation import result_kpis, result_tables
from .results.valuation import value_plan
from .rounds import Budget, Round, Rounds
from .solving.benders.warm_start import WarmStart
from .solving.foresight import Foresight, plan_with_foresight, without_adapting
from .solving.incumbent import Incumbent
from .solving.screening import promising_sites

FeederStudy = Study[FeederSettings]

# The LPs' own tolerance. A bound further above the objective than this share is left for `verify` to refuse.
_BOUND_TOLERANCE = 1e-7
# Pricing deferrals may take this share of the time that is left, so that the comparisons get their turn.
_DEFERRAL_TIME_SHARE = 0.3


# The products here are small, and BLAS threads would only spin beside the solver's own.
@threadpool_limits.wrap(limits=1)
def plan_feeder(study: FeederStudy, context: SolveContext) -> Outcome:
    """Find the plan of least present cost.

    Storage needs whole days as scenarios, which are coarser than single hours. So if no storage is built, the
    study is planned again without it, and merely offering it changes nothing.
    """
    budget = Budget(study.settings, context)
    found = _search(study, context, budget)
    if isinstance(found, Outcome):
        return found
    notes = []
    if (hourly := _without_idle_storage(study, found.problem, found.fleet)) is not None:
        if budget.left_s > found.seconds and isinstance(again := _search(hourly, context, budget), Round):
            # The proof that no storage pays is only as good as the first search's gap.
            found = replace(again, bound=min(again.bound, again.cost - (found.cost - found.bound)))
            notes.append(
                "No storage pays, so the plan is made on single hours, as it would be without that option."
            )
        else:
            notes.append("No storage pays, but there was no time to plan again on single hours without it.")
    return _outcome(found, keep_ledger(found.problem, found.problem.built(found.fleet)), budget, notes)


@threadpool_limits.wrap(limits=1)
def evaluate_plan(study: FeederStudy, plan: pl.DataFrame, context: SolveContext) -> Outcome:
    """Price and check a given plan."""
    problem = build_problem(study)
    ledger, faults = read_plan(study, problem, plan)
    refuse(faults)
    if (hourly := _without_idle_storage(study, problem, ledger.fleet + ledger.built)) is not None:
        return evaluate_plan(hourly, plan, context)
    notes = []
    if ledger.retired.any():
        notes.append(
            f"Negative rows retire {ledger.retired.sum():.0f} units early, and their annuities stop. "
            "The optimiser never does that, so this plan can cost less than its bound."
        )
    problem = problem.with_sites(promising_sites(problem) | (ledger.fleet + ledger.built).any(axis=0))
    ledger, budget = read_plan(study, problem, plan)[0], Budget(study.settings, context)
    found = Rounds(study, problem, budget).price(ledger.fleet)
    return found if isinstance(found, Outcome) else _outcome(found, ledger, budget, notes)


def _search(study: FeederStudy, context: SolveContext, budget: Budget) -> Round | Outcome:
    problem = build_problem(study)
    problem = problem.with_sites(promising_sites(problem))
    starts, plan = [], context.start_plan
    if plan is not None and {"year", "bus", "asset", "units"} <= set(plan.columns):
        ledger, faults = read_plan(study, problem, plan)
        starts = [] if faults else [ledger.fleet]
    return Rounds(study, problem, budget).search(starts, WarmStart.from_bytes(context.memory))


def _without_idle_storage(study: FeederStudy, problem: Problem, fleet: np.ndarray) -> FeederStudy | None:
    """The study without its storage, if it offers some and the fleet has none."""
    settings = study.settings
    if settings.hours_per_period == 1 or any(
        site.asset.needs_whole_days and fleet[:, site.index].any() for site in problem.sites
    ):
        return None
    assets = {name: asset for name, asset in settings.assets.items() if not asset.needs_whole_days}
    study = replace(study, settings=settings.model_copy(update={"assets": assets}))
    return replace(study, tables=study.tables | make_scenarios(study))


def _outcome(found: Round, ledger: Ledger, budget: Budget, notes: list[str]) -> Outcome:
    study, problem, assessment = found.study, found.problem, found.assessment
    frames = result_tables(problem, ledger, found.years) | ({} if assessment is None else assessment.tables())
    tables = published(problem.tree, frames) | scenario_results(study)
    objective = float(tables["feeder_costs"]["present_cost"].sum())
    bound = float(found.bound) if np.isfinite(found.bound) else None
    if bound is not None and abs(bound - objective) <= _BOUND_TOLERANCE * abs(objective):
        bound = objective
    gap_money = 0.0 if bound is None else max(objective - bound, 0)
    if study.settings.valuation.deferral:
        tables["feeder_orders"] = _orders(found, ledger, gap_money, budget)
    worth, caveats = [], []
    if problem.tree.futures:
        foresight, fixed = _other_ways_to_plan(found, budget)
        tables["feeder_futures"] = futures_table(problem, frames, foresight)
        if study.settings.valuation.futures:
            worth, caveats = futures_kpis(
                problem, leaf_costs(problem, frames["feeder_costs"]), bound, foresight, fixed
            )
        paths, measured = peak_paths(study, problem)
        tables, worth = tables | paths, worth + measured
    savings, remarks = value_plan(found.solver(), objective, bound, budget.left_s, budget.report)
    worth, caveats = worth + savings, [*found.remarks, *caveats, *remarks]
    kpis = result_kpis(problem, tables) + worth
    if bound is not None and (invested := float(problem.discount @ (ledger.annuities + ledger.fees))):
        kpis.append(Kpi("gap_share_of_investment", gap_money / invested, "share"))
    kpis += [Kpi(f"marginal_value_{name}", value) for name, value in found.byproducts.budget_values.items()]
    plan, warnings = plan_frame(problem, ledger), []
    summary = describe(problem, plan, tables["feeder_limits"])
    if assessment is None:
        caveats.append("The plan was not checked by an AC power flow.")
    else:
        kpis += [*assessment.kpis(), Kpi("refinement_rounds", found.number)]
        warnings, caveats = [*assessment.warnings()], [*assessment.notes(), *caveats]
        if warnings:
            verdict = (
                "The AC check failed." if assessment.verdict == "failed" else "An aim of accuracy was missed."
            )
            summary = f"{verdict} {summary}"
    asked = study.settings.solver
    money_share = np.inf if asked.gap_money is None else asked.gap_money / max(abs(objective), 1e-9)
    warm_start = found.byproducts.warm_start
    return Outcome(
        status=proven_status(objective, bound, min(asked.gap, money_share)),
        summary=summary,
        objective=objective,
        bound=bound,
        plan=plan,
        kpis=tuple(kpis),
        tables=tables,
        convergence=found.convergence,
        notes=(
            *warnings,
            *caveats,
            *found.notes,
            *notes,
            *_assumptions(found, tables),
            *study.tables["scenario_notes"]["note"],
        ),
        solve_seconds=budget.progress.seconds,
        memory=None if warm_start is None else warm_start.to_bytes(),
        ac_check="not_run" if assessment is None else assessment.verdict,
        warnings=tuple(warnings),
    )


def _orders(found: Round, ledger: Ledger, gap_money: float, budget: Budget) -> pl.DataFrame:
    assert found.recourse is not None
    budget.report("Pricing the deferral of each order")
    problem, reserve_s = found.recourse.period_lp.problem, (1 - _DEFERRAL_TIME_SHARE) * budget.left_s
    kept = found.problem.sites_shared_with(problem)
    own = keep_ledger(problem, ledger.built[:, kept], ledger.retired[:, kept])
    return orders_table(problem, own, found.recourse, gap_money, lambda: budget.left_s > max(reserve_s, 0))


def _other_ways_to_plan(found: Round, budget: Budget) -> tuple[Foresight | None, Incumbent | None]:
    """With perfect information, and with one plan for all futures. The searches share the time that is
    left.
    """
    problem, foresight = found.problem, found.foresight
    if not problem.settings.valuation.futures or budget.left_s <= 0:
        return foresight, None
    budget.report("Planning once for all futures, and for each alone")
    share = 2 / (len(problem.tree.leaves) + 3)
    fixed = budget.side_search(time_share=share)
    found.solver().search(fixed, [found.fleet], narrowed=without_adapting(problem), keeps_start=False)
    if foresight is None and budget.left_s > 0:
        foresight = plan_with_foresight(
            found.solver(), found.fleet, partial(budget.side_search, time_share=share)
        )
    return foresight, fixed


def _assumptions(found: Round, tables: dict[str, pl.DataFrame]) -> list[str]:
    """What the model takes for granted in this study, where it could mislead."""
    problem, settings = found.problem, found.study.settings
    notes = [
        *convention_notes(problem),
        *network_notes(found.study),
        *load_notes(problem.loads, problem.network),
    ]
    notes += [note for name, asset in settings.assets.items() for note in asset.notes(name, problem.network)]
    if beyond := [name for name in settings.futures if name not in problem.tree.futures]:
        notes.append(f"These futures begin after the horizon, and play no part: {', '.join(beyond)}.")
    years = tables["feeder_years"]
    if (excess_mvarh := years["excess_reactive_mvarh"].sum()) >= 0.05:
        notes.append(
            f"The plan pays for {excess_mvarh:,.1f} Mvarh of reactive energy beyond the substation's rules, "
            f"at {reactive_price(found.hours):,g} {settings.currency} each."
        )
    has_plant = any(
        problem.generation_mw(problem.existing)[name].any() for name in found.calibration.generation_mw
    )
    has_plant |= any(load.active < 0 for load in problem.loads)
    if has_plant and not problem.has_firm_supply and years["curtailed_mwh"].sum() >= 0.05:
        notes.append(
            "Plant that exists is curtailed at no cost. If nobody can control it, set curtailable = false; "
            "if its owners are paid, set economics.curtailment_cost_per_mwh."
        )
    return notes
