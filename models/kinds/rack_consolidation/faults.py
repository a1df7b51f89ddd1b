"""What can be wrong with a rack study, and with a plan that is given for it."""

from collections import defaultdict
from collections.abc import Iterator

import polars as pl

from ....schemas.errors import Fault
from ....schemas.study import Study
from ....schemas.tables import SOURCE_ROW
from ...common.ids import repeated_ids, unknown_ids
from .problem import FULL_PCT
from .settings import RackSettings


def input_faults(study: Study[RackSettings]) -> Iterator[Fault]:
    goal = study.settings.goal
    if goal.problem == "GQ" and goal.cells_to_free is None:
        yield Fault("goal.cells_to_free", "the problem GQ needs it", "Say how many cells to free")
    if goal.problem == "GT" and goal.time_budget_s is None:
        yield Fault("goal.time_budget_s", "the problem GT needs it", "Give the forklift time in seconds")
    yield from repeated_ids(study, "cells", "column", "level")


def plan_faults(study: Study[RackSettings], plan: pl.DataFrame) -> Iterator[Fault]:
    goal = study.settings.goal
    fill_pct = dict(study.tables["cells"].select("cell", "fill_pct").iter_rows())
    for end in ("from_cell", "to_cell"):
        yield from unknown_ids(study, "plan", end, fill_pct, "the rack's cells", rows=plan)
    yield from repeated_ids(study, "plan", "from_cell", rows=plan)
    moved, received = set(plan["from_cell"]), defaultdict(list)
    for row in plan.iter_rows(named=True):
        place, source, target = study.place("plan", row.get(SOURCE_ROW)), row["from_cell"], row["to_cell"]
        if source not in fill_pct or target not in fill_pct:
            continue
        received[target].append(fill_pct[source])
        if empty := [cell for cell in (source, target) if not fill_pct[cell]]:
            yield Fault(place, f"cell {empty[0]!r} is empty, so the move frees nothing", "Remove the move")
        if target in moved:
            yield Fault(place, f"cell {target!r} both moves and receives", "Choose a cell that stays")
        if (total_pct := fill_pct[target] + sum(received[target])) > FULL_PCT:
            yield Fault(place, f"cell {target!r} would be {total_pct} % full", "Choose a cell with more room")
        if len(received[target]) == goal.loads_per_cell:
            problem = (
                f"cell {target!r} would hold more than the {goal.loads_per_cell} loads of {goal.problem}"
            )
            yield Fault(place, problem, "Choose another cell")
    if goal.problem == "GQ" and plan.height != goal.cells_to_free:
        problem = f"the plan frees {plan.height} cells, but goal.cells_to_free is {goal.cells_to_free}"
        yield Fault(study.place("plan"), problem, "Change one of the two")
