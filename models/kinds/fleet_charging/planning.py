"""Solves a fleet study, or prices a given layout."""

from dataclasses import replace

import numpy as np
import polars as pl

from ....schemas.errors import refuse
from ....schemas.outcome import Outcome, SolveContext
from ....schemas.study import Study
from ...common.compiling import announce_compiling
from ...common.progress import Progress
from ...common.words import counted
from .bounding import cut_off_layouts, price_points
from .exact import MOST_CHANCES, Exact
from .faults import plan_faults
from .master import Master
from .operation import FirstCome, Operation, Scheduling, Trial
from .problem import Fleet, fleet_of, lacking_sites
from .results import outcome_of
from .search import Search, enumerate_layouts
from .settings import FleetSettings
from .tolls import Tolls

SCHEDULE_TRIES = 20
"""Negotiations for a given layout, each from where the last ended, before HiGHS is asked."""
LOOSE_BOUND = (
    "There are too many layouts to replay them all. The bound ignores queues for the most part, so the gap "
    "says little about how much a better layout could save."
)


def solve(study: Study[FleetSettings], context: SolveContext) -> Outcome:
    fleet, operation = _prepare(study, context)
    progress = Progress(study.settings.solver, context)
    if fleet.vehicles.filter("servable").is_empty():
        summary = "Every vehicle runs flat, even if it charges throughout every stop at a site."
        return progress.finish(Outcome("infeasible", summary), None)
    master = Master(fleet, progress)
    if (cover := master.cheapest()) is None:
        summary = f"The fleet needs more than {counted(fleet.max_sites, 'site')}. Raise charging.max_sites."
        return progress.finish(Outcome("infeasible", summary), None)
    search = Search(fleet, operation, progress, master.bound)
    start = progress.priced_start(lambda plan: _price_start(study, search, plan))
    if search.best is None or not search.is_over:
        context.report("Searching for a layout")
        search.descend(search.grow(cover), briefly=True)
    if isinstance(operation, FirstCome):
        search.shake()
        is_settled = enumerate_layouts(search, operation, master.needs)
    else:
        is_settled = _prove(search, master, cover)
    if search.best is not None:
        found = outcome_of(fleet, search.best.points, operation.charges(search.best))
    elif is_settled:
        found = Outcome("infeasible", "No layout within max_points and max_sites serves the fleet.")
    else:
        found = Outcome("failed", "No layout was found. Raise max_points, max_sites or solver.time_limit_s.")
    outcome = progress.finish(found, search.bound, start)
    is_loose = isinstance(operation, FirstCome) and outcome.status == "feasible"
    return replace(outcome, notes=outcome.notes + (LOOSE_BOUND,) * is_loose)


def evaluate(study: Study[FleetSettings], plan: pl.DataFrame, context: SolveContext) -> Outcome:
    fleet, operation = _prepare(study, context)
    progress, points = Progress(study.settings.solver, context), _points(study, fleet, plan)
    stranded = counted(FirstCome(fleet).stranded(points).sum(), "vehicle")
    replayed = f"First come, first served, these points strand {stranded}."
    trial = _serve(fleet, operation, points, progress)
    is_hopeless = isinstance(operation, FirstCome) or bool(lacking_sites(fleet.log, points > 0))
    if trial.shortfall and not is_hopeless and len(fleet.chances.km) <= MOST_CHANCES:
        exact = Exact(Master(fleet, progress))
        solution = exact.schedule(points, progress.remaining_s)
        is_hopeless = solution.infeasible
        if solution.values is not None:
            trial = exact.trial(solution.values)
    if not trial.shortfall:
        found = outcome_of(fleet, points, operation.charges(trial))
    elif isinstance(operation, FirstCome):
        found = Outcome("infeasible", replayed)
    elif is_hopeless:
        found = Outcome("infeasible", f"No schedule keeps every vehicle going. {replayed}")
    else:
        found = Outcome("failed", f"No schedule was found in time, though there may be one. {replayed}")
    return progress.finish(found, None)


def _prepare(study: Study[FleetSettings], context: SolveContext) -> tuple[Fleet, Operation]:
    """This also compiles the loops, which a short time limit should not have to pay for."""
    fleet = fleet_of(study)
    operation = Scheduling(fleet) if study.settings.charging.size_for == "schedule" else FirstCome(fleet)
    with announce_compiling(context.report):
        operation.attempt(fleet.most_points)
        FirstCome(fleet).replay(fleet.most_points)
        if isinstance(operation, Scheduling):
            Tolls(fleet).respond(np.zeros(len(fleet.chances.moment_site)))
    return fleet, operation


def _points(study: Study[FleetSettings], fleet: Fleet, plan: pl.DataFrame) -> np.ndarray:
    refuse(plan_faults(study, plan))
    given = dict(plan.select("site", "points").rows())
    return np.array([given.get(site, 0) for site in fleet.sites], dtype=np.int64)


def _serve(
    fleet: Fleet, operation: Operation, points: np.ndarray, progress: Progress, tries: int = SCHEDULE_TRIES
) -> Trial:
    trial = operation.attempt(points, thorough=True)
    for _ in range(tries if isinstance(operation, Scheduling) else 0):
        # A negotiation that is this far from agreement will not reach it.
        if not 0 < trial.shortfall <= len(fleet.log.first_row) / 4 + 5 or not progress.remaining_s:
            break
        trial = operation.attempt(points, trial, thorough=True)
    return trial


def _price_start(study: Study[FleetSettings], search: Search, plan: pl.DataFrame) -> Outcome:
    fleet, operation = search.fleet, search.operation
    trial = _serve(fleet, operation, _points(study, fleet, plan), search.progress)
    if trial.shortfall:
        return Outcome("infeasible", "The earlier layout does not serve the fleet.")
    search.offer(trial._replace(points=np.minimum(trial.points, fleet.most_points)))
    return outcome_of(fleet, trial.points, operation.charges(trial))


def _prove(search: Search, master: Master, cover: np.ndarray) -> bool:
    """Raise the bound, and take the cheaper layouts that turn up. True if there is proven to be none."""
    fleet, progress = search.fleet, search.progress
    points = price_points(search, master, cover)
    if points is None or (points := cut_off_layouts(search, master, points)) is None:
        return True
    if not search.is_over:
        search.offer(_serve(fleet, search.operation, points, progress, tries=2))
    search.descend(search.best)
    if not search.is_over:
        search.descend(search.grow(points), briefly=True)
    if search.is_over or len(fleet.chances.km) > MOST_CHANCES:
        return False
    progress.context.report("Proving the layout with the exact model")
    exact = Exact(master)
    solution = exact.solve(search.best, progress.solver.gap, progress.remaining_s, search.raise_bound)
    if solution.values is not None:
        search.offer(exact.trial(solution.values))
    search.raise_bound(solution.bound)
    return solution.infeasible
