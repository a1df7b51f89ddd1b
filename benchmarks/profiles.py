"""How well scenarios keep single branches' peaks and losses when each load has its own profile.

python benchmarks/profiles.py [STUDY...] [--meters 3000]
"""

import argparse
import resource
import tempfile
import time
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl

from nightplan import load_study
from nightplan.api.planning import with_scenarios
from nightplan.models.feeder.inputs.problem import build_problem
from nightplan.models.feeder.inputs.stress import stresses

STUDY = """
name = "{count:,} generated meters"
kind = "feeder"
network = {{ buses = "buses.csv", branches = "branches.csv", base_kv = 20 }}
substation = {{ bus = "b0", capacity_mva = 100 }}
horizon = {{ years = 10, demand_growth = 0.02 }}
economics = {{ discount_rate = 0.05, interest_rate = 0.05, unserved_cost_per_mwh = 1e4, price_per_mwh = 80 }}
history.loads = {{ file = "meters.parquet", unit = "kW", timezone = "UTC" }}
"""


def generated_study(folder: Path, count: int) -> Path:
    """A random tree with a meter at each bus. Each branch's rating is 1.1 to 4 times its last peak."""
    random, hour = np.random.default_rng(1), np.arange(8760)
    stamps = pl.datetime_range(datetime(2023, 1, 1), datetime(2023, 12, 31, 23), "1h", eager=True)
    meters_kw = np.empty((count, len(hour)), np.float32)
    for row in meters_kw:
        daily = 1.6 + np.cos(2 * np.pi * (hour - random.normal(18, 3)) / 24)
        row[:] = daily * (1 + 0.3 * np.cos(2 * np.pi * hour / 8760)) * random.gamma(4, 0.25, len(hour))
    names = [f"b{number}" for number in range(count)]
    table = pl.DataFrame(dict(zip(names, meters_kw, strict=True)))
    table.insert_column(0, stamps.alias("time")).write_parquet(folder / "meters.parquet")
    parents = [int(random.integers(number // 2, number)) for number in range(1, count)]
    for number in range(count - 1, 0, -1):
        meters_kw[parents[number - 1]] += meters_kw[number]
    rating_mva = meters_kw[1:].max(axis=1) / 1000 * 1.02**9 * random.uniform(1.1, 4, count - 1)
    pl.DataFrame({"bus": names, "p_kw": 3.0, "q_kvar": 1.0}).write_csv(folder / "buses.csv")
    ends = {"from_bus": [names[each] for each in parents], "to_bus": names[1:]}
    branches = pl.DataFrame(ends | {"r_ohm": 0.3, "x_ohm": 0.2, "rating_mva": rating_mva})
    branches.write_csv(folder / "branches.csv")
    (folder / "study.toml").write_text(STUDY.format(count=count))
    return folder / "study.toml"


def measure(path: Path) -> str:
    study = load_study(path)
    start = time.process_time()
    study = with_scenarios(study)
    seconds, memory_mb = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    problem, peaks, losses = build_problem(study), [], []
    for table in (study.tables["hours"], study.tables["scenarios"]):
        flows_mva = next(stresses(problem, table)).values
        peaks.append(np.abs(flows_mva).max(axis=1))
        losses.append(problem.network.resistance_pu @ flows_mva**2 @ table["hours"].to_numpy())
    loaded = peaks[0] > 0
    short = 100 * (1 - peaks[1][loaded] / peaks[0][loaded])
    pressed = short[(peaks[0] / problem.network.rating_mva)[loaded] > 0.85]
    profiles = sum(name.startswith("profile:") for name in study.tables["hours"].columns)
    return (
        f"| {study.settings.name} | {profiles:,} | {study.tables['scenarios'].height} | {seconds:.1f} "
        f"| {memory_mb:,.0f} | {np.median(short):.1f} / {short.max():.1f} | {pressed.max(initial=0):.1f} "
        f"| {100 * (losses[1] / losses[0] - 1):+.1f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", type=Path)
    parser.add_argument("--meters", type=int, nargs="*", default=[])
    arguments = parser.parse_args()
    print("Peaks are how far the scenarios fall short of a branch's: the median / the worst.")
    print("| study | profiles | scenarios | CPU s | MB so far | peaks, % | near a rating, % | losses, % |")
    for path in arguments.studies:
        print(measure(path))
    for count in arguments.meters:
        with tempfile.TemporaryDirectory() as folder:
            print(measure(generated_study(Path(folder), count)))


if __name__ == "__main__":
    main()
