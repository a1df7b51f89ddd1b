"""Time and peak memory for reading 5-minute history, each case in a fresh process.

python benchmarks/ingest.py [--years 1 10] [--dialects iso german]
"""

import argparse
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import polars as pl

from nightplan.readers.series.history import read_history
from nightplan.schemas.history import HistorySource

ZONE = "Europe/Berlin"
DIALECTS = ("iso", "german")


def write(path: Path, years: int, dialect: str) -> int:
    """`iso` has offsets and two columns. `german` has local time, decimal commas and six columns."""
    start = datetime(2010, 1, 1)
    end = start + timedelta(days=365 * years)
    stamps = pl.datetime_range(start, end, "5m", closed="left", time_zone=ZONE, eager=True)
    load = np.random.default_rng(0).uniform(2000, 5000, len(stamps)).round(2)
    if dialect == "iso":
        pl.DataFrame({"time": stamps.dt.strftime("%Y-%m-%dT%H:%M:%S%:z"), "Last [kW]": load}).write_csv(path)
    else:
        ends = {"Datum von": stamps, "Datum bis": stamps + timedelta(minutes=5)}
        frame = pl.DataFrame(ends | {f"{name} [kW]": load for name in ("Last", "Wind", "Sonne", "Rest")})
        frame.write_csv(path, separator=";", decimal_comma=True, datetime_format="%d.%m.%Y %H:%M")
    return len(stamps)


def read(path: Path) -> tuple[int, float, float, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    hours = read_history("demand", HistorySource(file=path, column="Last"), ZONE).series.hours.height
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return hours, time.perf_counter() - wall, time.process_time() - cpu, peak_mb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, nargs="+", default=[1, 10])
    parser.add_argument("--dialects", nargs="+", choices=DIALECTS, default=DIALECTS)
    arguments = parser.parse_args()
    print("| dialect | years | rows | seconds | CPU seconds | peak MB |\n|---|---|---|---|---|---|")
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        path = Path(folder) / "history.csv"
        for dialect in arguments.dialects:
            for years in arguments.years:
                rows = pool.submit(write, path, years, dialect).result()
                hours, seconds, cpu_seconds, peak_mb = pool.submit(read, path).result()
                assert hours == 8760 * years
                print(
                    f"| {dialect} | {years} | {rows:,} | {seconds:.1f} | {cpu_seconds:.1f} | {peak_mb:.0f} |"
                )


if __name__ == "__main__":
    main()
