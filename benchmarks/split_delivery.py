"""Runs split delivery on public instances of the 12th DIMACS Implementation Challenge.

The folder holds instances.csv (instance, capacity, min_vehicles, best_known_rounded) and nodes.csv
(instance, node, x, y, demand). A case `paper:NAME` has the paper's rules: exact legs and the fewest trucks.
"""

import argparse
from pathlib import Path

import polars as pl
from kind_runs import kpis_of, solve_checked
from studies import SHARED

from nightplan.models.kinds.split_delivery.kind import KIND
from nightplan.models.kinds.split_delivery.tables import Nodes
from nightplan.schemas.study import Study

PAPER = {
    "paper:p01_00": 557.71,
    "paper:p02_00": 921.16,
    "paper:p03_00": 946.06,
    "paper:p04_00": 1207.57,
    "paper:p05_00": 1553.32,
    "paper:p11_00": 1078.47,
}
"""The distances of CRTS in Min, Jin and Lu (2019)."""
CASES = [*PAPER, "SD1", "S51D4", "SD10", "p03_1090", "SD21"]


def run(case: str, folder: Path, time_limit_s: float) -> str:
    name = case.removeprefix("paper:")
    instance = pl.read_csv(folder / "instances.csv").row(by_predicate=pl.col("instance") == name, named=True)
    nodes = pl.read_csv(folder / "nodes.csv", infer_schema_length=None).filter(instance=name)
    reference = PAPER.get(case, instance["best_known_rounded"])
    settings = KIND.settings(
        name=case,
        kind=KIND.name,
        tables={"nodes": "nodes.csv"},
        fleet={
            "capacity": instance["capacity"],
            "max_trucks": instance["min_vehicles"] if case in PAPER else None,
        },
        distance={"rounding": "none" if case in PAPER else "nearest"},
        solver={"time_limit_s": time_limit_s},
    )
    outcome, cpu_s = solve_checked(Study(settings, {"nodes": Nodes.frame(nodes.to_dict())}))
    baseline = kpis_of(outcome)["baseline_distance"]
    above_pct = 100 * (outcome.objective / reference - 1)
    figures = (baseline, outcome.objective, reference, above_pct, outcome.solve_seconds, cpu_s)
    return " | ".join([case, str(nodes.height - 1), outcome.status, *(f"{each:,.2f}" for each in figures)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--folder", type=Path, default=SHARED / "studies/split-delivery/public")
    parser.add_argument("--time-limit-s", type=float, default=30)
    arguments = parser.parse_args()
    print("case | customers | status | baseline | distance | reference | % above | seconds | CPU seconds")
    for each in arguments.cases:
        print(run(each, arguments.folder, arguments.time_limit_s), flush=True)
