"""Solves a rack study with the method that suits its problem, or prices a given plan."""

from dataclasses import replace

import numpy as np
import polars as pl

from ....schemas.errors import Fault, InputError, refuse
from ....schemas.outcome import Outcome, SolveContext
from ....schemas.study import Study
from ...common.progress import Progress
from . import results, rules
from .faults import plan_faults
from .pairs import Pairing
from .problem import TOLERANCE_S, Rack
from .settings import RackSettings
from .tables import Curve
from .triples import most_cells

WHOLE_CURVE_CELLS = 200
"""If no more cells than this can be freed, the curve has a point for each number."""
CURVE_POINTS = 10
"""Otherwise it has so many, up to the plan's."""


def solve(study: Study[RackSettings], context: SolveContext) -> Outcome:
    goal, solver = study.settings.goal, study.settings.solver
    progress = Progress(solver, context, maximise=goal.problem != "GQ")
    rack = Rack.of(study.tables["cells"], study.settings.forklift)
    baselines = rules.baselines(rack, goal)
    start = progress.priced_start(lambda plan: evaluate(study, plan, context))
    if goal.problem == "C2":
        moves, bound = baselines["HC2"], len(baselines["HC2"])
        return progress.finish(results.outcome(rack, goal, moves, baselines), float(bound), start)
    if goal.problem == "C3":
        by_rule = max(baselines.values(), key=len)
        moves, bound = most_cells(rack, by_rule, solver.gap, lambda: progress.remaining_s)
        return progress.finish(results.outcome(rack, goal, moves, baselines), float(bound), start)

    by_rule = [rules.nearest_ring(rack), rules.most_pairs(rack)]
    pairing = Pairing(rack, by_rule, solver.gap, lambda: progress.remaining_s)
    if goal.problem == "GT":
        moves, bound = pairing.most_within(goal.time_budget_s or 0)
    elif (count := goal.cells_to_free or 0) <= pairing.most:
        moves, bound = pairing.quickest(count).moves, pairing.quickest(count).bound_s
    else:
        summary = f"At two loads a cell, at most {pairing.most:,} cells can be freed, not {count:,}."
        return progress.finish(Outcome("infeasible", summary), None)
    found = results.outcome(rack, goal, moves, baselines)
    progress.record(found.objective, bound)
    context.report("Tracing time against cells freed")
    curve, notes = _curve(pairing, len(moves))
    outcome = progress.finish(found, float(bound), start)
    return replace(outcome, tables={**outcome.tables, "rack_curve": curve}, notes=outcome.notes + notes)


def evaluate(study: Study[RackSettings], plan: pl.DataFrame, context: SolveContext) -> Outcome:
    refuse(plan_faults(study, plan))
    goal, rack = study.settings.goal, Rack.of(study.tables["cells"], study.settings.forklift)
    index = {name: cell for cell, name in enumerate(rack.names)}
    moves = [(index[source], index[target]) for source, target in plan.select("from_cell", "to_cell").rows()]
    if goal.problem == "GT" and (time_s := rack.total_s(moves)) > (goal.time_budget_s or 0) + TOLERANCE_S:
        problem = f"the plan takes {time_s:,.2f} s, but goal.time_budget_s is {goal.time_budget_s:,.2f}"
        raise InputError(Fault(study.place("plan"), problem, "Remove moves, or allow more time"))
    return results.outcome(rack, goal, moves, rules.baselines(rack, goal))


def _curve(pairing: Pairing, planned: int) -> tuple[pl.DataFrame, tuple[str, ...]]:
    """The least time for each number of cells, as far as the time limit allows, and a note if it did not."""
    counts = np.arange(1, pairing.most + 1)
    if pairing.most > WHOLE_CURVE_CELLS:
        counts = np.unique(np.ceil(np.linspace(0, planned, CURVE_POINTS + 1)).astype(int))[1:]
    by_rule_s = [
        dict(enumerate(pairing.rack.moves_s(moves).cumsum().tolist(), 1)) for moves in pairing.by_rule
    ]
    rows = []
    for count in counts.tolist():
        if count in pairing.solved or pairing.seconds_left() > 0:
            timed = pairing.quickest(count)
            rows.append((count, timed.time_s, timed.bound_s, *(times_s.get(count) for times_s in by_rule_s)))
    cut_short = ("The time limit cut the curve of time against cells short.",)
    return Curve.frame(rows), cut_short if len(rows) < len(counts) else ()
