"""The cable layout on the public testbed of Fischetti and Pisinger (2018), and the savings of their paper.

python benchmarks/array_cables.py               every instance, about 13 minutes
python benchmarks/array_cables.py 7 26          some of them
python benchmarks/array_cables.py --savings     the six pairs of Kentish Flats and Ormonde
python benchmarks/array_cables.py --optiwindnet PYTHON
                                                beside OptiWindNet, which that interpreter must have
"""

import argparse
import json
import math
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import polars as pl
from kind_runs import solve_checked
from studies import SHARED, load_study

import nightplan
from nightplan.models.kinds.array_cables.kind import KIND
from nightplan.schemas.outcome import Outcome, SolveContext
from nightplan.schemas.study import Study

DATA = SHARED / "studies/array-cables"
TARGET_EXCESS = {80: 0.005, 100: 0.015}


def study_of(
    instance: dict[str, Any], prices: pl.DataFrame, seconds: float, options: argparse.Namespace
) -> Study:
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
        return load_study(path)


def solve(
    instance: dict[str, Any], prices: pl.DataFrame, seconds: float, options: argparse.Namespace
) -> Outcome:
    study = study_of(instance, prices, seconds, options)
    return solve_checked(study, SolveContext(threads=options.threads))[0]


def seconds_for(instance: dict[str, Any], options: argparse.Namespace) -> float:
    return options.seconds or (30 if instance["turbines"] <= 30 else 60)


def compare_costs(instances: pl.DataFrame, prices: pl.DataFrame, options: argparse.Namespace) -> None:
    print("| instance | farm | turbines | best known, EUR | ours less that, EUR | in % | proven gap, % "
          "| found at, s | ended at, s | target |\n" + "|---" * 10 + "|")  # fmt: skip
    for instance in instances.iter_rows(named=True):
        turbines, best_known = instance["turbines"], instance["best_known_eur"]
        seconds = seconds_for(instance, options)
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
        outcome = solve(
            pair, lifetime.with_columns(capex_eur_m=pl.Series(capex)), options.seconds or 60, options
        )
        keur = {kpi.name: kpi.value / 1000 for kpi in outcome.kpis}
        print(
            f"| {pair['farm']} | {pair['cable_set']} | {keur['extra_investment']:.1f} | "
            f"{pair['extra_capex_keur']} | {keur['lifetime_saving']:.1f} | {pair['lifetime_saving_keur']} |",
            flush=True,
        )


def compare_tools(instances: pl.DataFrame, prices: pl.DataFrame, options: argparse.Namespace) -> None:
    """OptiWindNet minimises length. So compare on that, with one price for all loads, and then on cost."""
    print("| instance | farm | OptiWindNet, m | ours, m | OptiWindNet, EUR | ours, EUR | seconds each |")
    print("|---" * 7 + "|")
    for instance in instances.iter_rows(named=True):
        own = prices.filter(instance=instance["instance"])
        flat = own.select(pl.max("max_load"), price_eur_m=1.0)
        seconds = seconds_for(instance, options)
        plan, their_s = optiwindnet_plan(instance, flat["max_load"].item(), seconds, options)
        cells, times_s = [], [their_s]
        for price_list in (flat, own):
            ours = solve(instance, price_list, seconds, options)
            study = study_of(instance, price_list, seconds, options)
            try:
                theirs = f"{nightplan.evaluate(study, plan).objective:,.0f}"
            except nightplan.InputError as error:
                theirs = f"refused: {error.faults[0].problem}"
            cells += [theirs, f"{ours.objective:,.0f}"]
            times_s.append(ours.solve_seconds)
        times = ", ".join(f"{each:.0f}" for each in times_s)
        print(f"| {instance['instance']} | {instance['farm']} | {' | '.join(cells)} | {times} |", flush=True)


def optiwindnet_plan(
    instance: dict[str, Any], capacity: int, seconds: float, options: argparse.Namespace
) -> tuple[list[dict[str, str]], float]:
    nodes = pl.read_csv(options.data / "public/testbed_nodes.csv").filter(farm=instance["farm"])
    turbines, substations = nodes.filter(kind="turbine"), nodes.filter(kind="substation")
    farm = {
        "turbines": turbines.select("x_m", "y_m").rows(),
        "substations": substations.select("x_m", "y_m").rows(),
        "capacity": capacity,
        "max_feeders": instance["max_feeders"],
        "seconds": seconds,
        "threads": options.threads,
    }
    command = [options.optiwindnet, Path(__file__).with_name("optiwindnet_layout.py")]
    reply = subprocess.run(command, input=json.dumps(farm), stdout=subprocess.PIPE, text=True, check=True)
    found = json.loads(reply.stdout.splitlines()[-1])
    names = [str(node) for node in (*turbines["node"], *substations["node"])]
    return [{"from_node": names[one], "to_node": names[other]} for one, other in found["cables"]], found[
        "seconds"
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("instances", nargs="*", type=int)
    parser.add_argument("--savings", action="store_true")
    parser.add_argument("--optiwindnet", metavar="PYTHON", help="an interpreter that has OptiWindNet 0.3")
    parser.add_argument("--seconds", type=float, help="for each solve, in place of 30 or 60")
    parser.add_argument("--threads", type=int, default=os.cpu_count())
    parser.add_argument("--data", type=Path, default=DATA, help="the folder that holds public/testbed_*.csv")
    options = parser.parse_args()
    if not (options.data / "public").is_dir():
        parser.error(f"the testbed is not in {options.data}: it may not be shipped, so name it with --data")
    instances = pl.read_csv(options.data / "public/testbed_instances.csv")
    if options.instances:
        instances = instances.filter(pl.col("instance").is_in(options.instances))
    compare = compare_tools if options.optiwindnet else compare_savings if options.savings else compare_costs
    compare(instances, pl.read_csv(options.data / "public/testbed_prices.csv"), options)


if __name__ == "__main__":
    main()
