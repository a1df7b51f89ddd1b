"""Runs commands as a user would, and writes the small studies that they take."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import polars as pl
import psutil

from nightplan.cli.main import main
from nightplan.tasks.examples import write_example

PATIENCE_S = 600
"""Only a broken test waits this long, however busy the machine."""

STUDY = """
name = "village"
kind = "feeder"
network = { buses = "buses.csv", branches = "branches.csv", base_kv = 11 }
substation = { bus = "a", capacity_mva = 0.91 }
horizon = { years = 2, demand_growth = 0.2 }
economics = { discount_rate = 0.05, interest_rate = 0.05, unserved_cost_per_mwh = 10000 }
scenarios.count = 12
replay.years = "none"
history.demand = { file = "history/*.csv", column = "demand", unit = "MW" }
history.price = { file = "history/*.csv", column = "price", unit = "EUR/MWh" }

[assets.transformer]
type = "transformer"
unit_kva = 250
max_units = 5
capex = 20000
lifetime_years = 30
"""


def write_hours(path, first, days, scale=1.0):
    """Demand and prices that depend only on the hour, so that files agree where they overlap."""
    start = np.datetime64(datetime.fromisoformat(first), "h").astype(int)
    hour = np.arange(start, start + 24 * days)
    demand = scale * (3 + np.sin(hour / 3.8) + 0.5 * np.cos(hour / 1394))
    time_utc = pl.from_epoch(pl.Series(hour * 3600)).dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".draft")
    pl.DataFrame({"time": time_utc, "demand": demand, "price": 20 * demand}).write_csv(
        draft, float_precision=4
    )
    return draft.replace(path)


def write_feeder(folder):
    """A three-bus feeder that outgrows its substation, with the history of 2023."""
    write_hours(folder / "history" / "2023.csv", "2023-01-01", 365)
    (folder / "buses.csv").write_text("bus,p_kw,q_kvar\na,0,0\nb,600,100\nc,500,100\n")
    (folder / "branches.csv").write_text("from_bus,to_bus,r_ohm,x_ohm\na,b,0.5,0.4\nb,c,0.5,0.4\n")
    (folder / "study.toml").write_text(STUDY)
    return folder / "study.toml"


def write_pool(folder, name="pool"):
    """The shipped pallet pool, which is the quickest study to plan."""
    write_example("pallet-pool", folder)
    study = folder / "study.toml"
    study.write_text(re.sub(r"(?m)^name = .*", f'name = "{name}"', study.read_text(), count=1))
    return study


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


class Commands:
    def __init__(self, workspace, capsys, monkeypatch):
        self.workspace, self._capsys, self._monkeypatch = workspace, capsys, monkeypatch

    def __call__(self, command, *arguments, code=0):
        self._capsys.readouterr()
        self._monkeypatch.setattr(sys, "argv", ["nightplan", *self._arguments(command, arguments)])
        handlers = {stop: signal.getsignal(stop) for stop in (signal.SIGINT, signal.SIGTERM)}
        try:
            main()
        except SystemExit as end:
            result = Result(end.code, *self._capsys.readouterr())
        finally:
            for stop, handler in handlers.items():
                signal.signal(stop, handler)
        assert code in (None, result.code), result.out + result.err
        assert "Traceback" not in result.err
        return result

    def json(self, *arguments, code=0):
        return self(*arguments, "--json", code=code).json

    def column(self, sql):
        return [next(iter(row.values())) for row in self.json("query", sql)]

    def start(self, command, *arguments, prelude="", own_server=False, cwd=None, **environment):
        """In a process of its own, after the Python statements in `prelude`."""
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not (own_server and name.startswith("PREFECT_"))
        }
        program = f"{prelude}\nfrom nightplan.cli.main import main\nmain()"
        return psutil.Popen(
            [sys.executable, "-P", "-c", program, *self._arguments(command, arguments)],
            env=inherited | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            cwd=cwd,
            process_group=0,
        )

    def _arguments(self, command, arguments):
        return [command, "--workspace", str(self.workspace), *map(str, arguments)]


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.1)
    return found


def solver_of(process):
    for child in process.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            if "nightplan.tasks.worker" in child.cmdline():
                return child
    assert process.status() != psutil.STATUS_ZOMBIE, process.communicate()
    return None


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
