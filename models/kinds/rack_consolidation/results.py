"""Turns moves into an outcome: the plan, the result tables and the KPIs."""

import numpy as np
import polars as pl

from ....schemas.outcome import Kpi, Outcome
from .problem import Move, Rack
from .settings import Goal
from .tables import Baselines, Fills, Moves


def outcome(rack: Rack, goal: Goal, moves: list[Move], baselines: dict[str, list[Move]]) -> Outcome:
    plan, after_pct = _carry_out(rack, moves)
    fills = {"cell": rack.names, "rack_column": rack.column, "level": rack.level, "before_pct": rack.fill_pct}
    by_rule = [(name, len(each), rack.total_s(each)) for name, each in baselines.items()]
    rule, rule_cells, rule_s = min(by_rule, key=lambda row: (-row[1], row[2]))
    cells, time_s = len(moves), rack.total_s(moves)
    kpis = [
        Kpi("cells_freed", cells, "cells"),
        Kpi("time_s", time_s, "s"),
        Kpi("empty_cells_before", int((rack.fill_pct == 0).sum()), "cells"),
        Kpi("empty_cells_after", int((after_pct == 0).sum()), "cells"),
        Kpi("baseline_cells_freed", rule_cells, "cells"),
        Kpi("baseline_time_s", rule_s, "s"),
    ]
    summary = f"Free {cells:,} of {len(rack.names):,} cells in {time_s / 60:,.1f} minutes of forklift time."
    if goal.problem == "GQ":
        share = (rule_s - time_s) / rule_s if rule_s else 0.0
        kpis += [Kpi("saving_s", rule_s - time_s, "s"), Kpi("saving_share", share, "share")]
        summary += f" The rule {rule} takes {rule_s / 60:,.1f} minutes."
    else:
        kpis.append(Kpi("cells_gained", cells - rule_cells, "cells"))
        summary += f" The rule {rule} frees {rule_cells:,}."
    return Outcome(
        status="feasible",
        summary=summary if moves else "Move nothing: no cell is freed.",
        objective=time_s if goal.problem == "GQ" else float(cells),
        plan=plan,
        kpis=tuple(kpis),
        tables={
            "rack_cells": Fills.frame({**fills, "after_pct": after_pct}),
            "rack_baselines": Baselines.frame(by_rule),
        },
    )


def _carry_out(rack: Rack, moves: list[Move]) -> tuple[pl.DataFrame, np.ndarray]:
    """The plan and the fills after it. The quickest move is first, so a shift cut short frees the most."""
    fill_pct, elapsed_s, rows = rack.fill_pct.tolist(), 0.0, []
    for time_s, (source, target) in sorted(zip(rack.moves_s(moves).tolist(), moves, strict=True)):
        moved_pct, fill_pct[source] = fill_pct[source], 0
        fill_pct[target] += moved_pct
        elapsed_s += time_s
        names = rack.names[source], rack.names[target]
        rows.append((len(rows) + 1, *names, moved_pct, fill_pct[target], time_s, elapsed_s))
    return Moves.frame(rows), np.array(fill_pct)
