"""Time and peak memory for reading history, each case in a fresh process.

python benchmarks/ingest.py [--years 1 10] [--dialects iso german] [--meters 100 1000] [--layouts long ...]

The first table reads one series of 5-minute data. The second runs the whole command `ingest` on a year of
15-minute readings for many meters.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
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
LAYOUTS = ("long", "lossy", "wide")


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


def write_meters(path: Path, count: int, layout: str) -> np.ndarray:
    """Write kWh in local time, and return each meter's mean power in MW.

    `long` has a row for each reading, meter after meter. `lossy` has them in order of time, and each meter
    lacks one reading in a thousand. `wide` has a column for each meter.
    """
    year = pl.datetime_range(
        datetime(2023, 1, 1), datetime(2024, 1, 1), "15m", closed="left", time_zone=ZONE, eager=True
    )
    stamps, names = year.dt.strftime("%Y-%m-%d %H:%M"), pl.Series([f"MT_{n:04}" for n in range(count)])
    rng = np.random.default_rng(0)
    energy_kwh = rng.integers(50, 900, (count, len(stamps))) / 1000
    if layout == "wide":
        pl.DataFrame({"time": stamps, **dict(zip(names, energy_kwh, strict=True))}).write_csv(path)
        return energy_kwh.mean(axis=1) * 4 / 1000
    with path.open("wb") as file:
        for number, rows in enumerate(np.array_split(np.arange(energy_kwh.size), 50)):
            meter, time = divmod(rows, len(stamps)) if layout == "long" else divmod(rows, count)[::-1]
            frame = pl.DataFrame(
                {"meter": names.gather(meter), "time": stamps.gather(time), "kWh": energy_kwh[meter, time]}
            )
            if layout == "lossy":
                frame = frame.filter(rng.random(len(rows)) > 0.001)
            frame.write_csv(file, include_header=number == 0)
    return energy_kwh.mean(axis=1) * 4 / 1000


def ingest(path: Path, flags: list[str]) -> tuple[int, str, float, float, float]:
    """The command's exit code, output, seconds, CPU seconds and peak MB."""
    with tempfile.TemporaryDirectory() as workspace:
        command = [
            Path(sys.executable).with_name("nightplan"),
            "ingest",
            path,
            "--series",
            "s",
            "--kind",
            "demand",
        ]
        command += ["--timezone", ZONE, "--workspace", workspace, "--json", *flags]
        wall = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as child:
            output = child.stdout.read() if child.stdout else ""
            _, status, usage = os.wait4(child.pid, 0)
        seconds, cpu_seconds = time.perf_counter() - wall, usage.ru_utime + usage.ru_stime
    return os.waitstatus_to_exitcode(status), output, seconds, cpu_seconds, usage.ru_maxrss / 1024


def time_one_series(pool: ProcessPoolExecutor, path: Path, dialects: list[str], spans: list[int]) -> None:
    print("| dialect | years | rows | seconds | CPU seconds | peak MB |\n|---|---|---|---|---|---|")
    for dialect in dialects:
        for years in spans:
            rows = pool.submit(write, path, years, dialect).result()
            hours, seconds, cpu_seconds, peak_mb = pool.submit(read, path).result()
            assert hours == 8760 * years
            print(f"| {dialect} | {years} | {rows:,} | {seconds:.1f} | {cpu_seconds:.1f} | {peak_mb:.0f} |")


def time_meters(pool: ProcessPoolExecutor, path: Path, layouts: list[str], counts: list[int]) -> None:
    print("\n| layout | meters | file MB | read | seconds | CPU seconds | peak MB |\n" + "|---" * 7 + "|")
    for layout in layouts:
        for count in counts:
            means_mw = pool.submit(write_meters, path, count, layout).result()
            wide = ["--column", "MT_*", "--unit", "kWh"] * (layout == "wide")
            cases = {"summed": (["--combine", "sum", *wide], means_mw.sum())}
            if layout == "long":
                cases |= {"one picked": (["--where", "meter=MT_0007"], means_mw[7]), "refused": ([], None)}
            for name, (flags, mean_mw) in cases.items():
                code, output, seconds, cpu_seconds, peak_mb = ingest(path, flags)
                if mean_mw is None:
                    assert code == 2 and "--where" in output, output
                else:
                    assert code == 0, output
                    result = json.loads(output[output.index("{") :])
                    assert result["hours"] == 8760 and abs(result["mean"] / mean_mw - 1) < 1e-4, result
                figures = f"{seconds:.1f} | {cpu_seconds:.1f} | {peak_mb:.0f}"
                print(
                    f"| {layout} | {count:,} | {path.stat().st_size / 1e6:,.0f} | {name} | {figures} |",
                    flush=True,
                )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, nargs="*", default=[1, 10])
    parser.add_argument("--dialects", nargs="+", choices=DIALECTS, default=DIALECTS)
    parser.add_argument("--meters", type=int, nargs="*", default=[100, 1000])
    parser.add_argument("--layouts", nargs="+", choices=LAYOUTS, default=LAYOUTS)
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        path = Path(folder) / "history.csv"
        time_one_series(pool, path, arguments.dialects, arguments.years)
        time_meters(pool, path, arguments.layouts, arguments.meters)


if __name__ == "__main__":
    main()
