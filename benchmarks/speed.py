"""The time of whole commands, beside that of release cb22a9f.

    python benchmarks/speed.py                                  all rows
    python benchmarks/speed.py example direct night --repeats 3
    python benchmarks/speed.py options-3 --set scenarios.days=4

It installs the release from this repository's history with uv, and keeps it in --cache. Each command starts
in a new workspace. The rows `options` and `pjm` need ../shared. docs/speed.md has the method.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from studies import ROOT, SHARED

RELEASE = "cb22a9f"
LAYERS = ("api", "cli", "flows", "models", "readers", "reports", "schemas", "tasks", "warehouse")


@dataclass(frozen=True)
class Row:
    title: str
    study: Path | None = None
    """None for the example that each install's own `init` writes."""
    overrides: tuple[str, ...] = ()
    is_direct: bool = False
    is_unchanged_night: bool = False


ROWS = {
    "example": Row("the example"),
    "direct": Row("the example, `--direct`", is_direct=True),
    "night": Row("an unchanged night", is_unchanged_night=True),
    **{
        f"case-{name}": Row(f"case {name.upper()}", ROOT / f"examples/paper/case-{name}.toml")
        for name in "abc"
    },
    **{
        f"{name}-{years}": Row(f"{title}, {years} years", SHARED / study, (f"horizon.years={years}",))
        for name, title, study, horizons in (
            ("options", "Germany with all options", "feeder/germany/options.toml", (3, 20)),
            ("pjm", "PJM", "feeder/pjm/study.toml", (5, 20)),
        )
        for years in horizons
    },
}


@dataclass(frozen=True)
class Install:
    source: Path
    programs: Path
    folder: Path
    """For its example and its workspaces."""

    def warm(self) -> None:
        """Compile its bytecode and its solver, which a user waits for only once."""
        layers = [self.source / layer for layer in LAYERS if (self.source / layer).is_dir()]
        subprocess.run([self.programs / "python", "-m", "compileall", "-q", *layers], check=True)
        self.folder.mkdir()
        self.call("init", "feeder", "example")
        if error := self.measure(Row("", overrides=("horizon.years=2",)))[1].get("error"):
            sys.exit(f"{self.programs} cannot plan its example: {error}")

    def measure(self, row: Row) -> tuple[float, dict[str, Any]]:
        """The command's wall time, and the run that it prints."""
        with tempfile.TemporaryDirectory(dir=self.folder) as workspace:
            arguments = ["run", row.study or "example/study.toml", "--workspace", workspace]
            arguments += [f"--set={each}" for each in row.overrides] + ["--direct"] * row.is_direct
            if row.is_unchanged_night:
                arguments.append("--nightly")
                first = self.call(*arguments)
            started = time.perf_counter()
            run = self.call(*arguments)
            seconds = time.perf_counter() - started
        if row.is_unchanged_night and not run.get("error"):
            run["solve_seconds"] = 0
            run["error"] = None if run["run_id"] == first.get("run_id") else "the night planned again"
        return seconds, run

    def call(self, *arguments: str | Path) -> dict[str, Any]:
        environment = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        environment |= {"PREFECT_HOME": str(self.folder / "prefect"), "DO_NOT_TRACK": "1"}
        command = [self.programs / "nightplan", *arguments, "--json"]
        done = subprocess.run(command, cwd=self.folder, env=environment, capture_output=True, text=True)
        return json.loads(done.stdout) if done.stdout else {"error": done.stderr.strip() or "no answer"}


def install_release(cache_folder: Path) -> Path:
    """With the versions of its own lock file."""
    source = cache_folder / f"release-{RELEASE}"
    if not (source / ".installed").exists():
        source.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
        environment = os.environ | {"UV_PROJECT_ENVIRONMENT": str(source / ".venv"), "VIRTUAL_ENV": ""}
        command = ["uv", "sync", "--quiet", "--frozen", "--no-dev", "--python", sys.executable]
        subprocess.run(command, cwd=source, env=environment, check=True)
        (source / ".installed").touch()
    return source


def figures(seconds: float, run: dict[str, Any]) -> list[str]:
    """Whole and search seconds, gap, loss error and AC verdict."""
    if run.get("error"):
        print(run["error"], file=sys.stderr)
        return [f"{seconds:.1f}", *["no plan"] * 4]
    loss_error, violation_hours = (run["kpis"].get(name) for name in ("ac_loss_error", "ac_violation_hours"))
    # The release gives no verdict, only the hours.
    by_hours = "not_run" if violation_hours is None else "failed" if violation_hours else "passed"
    return [
        f"{seconds:.1f}",
        f"{run['solve_seconds']:.1f}",
        "none" if run["gap"] is None else f"{100 * run['gap']:.3f}",
        "none" if loss_error is None else f"{100 * loss_error:+.1f}",
        run.get("ac_check", by_hours).replace("_", " "),
    ]


def print_table(rows: list[Row], release: Install, current: Install, repeats: int) -> None:
    @cache
    def measured(install: Install, row: Row, _repeat: int) -> tuple[float, dict[str, Any]]:
        return install.measure(row)

    print(f"Each cell holds release {RELEASE}, then this source.\n")
    print("| command | whole, s | search, s | gap, % | loss error, % | AC check | times as fast |")
    print("|---|--:|--:|--:|--:|---|--:|", flush=True)
    for row in rows:
        # The release has no --direct. The two take turns, so that a change in the machine's speed hits both.
        turns = [(release, replace(row, title="", is_direct=False)), (current, row)]
        results = [[measured(*turn, repeat) for turn in turns] for repeat in range(repeats)]
        old, new = (_median(list(each)) for each in zip(*results, strict=True))
        cells = [" → ".join(pair) for pair in zip(figures(*old), figures(*new), strict=True)]
        ratio = "" if new[1].get("error") else f"{old[0] / new[0]:.1f}"
        print(f"| {row.title} | {' | '.join(cells)} | {ratio} |", flush=True)


def _median(results: list[tuple[float, dict[str, Any]]]) -> tuple[float, dict[str, Any]]:
    """The run of median time, or one that failed."""
    seconds = statistics.median_high(each for each, _ in results)
    return max(results, key=lambda each: (bool(each[1].get("error")), each[0] == seconds))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--repeats", type=int, default=1, help="give the median of so many")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="for all rows")
    parser.add_argument("--cache", type=Path, default=Path.home() / ".cache" / "nightplan-benchmarks")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row {', '.join(sorted(unknown))}")
    rows = []
    for row in (ROWS[name] for name in options.rows or ROWS):
        if row.study and not row.study.exists():
            print(f"Leaving out {row.title}: {row.study} is missing.", file=sys.stderr)
        else:
            rows.append(replace(row, overrides=(*row.overrides, *options.set)))
    print("Installing the release, and warming both installs.", file=sys.stderr)
    source = install_release(options.cache.absolute())
    with tempfile.TemporaryDirectory() as folder:
        release = Install(source, source / ".venv" / "bin", Path(folder, "release"))
        current = Install(ROOT, Path(sys.executable).parent, Path(folder, "current"))
        for install in (release, current):
            install.warm()
        print_table(rows, release, current, options.repeats)


if __name__ == "__main__":
    main()
