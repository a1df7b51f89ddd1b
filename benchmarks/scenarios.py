"""How well scenarios stand for all hours, over many random plans on a one-bus model of the feeder.

python benchmarks/scenarios.py STUDY... [--set scenarios.method=staged]
"""

import argparse
import time
from pathlib import Path

import numpy as np
import polars as pl
from studies import load_study

from nightplan.models.feeder.inputs.scenarios import make_scenarios
from nightplan.models.scenarios.accuracy import duration_curve

PLANS = 300
SHEDDING_HOURS = (2, 40)
CO2_COST_PER_MWH, OM_PER_MWH, UNSERVED_COST_PER_MWH, LOSSES_AT_PEAK = 35, 10, 15_000, 0.04


def operate(table: pl.DataFrame, output: pl.Expr, stress: pl.Expr, limit: float) -> np.ndarray:
    """A year's cost and shed energy per MW of peak load. Load is shed where `stress` exceeds the limit."""
    demand, price = pl.col("demand"), pl.col("price") + CO2_COST_PER_MWH
    used = pl.when(price > OM_PER_MWH).then(pl.min_horizontal(output, demand)).otherwise(0)
    lost = LOSSES_AT_PEAK * (demand - 0.7 * used) ** 2
    shed = (stress - limit).clip(0)
    cost = price * (demand - used) + price.clip(0) * lost + OM_PER_MWH * used + UNSERVED_COST_PER_MWH * shed
    return np.array(table.select(cost=cost.dot("hours"), shed=shed.dot("hours")).row(0))


def plan_errors(hours: pl.DataFrame, scenarios: pl.DataFrame, random: np.random.Generator) -> np.ndarray:
    """The relative errors in cost and in shed energy, for one random plan."""
    wind, pv = 2 * random.random(2) ** 2
    output = wind * pl.col("wind") + pv * pl.col("pv")
    stress = pl.col("demand") - random.uniform(0.3, 1) * output  # only some output relieves the limit
    shedding_hours = np.exp(random.uniform(*np.log(SHEDDING_HOURS), size=1))
    (limit,) = duration_curve(hours.with_columns(stress=stress), "stress", shedding_hours)
    return operate(scenarios, output, stress, limit) / operate(hours, output, stress, limit) - 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="+", type=Path)
    parser.add_argument("--set", action="append", default=[], dest="overrides")
    arguments = parser.parse_args()
    print("Errors are the median / 95th percentile / worst over the plans.")
    print("| study | scenarios | CPU s | cost error, % | unserved error, % |")
    for path in arguments.studies:
        study = load_study(path, arguments.overrides)
        start = time.process_time()
        tables = make_scenarios(study)
        seconds = time.process_time() - start
        random = np.random.default_rng(1)
        errors = np.abs([plan_errors(tables["hours"], tables["scenarios"], random) for _ in range(PLANS)])
        cost, shed = 100 * np.percentile(errors, [50, 95, 100], axis=0).T
        print(
            f"| {study.settings.name} | {tables['scenarios'].height} | {seconds:.1f} "
            f"| {' / '.join(f'{each:.2f}' for each in cost)} | {' / '.join(f'{each:.1f}' for each in shed)} |"
        )


if __name__ == "__main__":
    main()
