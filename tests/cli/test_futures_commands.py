import json
import re

import polars as pl
import pytest
from support.commands import STUDY, write_feeder, write_hours

FUTURES = """lead_time_years = 1

[futures.factory]
first_year = 2
probability = 0.3
new_loads = [{ bus = "c", p_kw = 550, first_year = 3 }]

[futures.flat]
first_year = 2
probability = 0.7
demand_growth = 0
"""


@pytest.mark.slow
def test_the_commands_work_with_futures(nightplan, tmp_path):
    study = write_feeder(tmp_path)
    study.write_text(STUDY.replace("years = 2", "years = 3").replace("0.91", "1.2") + FUTURES)
    write_hours(tmp_path / "history" / "2024.csv", "2024-01-01", 40, scale=1.02)
    first_mw, later_mw = (
        pl.read_csv(tmp_path / "history" / f"{year}.csv")["demand"].head(hours).max()
        for year, hours in ((2023, 8760), (2024, 31 * 24))
    )
    ending = nightplan("backfill", study, "--from", "2024-01-01", "--to", "2024-01-01", "--direct").out
    first = nightplan.json("show", "village")
    assert {row["future"] for row in first["plan"]} >= {"factory"}, ending
    shown = nightplan("run", study, "--nightly", "--direct", "--as-of", "2024-02-01").out
    assert "If 'factory' comes" in shown and "To order now: " in shown and "From 'flat' to 'factory'" in shown
    night = nightplan.json("show", "village")
    assert (night["start_run_id"], night["plan"]) == (first["run_id"], first["plan"])
    assert nightplan.json("diff", first["run_id"], night["run_id"])["plan"] == []

    dashboard = (nightplan.workspace / "reports/index.html").read_text("utf-8")
    chart = re.search(r'(?s)Peak demand against.*?application/json">(.*?)</script>', dashboard)
    lines = {each["name"]: each for each in json.loads(chart[1])["traces"]}
    assert lines["Measured"]["y"] == pytest.approx([first_mw, max(first_mw, later_mw)])
    assert lines["factory, 30 %"]["x"] == [f"{year}-01-01" for year in range(2024, 2028)]
    # The network has 1,100 kW, which grow by 20 % a year, and the factory adds half as much.
    assert lines["factory, 30 %"]["y"] == pytest.approx([first_mw * each for each in (1, 1, 1.2, 1.94)])
    assert lines["flat, 70 %"]["y"] == pytest.approx([first_mw] * 4)

    exported = nightplan.json("export", night["run_id"])["path"]
    priced = nightplan.json("evaluate", study, exported, "--as-of", "2024-02-01")
    assert priced["objective"] == pytest.approx(night["objective"], rel=1e-6)
    assert priced["plan"] == night["plan"]

    nightplan(
        "sweep", study, "--direct", "--as-of", "2024-02-01", "--vary", "futures.flat.demand_growth=0,0.1"
    )
    same, dearer = nightplan.column("SELECT objective FROM runs WHERE origin = 'sweep' ORDER BY objective")
    assert same == pytest.approx(night["objective"], rel=1e-3) and dearer > 1.01 * same
