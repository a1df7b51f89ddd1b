"""The feeder's speed: time to a proven 1 % and 0.1 %, final gap and peak memory.

    python benchmarks/feeder.py                      the published cases, by both methods
    python benchmarks/feeder.py --list               all the cases
    python benchmarks/feeder.py germany case141 [--set solver.gap=0.005]
    python benchmarks/feeder.py case-b --set solver.gap=0 --set solver.time_limit_s=300

Each solve runs alone, in a process of its own. Cases other than the published ones and the demo need
../shared.
"""

import argparse
import json
import multiprocessing
import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from studies import ROOT, SHARED, load_study, with_scenarios

from nightplan.models.feeder.inputs.network_building import build_network
from nightplan.models.feeder.kind import KIND
from nightplan.models.feeder.validation import ac_check
from nightplan.models.feeder.validation.power_flow import PowerFlow, run_power_flow
from nightplan.schemas.outcome import Bounds, Outcome, SolveContext, relative_gap
from nightplan.schemas.study import Study
from nightplan.tasks.examples import write_example

PAPER, GERMANY = ROOT / "examples/paper", SHARED / "feeder/germany"
PUBLISHED = {f"case-{name}": (PAPER / f"case-{name}.toml", []) for name in "abc"}
CINELDI, DEMO = SHARED / "feeder/cineldi", Path("demo")


def growth_tree(first_years: list[int], parent: str = "") -> list[str]:
    """Overrides that part the future into three rates of demand growth in each of these years."""
    overrides = []
    for name, rate, probability in (("slow", 0.01, 0.3), ("usual", 0.02, 0.4), ("fast", 0.03, 0.3)):
        keys = f"first_year={first_years[0]}, probability={probability}, demand_growth={rate}"
        keys += f', parent="{parent}"' if parent else ""
        name = f"{parent}-{name}" if parent else name
        overrides.append(f"futures.{name}={{{keys}}}")
        overrides += growth_tree(first_years[1:], name) if first_years[1:] else []
    return overrides


NO_SUBSIDY = ["assets.wind.subsidy=0", "assets.pv.subsidy=0"]
CASES: dict[str, tuple[Path, list[str]]] = {
    **PUBLISHED,
    **{f"case-{name}-no-subsidy": (PAPER / f"case-{name}.toml", NO_SUBSIDY) for name in "bc"},
    "miyakojima": (SHARED / "feeder/miyakojima/study.toml", []),
    "miyakojima-2160": (SHARED / "feeder/miyakojima/study.toml", ["scenarios.count=2160"]),
    "germany": (GERMANY / "study.toml", []),
    "case69": (GERMANY / "case69.toml", []),
    "case141": (GERMANY / "case69.toml", ["solver.time_limit_s=600"]),
    "case533mt_hi": (GERMANY / "case69.toml", ["solver.gap=0.01", "solver.time_limit_s=1200"]),
    "options": (GERMANY / "options.toml", []),
    "pjm": (SHARED / "feeder/pjm/study.toml", []),
    "cineldi": (CINELDI / "five-communities.toml", ["solver.gap=0.01"]),
    "cineldi-futures": (CINELDI / "futures.toml", ["solver.gap=0.01"]),
    "cineldi-futures-no-lead-time": (
        CINELDI / "futures.toml",
        ["solver.gap=0.01", "assets.cable.lead_time_years=0"],
    ),
    "simbench": (SHARED / "feeder/simbench/study.toml", []),
    "demo": (DEMO, []),
    "demo-3-futures": (DEMO, growth_tree([6])),
    "demo-9-futures": (DEMO, growth_tree([6, 12])),
}
BASELINE_FACTOR = 20
CHECKS = (
    "ac_loss_error",
    "ac_voltage_error_pu",
    "ac_violation_hours",
    "scenario_cost_error",
    "refinement_rounds",
)


def on_network(name: str) -> list[str]:
    """The study of case69 on another network: sized to its load, with candidates spread along the tree."""
    path = SHARED / f"feeder/networks/{name}.m"
    few = [f"assets.{asset}.buses=[2]" for asset in ("wind", "pv")]
    overrides = [f"network.file={json.dumps(str(path))}"]
    study = load_study(GERMANY / "case69.toml", overrides + few)
    buses, loads = build_network(study).buses, study.tables["buses"]
    peak_mva = float(np.hypot(loads["p_kw"].sum(), loads["q_kvar"].sum())) / 1000
    overrides += [f"substation.capacity_mva={1.2 * peak_mva:.1f}", f"network.rating_mva={1.7 * peak_mva:.1f}"]
    for asset, count in (("wind", 10), ("pv", 20)):
        spread = [buses[index] for index in np.linspace(0, len(buses) - 1, count + 1, dtype=int)[1:]]
        overrides.append(f"assets.{asset}.buses={json.dumps(spread)}")
    return [*overrides, "assets.transformer.max_units=10"]


def seconds_to(gap: float, convergence: tuple[Bounds, ...]) -> str:
    for bounds in convergence:
        reached = relative_gap(bounds.objective, bounds.bound)
        if reached is not None and reached <= gap:
            return f"{bounds.seconds:.1f}"
    return "-"


def timed_solve(label: str, study: Study) -> Outcome:
    steps, flows_s = [("", time.perf_counter(), time.process_time())], []

    def report(event: str | Bounds) -> None:
        if isinstance(event, str):
            steps.append((event, time.perf_counter(), time.process_time()))

    def timed_power_flow(*arguments: Any) -> PowerFlow:
        started, flow = time.thread_time(), run_power_flow(*arguments)
        flows_s.append((time.thread_time() - started) * steps[-1][0].startswith("Replaying"))
        return flow

    ac_check.run_power_flow = timed_power_flow
    outcome = KIND.solve(study, SolveContext(report, os.cpu_count() or 1))
    assert not KIND.verify(study, outcome)
    report("")
    spans, cpu_spans = np.diff([moments for _, *moments in steps], axis=0).T
    is_replay = [step.startswith("Replaying") for step, *_ in steps[:-1]]
    replay_s, replay_cpu_s = spans[is_replay].sum(), cpu_spans[is_replay].sum()
    kpis = {kpi.name: kpi.value for kpi in outcome.kpis}
    cells = [
        *(label, seconds_to(0.01, outcome.convergence), seconds_to(0.001, outcome.convergence)),
        *(f"{outcome.solve_seconds:.1f}", "-" if outcome.gap is None else f"{outcome.gap:.3%}"),
        *("-" if each is None else f"{each:,.0f}" for each in (outcome.objective, outcome.bound)),
        *(f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f}", f"{replay_s:.1f}"),
        f"{replay_cpu_s / sum(flows_s):.1f}" if sum(flows_s) else "-",
        f"{spans.sum():.1f}",
        *(f"{kpis[name]:.2g}" if name in kpis else "-" for name in CHECKS),
    ]
    print("|", " | ".join(cells), "|", flush=True)
    return outcome


def measure(name: str, overrides: list[str]) -> float:
    path, own = CASES[name]
    if name in ("case141", "case533mt_hi"):
        own = [*own, *on_network(name)]
    with TemporaryDirectory() as folder:
        if path == DEMO:
            write_example("feeder", Path(folder))
            path = Path(folder, "study.toml")
        study = load_study(path, [*own, "valuation.grid_only=false", "valuation.futures=false", *overrides])
    label = f"{name}, {study.settings.solver.method}"
    return timed_solve(label, with_scenarios(study)).solve_seconds


def alone(name: str, overrides: list[str]) -> float:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, name, overrides).result()


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--set", action="append", default=[], dest="overrides", metavar="KEY=VALUE")
    parser.add_argument(
        "--baseline", action="store_true", help=f"also the extensive form, {BASELINE_FACTOR} times as long"
    )
    parser.add_argument("--list", action="store_true")
    arguments = parser.parse_args()
    if arguments.list or not set(arguments.cases) <= set(CASES):
        parser.exit(message=f"The cases are {', '.join(CASES)}\n")
    columns = [
        "case",
        "s to 1 %",
        "s to 0.1 %",
        "solve s",
        "gap",
        "objective",
        "bound",
        "peak GB",
        "replay s",
        "replay / power flow",
        "whole s",
        *CHECKS,
    ]
    print("|", " | ".join(columns), "|\n" + "|---" * len(columns) + "|", flush=True)
    for name in arguments.cases or PUBLISHED:
        seconds = alone(name, arguments.overrides)
        if arguments.baseline or not arguments.cases:
            limit = f"solver.time_limit_s={BASELINE_FACTOR * seconds:.0f}"
            alone(name, [*arguments.overrides, "solver.method=extensive", limit])


if __name__ == "__main__":
    main()
