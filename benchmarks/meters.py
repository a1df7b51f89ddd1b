"""How long a year of 15-minute readings for many meters takes to load, and in how much memory.

python benchmarks/meters.py [--meters 100 1000]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl


def write_meters(path: Path, count: int) -> None:
    stamps = pl.datetime_range(datetime(2023, 1, 1), datetime(2024, 1, 1), "15m", closed="left", eager=True)
    random = np.random.default_rng(1)
    daily = 1 + 0.5 * np.sin(np.arange(len(stamps)) * 2 * np.pi / 96)
    with path.open("wb") as file:
        for first in range(0, len(stamps), 960):
            part = slice(first, first + 960)
            energy_kwh = daily[part, None] * random.gamma(2, 0.1, (len(daily[part]), count))
            frame = pl.DataFrame(energy_kwh, [f"meter {number}" for number in range(count)])
            frame.insert_column(0, stamps[part].alias("time")).write_csv(
                file, include_header=not first, float_precision=3, datetime_format="%Y-%m-%d %H:%M"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--meters", type=int, nargs="+", default=[100, 1000])
    print("| meters | file, MB | wall s | CPU s | peak memory, MB |")
    for count in parser.parse_args().meters:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "meters.csv"
            write_meters(path, count)
            command = [Path(sys.executable).with_name("nightplan"), "ingest", path, "--series", "meters"]
            command += ["--kind", "loads", "--unit", "kWh", "--timezone", "UTC", "--workspace", f"{folder}/w"]
            start = time.perf_counter()
            _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
            if status:
                sys.exit("The ingest failed.")
            print(
                f"| {count:,} | {path.stat().st_size / 1e6:.0f} | {time.perf_counter() - start:.1f} "
                f"| {usage.ru_utime + usage.ru_stime:.1f} | {usage.ru_maxrss / 1e3:,.0f} |"
            )


if __name__ == "__main__":
    main()
