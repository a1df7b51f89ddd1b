"""Times rack consolidation on generated racks. Name cases, such as C3-300-60, to run only those."""

import sys

from kind_runs import kpis_of, solve_checked

from nightplan.models.kinds.rack_consolidation.kind import KIND
from nightplan.models.kinds.rack_consolidation.tables import Cells
from nightplan.schemas.study import Study

CASES = [
    *(f"{problem}-{rack}" for problem in ("C2", "C3") for rack in ("300-100", "10000-100")),
    *("C3-300-60", "C3-10000-60"),
    *("GQ-300-100-20", "GQ-300-100-40", "GQ-300-100-60", "GQ-10000-100-60", "GQ-10000-100-500"),
]
"""The problem, the cells, the highest fill, and for GQ the cells to free."""


def run(case: str) -> str:
    problem, *numbers = case.split("-")
    cells, fullest, *count = map(int, numbers)
    width = cells // 10
    rows = [
        (str(cell + 1), cell % width + 1, 10 - cell // width, 1 + pow(48271, cell + 1, 2**31 - 1) % fullest)
        for cell in range(cells)
    ]
    goal = {"problem": problem, "cells_to_free": count[0] if count else None}
    settings = {"name": case, "kind": KIND.name, "tables": {"cells": "generated"}, "goal": goal}
    study = Study(KIND.settings(**settings, solver={"time_limit_s": 30}), {"cells": Cells.frame(rows)})
    outcome, cpu_s = solve_checked(study)
    kpis = kpis_of(outcome)
    by_rule = kpis["baseline_time_s" if count else "baseline_cells_freed"]
    figures = (outcome.objective, outcome.bound, by_rule, outcome.solve_seconds, cpu_s)
    return " | ".join([case, outcome.status, *(f"{figure:,.2f}" for figure in figures)])


if __name__ == "__main__":
    print("case | status | objective | bound | best rule | seconds | CPU seconds")
    for each in sys.argv[1:] or CASES:
        print(run(each), flush=True)
