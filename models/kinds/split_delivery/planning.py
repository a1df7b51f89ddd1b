"""Solves a split delivery study, or prices a given plan."""

from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl

from ....schemas.errors import refuse
from ....schemas.outcome import Outcome, SolveContext
from ....schemas.study import Study
from ...common.compiling import announce_compiling
from ...common.progress import Progress
from . import exact
from .baseline import cluster_and_route
from .faults import plan_faults, without_depot_ends
from .places import build_problem, served_nodes
from .problem import Problem, Route
from .results import Results
from .search import default_rounds, search
from .settings import DeliverySettings, Search

SEARCH_SHARE = 0.97
"""Of the time that is left. The rest is for writing up the plan."""


def solve(study: Study[DeliverySettings], context: SolveContext) -> Outcome:
    with announce_compiling(context.report):
        return _solve(study, context)


def _solve(study: Study[DeliverySettings], context: SolveContext) -> Outcome:
    _compile()
    progress, results = Progress(study.settings.solver, context), _prepare(study)
    problem = results.problem
    if problem.max_trucks is not None and problem.max_trucks < problem.fewest_trucks:
        summary = f"The orders need {problem.fewest_trucks:,} trucks, but there are {problem.max_trucks:,}."
        return progress.finish(Outcome("infeasible", summary), None)
    if not problem.customers:
        return progress.finish(results.outcome({}), 0.0)
    start = progress.priced_start(lambda plan: _price(study, results, plan))
    routes, notes = _search(problem, results.baseline, study.settings.search, progress)
    bound = None
    if problem.customers <= exact.MOST_CUSTOMERS and progress.remaining_s:
        context.report("Proving the routes with the exact model")
        routes, bound = exact.prove(problem, routes, study.settings.solver.gap, progress.remaining_s)
    found = results.outcome(dict(enumerate(sorted(routes), 1)))
    return progress.finish(replace(found, notes=found.notes + notes), bound, start)


def evaluate(study: Study[DeliverySettings], plan: pl.DataFrame, context: SolveContext) -> Outcome:
    with announce_compiling(context.report):
        return _price(study, _prepare(study), plan)


def _prepare(study: Study[DeliverySettings]) -> Results:
    nodes = served_nodes(study)
    problem = build_problem(study, nodes)
    return Results(nodes, problem, cluster_and_route(problem), study.settings.distance.best_known)


def _price(study: Study[DeliverySettings], results: Results, plan: pl.DataFrame) -> Outcome:
    stops = without_depot_ends(study, plan)
    refuse(plan_faults(study, stops))
    place = {node: number for number, node in enumerate(results.nodes["node"])}
    routes: dict[int, Route] = {}
    for route, node, quantity in stops.select("route", "node", "quantity").iter_rows():
        routes.setdefault(route, []).append((place[node], quantity))
    return results.outcome(routes)


def _search(
    problem: Problem, start: list[Route], settings: Search, progress: Progress
) -> tuple[list[Route], tuple[str, ...]]:
    progress.context.report("Searching for shorter routes")
    rounds = default_rounds(problem.customers) if settings.rounds is None else settings.rounds
    share = SEARCH_SHARE / 2 if problem.customers <= exact.MOST_CUSTOMERS else SEARCH_SHARE
    progress.record(problem.length(start), None)
    searched = search(
        problem,
        start,
        rounds,
        settings.seed,
        share * progress.remaining_s,
        lambda length: progress.record(length, None),
    )
    note = (
        f"The time limit hurried the search, which made {searched.rounds:,} of {rounds:,} rounds, so another"
        " run may find other routes. Raise solver.time_limit_s or lower search.rounds to make it repeatable."
    )
    return searched.routes, (note,) if searched.hurried else ()


@cache
def _compile() -> None:
    """The first run after installing compiles for some seconds, which a short time limit should not lose."""
    problem = Problem(1 - np.eye(2), np.array([0, 1]), capacity=2)
    search(problem, cluster_and_route(problem), 1, 0, np.inf, lambda _: None)
