"""The independent check: it carries the plan out move by move, from the input table alone."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from ....schemas.outcome import Outcome
from ....schemas.study import Study
from ...common.audit import mismatch, objective_objections
from .settings import Forklift, RackSettings


def objections(study: Study[RackSettings], outcome: Outcome) -> Iterator[str]:
    goal = study.settings.goal
    cells = {row["cell"]: row for row in study.tables["cells"].iter_rows(named=True)}
    fill_pct = {name: cell["fill_pct"] for name, cell in cells.items()}
    received, total_s = Counter[str](), 0.0
    for move in outcome.plan.iter_rows(named=True):
        name, source, target = f"Move {move['move']}", move["from_cell"], move["to_cell"]
        if source == target or not fill_pct.get(source) or not fill_pct.get(target):
            yield f"{name} is not between two loaded cells of the rack"
            continue
        if received[source]:
            yield f"{name} takes away a cell that has received a load"
        time_s = _seconds(cells[source], cells[target], study.settings.forklift)
        total_s += time_s
        yield from mismatch(f"{name}'s load", move["moved_pct"], fill_pct[source])
        fill_pct[target] += fill_pct[source]
        fill_pct[source] = 0
        received[target] += 1
        if fill_pct[target] > 100 or received[target] >= goal.loads_per_cell:
            yield f"{name} leaves cell {target!r} with {received[target] + 1} loads and {fill_pct[target]} %"
        yield from mismatch(f"{name}'s resulting fill", move["resulting_pct"], fill_pct[target])
        yield from mismatch(f"{name}'s time", move["time_s"], time_s)
        yield from mismatch(f"{name}'s elapsed time", move["elapsed_s"], total_s)

    freed = sum(cell["fill_pct"] > 0 and fill_pct[name] == 0 for name, cell in cells.items())
    if goal.problem == "GQ" and freed != goal.cells_to_free:
        yield f"The plan frees {freed} cells, not {goal.cells_to_free}"
    if goal.problem == "GT" and total_s > (goal.time_budget_s or 0) + 1e-3:
        yield f"The plan takes {total_s} s, which is over the budget"
    if dict(outcome.tables["rack_cells"].select("cell", "after_pct").iter_rows()) != fill_pct:
        yield "The table of cells does not show the fills after the moves"
    kpis = {kpi.name: kpi.value for kpi in outcome.kpis}
    yield from mismatch("The number of cells freed", kpis.get("cells_freed"), freed)
    yield from mismatch("The forklift time", kpis.get("time_s"), total_s)
    timed = goal.problem == "GQ"
    yield from objective_objections(outcome, total_s if timed else freed, maximise=not timed)


def _seconds(source: dict[str, Any], target: dict[str, Any], forklift: Forklift) -> float:
    """Leg by leg: out to the source, on to the target, and back with the empty pallet."""
    seconds = forklift.restack_s * source["fill_pct"] / 100 + 2 * forklift.handling_s
    for axis, step_s in (("column", forklift.column_s), ("level", forklift.level_s)):
        seconds += step_s * (source[axis] + abs(target[axis] - source[axis]) + target[axis])
    return seconds
