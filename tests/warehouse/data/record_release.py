"""Records a workspace as a release's own commands write it, for `test_releases.py`.

    python record_release.py PATH_OF_THE_RELEASES_NIGHTPLAN SCRATCH_FOLDER release-NAME.tar.xz

The archive holds the studies, the warehouse with its feeds and cache, and what `show --json` printed.
Runs store their files' paths, so choose a scratch folder whose name gives nothing away.
"""

import json
import subprocess
import sys
import tarfile
from datetime import datetime, timedelta
from pathlib import Path

STUDY = """
name = "village"
kind = "feeder"
timezone = "Europe/Berlin"
network = { buses = "buses.csv", branches = "branches.csv", base_kv = 11, rating_mva = 1.2 }
substation = { bus = "a", capacity_mva = 1, co2_t_per_mwh = 0.4, export_limit_kw = 300 }
horizon = { years = 3, demand_growth = 0.15, price_growth = 0.01 }
loads.new = [{ bus = "Mühle 2", p_kw = 50, q_kvar = 10, first_year = 2, profile = "flat" }]
policy.min_renewable_share = { 3 = 0.02 }
risk = { cvar_level = 0.9, cvar_weight = 0.1 }
scenarios.days = 4
replay.max_rounds = 0
solver.gap = 0.01
data.max_age_days = 30
history.demand.series = "meter"
history.price = { file = "hours.csv", column = "price", unit = "EUR/MWh" }
history.wind_speed = { file = "hours.csv", column = "wind", unit = "m/s" }
history.irradiance = { file = "hours.csv", column = "sun", unit = "W/m2" }

[economics]
discount_rate = 0.05
interest_rate = 0.05
co2_price_per_t = 50
unserved_cost_per_mwh = 10000
capex_budget = 900000

[assets]
wind = { type = "wind", buses = ["b"], unit_kw = 100, max_units = 2, capex = 150000, lifetime_years = 20 }
cap = { type = "capacitor", buses = ["b"], unit_kvar = 100, max_units = 2, capex = 900, lifetime_years = 20 }
transformer = { type = "transformer", unit_kva = 250, max_units = 3, capex = 20000, lifetime_years = 30 }

[assets.line]
type = "reinforcement"
buses = ["b"]
impedance_share = 0.5
rating_mva = 3
capex = 30000
lifetime_years = 40

[assets.pv]
type = "pv"
buses = ["Mühle 2"]
unit_kw = 50
max_units = 4
capex = 40000
lifetime_years = 25
existing = [{ bus = "Mühle 2", units = 1 }]

[assets.battery]
type = "battery"
buses = ["b"]
unit_kw = 50
unit_kwh = 100
max_units = 1
capex = 20000
lifetime_years = 15
"""


def write_inputs(folder):
    """A year of hours that repeats each day, so that it packs small."""
    folder.mkdir(parents=True)
    lines = ["time,demand,price,wind,sun"]
    for hour in range(8760):
        time = datetime(2023, 1, 1) + timedelta(hours=hour)
        from_noon = abs(time.hour - 11)
        values = 4 - from_noon / 8, 100 - 5 * from_noon, 3 + time.hour % 6, max(0, 750 - 125 * from_noon)
        lines.append(",".join([f"{time:%Y-%m-%dT%H:%MZ}", *map(str, values)]))
    files = {
        "hours.csv": "\n".join(lines),
        "correction.csv": "time,demand\n2023-06-01T10:00Z,3.5\n2023-06-01T11:00Z,3.625",
        "buses.csv": "bus,p_kw,q_kvar\na,0,0\nb,600,100\nMühle 2,500,100",
        "branches.csv": "from_bus,to_bus,r_ohm,x_ohm\na,b,0.5,0.4\nb,Mühle 2,0.5,0.4",
        "plan.csv": "year,bus,asset,units\n1,a,transformer,2\n1,b,wind,2\n1,Mühle 2,pv,3",
        "study.toml": STUDY,
    }
    for name, text in files.items():
        (folder / name).write_text(text + "\n", "utf-8")


def record(program, folder, archive):
    def nightplan(*arguments, code=0):
        done = subprocess.run([program, *arguments, "--json"], cwd=folder, stdout=subprocess.PIPE)
        assert done.returncode == code, done.stdout
        return json.loads(done.stdout)

    write_inputs(folder / "village")
    for file in ("hours.csv", "correction.csv"):
        meter = ("--series", "meter", "--kind", "demand", "--column", "demand", "--unit", "MW")
        nightplan("ingest", f"village/{file}", *meter)
    nightplan("run", "village/study.toml", "--as-of", "2024-01-02")
    nightplan("evaluate", "village/study.toml", "village/plan.csv", "--as-of", "2024-01-02")
    nightplan("run", "village/study.toml", "--nightly", "--as-of", "2024-06-01", code=1)  # stale history
    for kind in ("pallet-pool", "rack-consolidation"):
        nightplan("init", kind, kind)
    nightplan("run", "pallet-pool/study.toml")
    nightplan("sweep", "rack-consolidation/study.toml", "--vary", "goal.problem=C2,GQ")
    shown = [nightplan("show", run["run_id"]) for run in nightplan("runs")]
    (folder / "shown.json").write_text(json.dumps(shown))
    kept = ["shown.json", "village", "pallet-pool"]
    kept += [f"workspace/{name}" for name in ("warehouse.duckdb", "feeds", "cache")]
    with tarfile.open(archive, "w:xz", preset=3) as packed:
        for name in kept:
            packed.add(
                folder / name, name, filter=lambda member: member.replace(uname="", gname="", deep=False)
            )


if __name__ == "__main__":
    record(*(Path(argument).absolute() for argument in sys.argv[1:]))
