"""The other kinds' examples through the commands that the feeder's tests use."""

import pytest

from nightplan.models.registry import kind_names

QUICK = ("--set", "solver.time_limit_s=2")


@pytest.mark.usefixtures("prefect_server")
@pytest.mark.parametrize("kind", sorted(set(kind_names()) - {"feeder"}))
def test_a_night_a_sweep_and_a_plan_read_back(nightplan, tmp_path, kind):
    study = nightplan.json("init", kind, tmp_path / "study")["study"]
    night = nightplan.json("run", study, "--nightly", *QUICK)
    assert night["plan"] and (nightplan.workspace / "reports" / "runs" / f"{night['run_id']}.html").exists()
    assert nightplan.json("run", study, "--nightly", *QUICK)["run_id"] == night["run_id"]

    (variant,) = nightplan.json("sweep", study, "--vary", "solver.gap=0.2", *QUICK)
    changes = nightplan.json("diff", night["run_id"], variant["run_id"])
    assert "solver.gap" in str(changes["settings"]) and not changes["inputs"]
    assert nightplan.column("SELECT run_id FROM latest_runs") == [night["run_id"]]

    exported = nightplan.json("export", night["run_id"])["path"]
    assert nightplan.json("evaluate", study, exported)["objective"] == pytest.approx(night["objective"])

    ending = nightplan("run", study, "--nightly", *QUICK).out.partition(night["summary"])[2]
    figures = [line for line in ending.splitlines() if line.startswith("  ")]
    assert 3 <= len(figures) <= 6 and night["objective_label"] in figures[0]
    assert f"nightplan show {night['run_id']}" in ending and "Figures" not in ending


@pytest.mark.usefixtures("prefect_server")
def test_an_objective_is_named_for_the_goal_of_each_variant(nightplan, tmp_path):
    study = nightplan.json("init", "rack-consolidation", tmp_path / "study")["study"]
    table = nightplan("sweep", study, "--vary", "goal.problem=C2,GQ").out
    assert "Cells freed or Forklift time" in table and "1,625 s" in table
