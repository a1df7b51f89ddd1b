"""Solving a study: the layout of least lifetime cost, beside that of least investment."""

import math
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import polars as pl

from ....schemas.outcome import Kpi, Outcome, SolveContext
from ....schemas.page import in_words
from ...common.compiling import announce_compiling
from ...common.progress import Progress
from .inputs import CableStudy
from .pricing import INVESTMENT, LIFETIME, prices_by_load, values_losses
from .problem import Layout
from .results import Design, total_kpis
from .search import Search

BASELINE_SHARE = 0.4
"""Of the time, at most, for the layout of least investment."""


def solve(study: CableStudy, context: SolveContext) -> Outcome:
    with announce_compiling(context.report):
        return _solve(study, context)


def _solve(study: CableStudy, context: SolveContext) -> Outcome:
    solver = study.settings.solver
    progress, began = Progress(solver, context), time.monotonic()
    # HiGHS may overrun a little, and the tables are still to be made.
    seconds = solver.time_limit_s - min(0.05 * solver.time_limit_s, 1.5)
    design = Design.of(study)
    earlier = _earlier_layout(design, context.start_plan)
    search = Search(design.farm, prices_by_load(design.offered, LIFETIME), solver.gap, progress.record)
    search.offer([earlier])
    baseline = None
    with ThreadPoolExecutor(context.threads) as pool:
        if values_losses(design.offered):
            context.report("Searching for the least investment")
            baseline = Search(design.farm, prices_by_load(design.offered, INVESTMENT), solver.gap)
            baseline.offer([earlier])
            baseline.run(began + BASELINE_SHARE * seconds, pool)
            search.offer(baseline.layouts)
        context.report("Searching for the least lifetime cost")
        search.run(began + seconds, pool)
    if search.best is None:
        return progress.finish(_no_layout(search), None)
    start = None if earlier is None else design.outcome(design.cables(earlier))
    outcome = progress.finish(design.outcome(design.cables(search.best)), search.bound, start)
    outcome = _with_search_facts(outcome, search)
    if baseline is None:
        return outcome
    # Each search's layouts are priced both ways, or the luck of a search would pass for a saving.
    baseline.offer(search.layouts)
    return _beside_baseline(design, outcome, baseline)


def _earlier_layout(design: Design, plan: pl.DataFrame | None) -> Layout | None:
    return None if plan is None or plan.is_empty() or design.breaches(plan) else design.layout(plan)


def _no_layout(search: Search) -> Outcome:
    if search.bound == math.inf:
        return Outcome("infeasible", "Within the feeder limits, every layout has cables that cross.")
    cure = "Raise solver.time_limit_s, or allow more feeders."
    return Outcome("failed", f"No layout without crossings was found in time. {cure}")


def _with_search_facts(outcome: Outcome, search: Search) -> Outcome:
    note = "The bound holds for all straight cables between any two nodes, not only for candidate edges."
    if not search.is_settled:
        note += " The time limit ended the search, so another run may end at another layout."
    kpis = outcome.kpis
    if search.sweep is not None:
        kpis += (Kpi("sweep_lifetime_cost", search.farm.cost(search.sweep, search.prices), "currency"),)
    return replace(outcome, kpis=kpis, notes=(note, *outcome.notes))


def _beside_baseline(design: Design, outcome: Outcome, baseline: Search) -> Outcome:
    cables = design.cables(baseline.layouts[0], INVESTMENT)
    extra = float(outcome.plan["investment"].sum()) - float(cables["investment"].sum())
    saving = float(cables["lifetime_cost"].sum()) - float(outcome.plan["lifetime_cost"].sum())
    gap = max(1 - baseline.bound / baseline.cost, 0)
    kpis = (
        *total_kpis(cables, "investment_only_"),
        Kpi("investment_only_gap", gap, "share"),
        Kpi("extra_investment", extra, "currency"),
        Kpi("lifetime_saving", saving, "currency"),
    )
    currency, notes = design.study.settings.currency, outcome.notes
    if round(saving) > 0:
        comparison = (
            f"It takes {in_words(round(extra), currency)} more investment than the cheapest to build, "
            f"and after that still saves {in_words(round(saving), currency)}."
        )
    else:
        comparison = "It saves nothing against the layout that is cheapest to build."
    if (wider := max(gap, outcome.gap or 0)) * baseline.cost > max(abs(saving), 1):
        caveat = f"The saving is smaller than the proven gap of {in_words(wider, 'share')}"
        notes += (f"{caveat}: it compares the best layouts found, which may not be the best there are.",)
    return replace(
        outcome,
        summary=f"{outcome.summary} {comparison}",
        kpis=(*outcome.kpis, *kpis),
        tables={**outcome.tables, "cable_investment_only_layout": cables},
        notes=notes,
    )
