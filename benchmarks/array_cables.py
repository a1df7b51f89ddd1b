"""The cable layout on the public testbed of Fischetti and Pisinger (2018), and the savings of their paper.

python benchmarks/array_cables.py               every instance, about 13 minutes
python benchmarks/array_cables.py 7 26          some of them
python benchmarks/array_cables.py --savings     the six pairs of Kentish Flats and Ormonde
"""

import argparse
import json
import math
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import polars as pl
from studies import load_study

from nightplan.models.kinds.array_cables.kind import KIND
from nightplan.schemas.outcome import Outcome, SolveContext

DATA = Path(__file__).resolve().parents[2] / "shared/studies/array-cables"
TARGET_EXCESS = {80: 0.005, 100: 0.015}


def solve(
    instance: dict[str, Any], prices: pl.DataFrame, seconds: float, options: argparse.Namespace
) -> Outcome:
    keys = {
        "name": "benchmark",
        "kind": KIND.name,
        "farm.nodes": str(options.data.resolve() / "public/testbed_nodes.csv"),
        "farm.name": instance["farm"],
        "farm.max_feeders": instance["max_feeders"],
        "cables.prices": "prices.csv",
        "solver.time_limit_s": seconds,
    }
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "study.toml")
        path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items() if value))
        prices.write_csv(path.with_name("prices.csv"))
        study = load_study(path)
    outcome = KIND.solve(study, SolveContext(threads=options.threads))
    if objections := KIND.verify(study, outcome):
        sys.exit("\n".join(objections))
    return outcome


def compare_costs(instances: pl.DataFrame, prices: pl.DataFrame, options: argparse.Namespace) -> None:
    print("| instance | farm | turbines | best known, EUR | ours less that, EUR | in % | proven gap, % "
          "| found at, s | ended at, s | target |\n" + "|---" * 10 + "|")  # fmt: skip
    for instance in instances.iter_rows(named=True):
        turbines, best_known = instance["turbines"], instance["best_known_eur"]
        seconds = 30 if turbines <= 30 else 60
        outcome = solve(instance, prices.filter(instance=instance["instance"]), seconds, options)
        cost = outcome.objective or math.inf
        excess = cost - best_known
        met = (
            excess <= max(1, TARGET_EXCESS.get(turbines, 0) * best_known) and outcome.solve_seconds <= seconds
        )
        found_s = min(
            step.seconds for step in outcome.convergence if (step.objective or math.inf) < cost + 0.01
        )
        print(
            f"| {instance['instance']} | {instance['farm']} | {turbines} | {best_known:,.2f} "
            f"| {excess:+z,.2f} | {100 * excess / best_known:+z.2f} | {100 * (outcome.gap or 0):.2f} "
            f"| {found_s:.0f} | {outcome.solve_seconds:.0f} | {'met' if met else 'MISSED'} |",
            flush=True,
        )


def compare_savings(instances: pl.DataFrame, prices: pl.DataFrame, options: argparse.Namespace) -> None:
    """A lifetime instance follows its investment-only twin, whose prices become the list's investment."""
    paper = pl.read_csv(options.data / "paper_savings.csv")
    pairs = instances.filter(objective="lifetime", turbines=30).join(paper, on=["farm", "cable_set"])
    print("| farm | cables | extra investment, kEUR | paper | saving, kEUR | paper |\n" + "|---" * 6 + "|")
    for pair in pairs.sort("instance").iter_rows(named=True):
        lifetime, twin = (
            prices.filter(instance=pair["instance"]),
            prices.filter(instance=pair["instance"] - 1),
        )
        capex = [
            twin.filter(pl.col("max_load") >= load)["price_eur_m"].min() for load in lifetime["max_load"]
        ]
        outcome = solve(pair, lifetime.with_columns(capex_eur_m=pl.Series(capex)), 60, options)
        keur = {kpi.name: kpi.value / 1000 for kpi in outcome.kpis}
        print(
            f"| {pair['farm']} | {pair['cable_set']} | {keur['extra_investment']:.1f} | "
            f"{pair['extra_capex_keur']} | {keur['lifetime_saving']:.1f} | {pair['lifetime_saving_keur']} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("instances", nargs="*", type=int)
    parser.add_argument("--savings", action="store_true")
    parser.add_argument("--threads", type=int, default=os.cpu_count())
    parser.add_argument("--data", type=Path, default=DATA, help="the folder that holds public/testbed_*.csv")
    options = parser.parse_args()
    if not (options.data / "public").is_dir():
        parser.error(f"the testbed is not in {options.data}: it may not be shipped, so name it with --data")
    instances = pl.read_csv(options.data / "public/testbed_instances.csv")
    if options.instances:
        instances = instances.filter(pl.col("instance").is_in(options.instances))
    compare = compare_savings if options.savings else compare_costs
    compare(instances, pl.read_csv(options.data / "public/testbed_prices.csv"), options)


if __name__ == "__main__":
    main()
