"""Times the pallet pool. Name cases, such as 1-balanced, sweep or large-10-24, to run only those."""

import sys
import time

import numpy as np
import polars as pl
from kind_runs import solve_checked
from studies import ROOT, load_study

from nightplan.models.kinds.pallet_pool import tables
from nightplan.models.kinds.pallet_pool.problem import pool_of
from nightplan.models.kinds.pallet_pool.rules import simulate_levels
from nightplan.schemas.study import Study

PUBLISHED = [f"{dataset}-{pattern}" for dataset in "123" for pattern in ("balanced", "moderate", "extreme")]
CASES = [*PUBLISHED, "sweep", "large-6-12", "large-20-52"]
"""A large case has so many types and periods, and two types to a centre."""


def study_of(case: str) -> Study:
    overrides = [] if case == "sweep" else ["simulation.paths=1"]
    example = load_study(ROOT / "examples/pallet-pool/study.toml", overrides)
    settings, inputs = example.settings, example.tables
    if case in PUBLISHED:
        dataset, pattern = case.split("-")
        totals = pl.read_csv(ROOT / "tests/models/kinds/pallet_pool/data/paper_supply_demand.csv")
        halves = totals.filter(dataset=int(dataset), pattern=pattern).with_columns(
            pl.col("supply", "demand") // 2
        )
        inputs["flows"] = halves.join(inputs["pallet_types"].select("pallet_type"), how="cross")
    elif case != "sweep":
        types, periods = (range(int(count)) for count in case.split("-")[1:])
        draw, first = np.random.default_rng(0).integers, inputs["pallet_types"].row(0, named=True)
        inputs = {
            "flows": tables.Flows.frame(
                [(t, f"p{p}", *draw(2900, 3100, 2).tolist()) for t in periods for p in types]
            ),
            "pallet_types": pl.DataFrame([first | {"pallet_type": f"p{p}"} for p in types]),
            "centres": tables.Centres.frame([(f"c{p // 2}", 300) for p in types[::2]]),
            "lanes": tables.Lanes.frame([(f"c{p // 2}", f"p{p}", 1.5) for p in types]),
        }
    return Study(settings, inputs)


def run(case: str) -> str:
    study, began_s = study_of(case), time.process_time()
    if case == "sweep":
        best = simulate_levels(pool_of(study), study.settings.simulation).filter("best").row(0)
        return f"{case} | level {best[0]} | {best[1]:,.1f} | | {time.process_time() - began_s:.2f}"
    outcome, cpu_s = solve_checked(study)
    return f"{case} | {outcome.status} | {outcome.objective:,.1f} | {outcome.gap:.4%} | {cpu_s:.2f}"


if __name__ == "__main__":
    print("case | status | cost | gap | CPU seconds")
    for each in sys.argv[1:] or CASES:
        print(run(each), flush=True)
