"""Nights with one new day of history each: solved from the night before, and cold.

    python benchmarks/next_night.py STUDY... [--nights 7]

Times are `solve_seconds`. The replay and the comparison with grid assets alone, which follow, are left out.
"""

import argparse
import os
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import polars as pl
from studies import load_study, with_scenarios

from nightplan.models.feeder.kind import KIND
from nightplan.schemas.outcome import Outcome, SolveContext
from nightplan.schemas.study import Study


def days_earlier(study: Study, days: int) -> Study:
    end = min(series.hours["time_utc"][-1] for series in study.history.values()) - timedelta(days)
    history = {
        name: replace(each, hours=each.hours.filter(pl.col("time_utc") <= end))
        for name, each in study.history.items()
    }
    return with_scenarios(replace(study, history=history))


def solve(study: Study, earlier: Outcome | None = None) -> Outcome:
    start = {} if earlier is None else {"start_plan": earlier.plan, "memory": earlier.memory}
    outcome = KIND.solve(study, SolveContext(threads=os.cpu_count() or 1, **start))
    assert outcome.status == "optimal" and not KIND.verify(study, outcome)
    return outcome


def measure(path: Path, nights: int) -> None:
    study = load_study(path, ["replay.years=none", "valuation.grid_only=false"])
    last, warm_s, cold_s, kept = solve(days_earlier(study, nights)), [], [], 0
    for days in reversed(range(nights)):
        tonight = days_earlier(study, days)
        warm = solve(tonight, last)
        kept, last = kept + warm.plan.equals(last.plan), warm
        warm_s.append(warm.solve_seconds)
        cold_s.append(solve(tonight).solve_seconds)
    ratios = [cold / warm for cold, warm in zip(cold_s, warm_s, strict=True)]
    print(
        f"| {study.settings.name} | {sum(cold_s) / nights:.1f} | {sum(warm_s) / nights:.1f} "
        f"| {sum(cold_s) / sum(warm_s):.1f} | {min(ratios):.1f} to {max(ratios):.1f} | {kept} of {nights} |",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("studies", nargs="+", type=Path)
    parser.add_argument("--nights", type=int, default=7)
    arguments = parser.parse_args()
    print("| study | cold, s | warm, s | times faster | by night | plan kept |\n" + "|---" * 6 + "|")
    for each in arguments.studies:
        measure(each, arguments.nights)
