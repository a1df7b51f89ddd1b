"""An asset type from another package: the very module that the manual shows."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from nightplan import open_results

MANUAL = Path(__file__).parents[4] / "docs" / "adding-an-asset-type.md"
STUDY = """
name = "engines"
kind = "feeder"
network = { buses = "buses.csv", branches = "branches.csv", base_kv = 10 }
substation = { bus = "s", capacity_mva = 5 }
horizon = { years = 1 }
economics = { discount_rate = 0, interest_rate = 0, unserved_cost_per_mwh = 1000 }
scenarios = { table = "scenarios.csv" }

[assets.gas]
type = "engine"
buses = ["a"]
unit_kw = 400
fuel_per_mwh = 150
max_units = 5
capex = 30000
lifetime_years = 1
"""


def nightplan(folder, *arguments, with_plug_in=True):
    environment = os.environ | {"PYTHONPATH": str(folder / "site") if with_plug_in else ""}
    command = [Path(sys.executable).with_name("nightplan"), *arguments, "--json"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


@pytest.mark.usefixtures("prefect_server")
def test_it_reaches_the_plan_the_kpis_and_the_report(tmp_path):
    files = {
        "site/engine.py": re.search(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.S)[1],
        "site/engine-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: engine\nVersion: 1\n",
        "site/engine-1.dist-info/entry_points.txt": "[nightplan.assets]\na = engine:Engine\nb = os:sep\n",
        "study.toml": STUDY,
        "buses.csv": "bus,p_kw,q_kvar\ns,0,0\na,1000,0\n",
        "branches.csv": "from_bus,to_bus,r_ohm,x_ohm\ns,a,0,0\n",
        "scenarios.csv": "hours,demand,price\n760,1,300\n8000,1,100\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    run, messages = nightplan(tmp_path, "run", "study.toml")

    # A full unit saves 0.4 x 760 x 150 = 45,600. A third would run at half its rating, and not pay.
    assert [(row["asset"], row["units"]) for row in run["plan"]] == [("gas", 2)]
    assert run["objective"] == pytest.approx(760 * 300 + 8000 * 100 - 2 * (45_600 - 30_000))
    assert run["kpis"]["engine_kw"] == 800
    assert "os:sep cannot be used" in messages
    supply = open_results(tmp_path / "workspace").query("SELECT other_supply_mwh FROM feeder_years")
    assert supply.item() == pytest.approx(0.8 * 760)
    report = Path(nightplan(tmp_path, "report")[0]["path"]).read_text("utf-8")
    assert "Gas engine" in report and "hexagon" in report and "gas: 800 kW" in report
    # The stored run can still be reported where the package is not installed.
    assert "gas: 2 units" in Path(nightplan(tmp_path, "report", with_plug_in=False)[0]["path"]).read_text(
        "utf-8"
    )
