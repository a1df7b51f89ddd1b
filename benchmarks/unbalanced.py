"""Unbalanced feeders: time, peak memory and accuracy of the commands, on the circuits in ../shared.

    python benchmarks/unbalanced.py                          all rows
    python benchmarks/unbalanced.py iowa-assess iowa-run [--set horizon.years=3]

Each row is one command with --direct, in a workspace of its own, and is printed as soon as it has ended.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
IOWA, CIRCUITS = SHARED / "feeder/iowa/study.toml", ROOT / "benchmarks/circuits"
ROWS = {
    "iowa-assess": ("assess", IOWA),
    "iowa-run": ("run", IOWA),
    "ieee123": ("run", CIRCUITS / "ieee123.toml"),
    "ckt5": ("run", CIRCUITS / "ckt5.toml"),
    "ieee8500": ("run", CIRCUITS / "ieee8500.toml"),
}
COLUMNS = ("row", "s", "CPU s", "peak GB", "status", "AC check", "result")


def against_opendss(run: dict[str, Any]) -> str:
    with (SHARED / "networks/expected-year.csv").open(encoding="utf-8") as file:
        expected = next(row for row in csv.DictReader(file) if "own meter" in row["case"])
    year = run["years"][0]
    shares = [
        f"{key} {year[key] / float(expected[key]) - 1:+.3%}"
        for key in ("load_mwh", "import_mwh", "losses_mwh")
    ]
    volts = [f"{key} {year[key] - float(expected[key]):+.5f}" for key in ("v_min_pu", "v_max_pu")]
    return f"year 1 against OpenDSS: {', '.join(shares + volts)}; {len(run['hosting']):,} hosting capacities"


def plan_figures(run: dict[str, Any]) -> str:
    kpis = run["kpis"]
    if "ac_voltage_error_pu" not in kpis:
        return str(run["summary"])
    replayed = next(
        (note.partition(" were replayed")[0] for note in run["notes"] if "were replayed" in note), ""
    )
    return (
        f"gap {run['gap'] or 0:.3%}, voltage error {kpis['ac_voltage_error_pu']:.4f} pu, loss error "
        f"{kpis['ac_loss_error']:+.1%}, {kpis['refinement_rounds']:.0f} refinements. {replayed}"
    )


def measure(name: str, overrides: list[str]) -> list[str]:
    """Peak memory is that of the largest process."""
    command, study = ROWS[name]
    with TemporaryDirectory() as workspace, TemporaryFile() as output, TemporaryFile() as errors:
        arguments = [command, str(study), "--direct", "--json", "--workspace", workspace]
        arguments += [each for override in overrides for each in ("--set", override)]
        started = time.perf_counter()
        child = subprocess.Popen(
            [Path(sys.executable).with_name("nightplan"), *arguments], stdout=output, stderr=errors
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds, child.returncode = time.perf_counter() - started, os.waitstatus_to_exitcode(status)
        output.seek(0), errors.seek(0)
        text, complaint = output.read(), errors.read().decode().strip().rpartition("\n")[2]
    cells = [name, f"{seconds:.0f}", f"{usage.ru_utime + usage.ru_stime:.0f}", f"{usage.ru_maxrss / 1e6:.2f}"]
    run = json.loads(text or "{}")
    if "kpis" not in run:
        return [*cells, f"exit code {child.returncode}", "", complaint or text.decode()[:300]]
    return [
        *cells,
        run["status"],
        run["ac_check"],
        (against_opendss if command == "assess" else plan_figures)(run),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--set", action="append", default=[], dest="overrides", metavar="KEY=VALUE")
    arguments = parser.parse_args()
    if not set(arguments.rows) <= set(ROWS):
        parser.error(f"The rows are {', '.join(ROWS)}")
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|", flush=True)
    for name in arguments.rows or ROWS:
        print("|", " | ".join(measure(name, arguments.overrides)), "|", flush=True)


if __name__ == "__main__":
    main()
