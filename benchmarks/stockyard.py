"""Times the stockyard. Name cases, such as case2 or rolling-2 (the safety stock), to run only those."""

import sys

from kind_runs import kpis_of, solve_checked
from studies import ROOT, load_study

EXAMPLE = ROOT / "examples" / "stockyard"
CASES = ["example", "case1", "case2", "case2-slow", *(f"rolling-{lots}" for lots in range(4))]
"""A slow case has belts of a third of a lot an hour, on which the first timetable overruns."""


def run(case: str) -> str:
    name, _, variant = case.partition("-")
    file, override = "study.toml", f"tables.case={name}"
    if name == "rolling":
        file, override = "rolling.toml", f"rolling.safety_stock_lots={variant}"
    study = load_study(EXAMPLE / file, [override])
    if variant == "slow":
        study.tables["belts"] = study.tables["belts"].with_columns(lots_per_h=1 / 3)
    outcome, cpu_s = solve_checked(study)
    kpis = kpis_of(outcome)
    figures = (outcome.objective, kpis["hierarchical_cost"], kpis["short_lots"], kpis["latest_finish_h"])
    return " | ".join([case, outcome.status, *(f"{figure:g}" for figure in figures), f"{cpu_s:.1f}"])


if __name__ == "__main__":
    print("case | status | cost | hierarchical | lots short | latest finish, h | CPU seconds")
    for each in sys.argv[1:] or CASES:
        print(run(each), flush=True)
