"""The two commands that ask whether the grid can carry a depot, with the settings that the docs show."""

import re
from pathlib import Path

import pytest
from support.commands import write_feeder

PAGE = Path(__file__).parents[2] / "docs/kinds/fleet-charging.md"


@pytest.mark.usefixtures("prefect_server")
def test_a_feeder_takes_a_sites_charging_load(nightplan, tmp_path):
    fleet = nightplan.json("init", "fleet-charging", tmp_path / "fleet")["study"]
    grid = write_feeder(tmp_path / "grid")
    without = nightplan.json("run", grid)
    (section,) = re.findall(r"```toml\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
    section = section.replace("bus = 27", 'bus = "c"').replace(
        "../workspace", f"../{nightplan.workspace.name}"
    )
    grid.write_text(grid.read_text() + section)

    depot = nightplan.json(
        "run", fleet, "--set", "charging.size_for=first_come", "--set", "vehicles.kwh_per_km=1"
    )
    with_depot = nightplan.json("run", grid)

    (site,) = [row for row in depot["plan"] if row["site"] == "A"]
    before, after = (
        nightplan.column(
            f"SELECT demand_mwh FROM feeder_years WHERE year = 1 AND run_id = '{run['run_id']}'"
        )[0]
        for run in (without, with_depot)
    )
    assert after - before == pytest.approx(site["energy_kwh"] / 2 * 365 / 1000, rel=0.02)
    assert sum(row["units"] for row in with_depot["plan"]) > sum(row["units"] for row in without["plan"])
