"""Workspaces that earlier releases wrote with their own commands still open whole."""

import json
import shutil
import tarfile
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from nightplan import open_results

RELEASES = ["cb22a9f"]
"""Each has an archive in `data/`, made by `record_release.py`. None is ever changed or removed."""
CHANGE = ("--set", "replay.years=none", "--set", "valuation.grid_only=false")


@pytest.fixture(params=RELEASES)
def release(request, tmp_path, workspace):
    """The folder with the release's studies. Its workspace is the test's."""
    with tarfile.open(Path(__file__).parent / "data" / f"release-{request.param}.tar.xz") as archive:
        archive.extractall(tmp_path / "release", filter="data")
    shutil.copytree(tmp_path / "release" / "workspace", workspace)
    return tmp_path / "release"


def assert_every_row_is_kept(release, workspace, *, and_no_other):
    """Against the Parquet files that the release published. A later release may add columns."""
    results, files = open_results(workspace), list((release / "workspace" / "feeds").glob("*.parquet"))
    assert len(files) > 40
    for file in files:
        if and_no_other or file.stem != "latest_runs":
            old = pl.read_parquet(file).with_columns(pl.col(pl.Datetime).dt.replace_time_zone("UTC"))
            if file.stem == "result_columns":  # Their wording may improve.
                old = old.drop("description", "view_description")
            new = results.query(f"FROM {file.stem}").select(old.columns)
            if not and_no_other:
                new = new.join(old, on=old.columns, how="semi", nulls_equal=True)
            assert_frame_equal(new, old, check_row_order=False, check_exact=True)


def is_within(old, new):
    """Whether JSON still holds all that it held."""
    if isinstance(old, dict):
        return all(key in new and is_within(value, new[key]) for key, value in old.items())
    if isinstance(old, list):
        return len(old) == len(new) and all(map(is_within, old, new))
    return old == new


@pytest.mark.parametrize("feeds", ["kept", "published again"])
def test_every_row_of_every_view_is_there(release, workspace, feeds):
    if feeds != "kept":
        shutil.rmtree(workspace / "feeds")
    assert_every_row_is_kept(release, workspace, and_no_other=True)
    versions = open_results(workspace).query("FROM history_versions WHERE series = 'meter'")
    assert versions.height == 8760 + 2


def test_stored_runs_get_their_verdict(release, workspace):
    for run in json.loads((release / "shown.json").read_text()):
        result, hours = open_results(workspace).result(run["run_id"]), run["kpis"].get("ac_violation_hours")
        assert result.ac_check == {None: "not_run", 0: "passed"}.get(hours, "failed")
        (stored,) = open_results(workspace).query("FROM runs").filter(run_id=run["run_id"])["gap_money"]
        assert stored == (None if run["gap"] is None else pytest.approx(run["gap"] * abs(run["objective"])))


@pytest.mark.slow
def test_every_run_is_shown_reported_exported_and_compared(release, nightplan):
    runs = json.loads((release / "shown.json").read_text())
    assert {run["origin"] for run in runs} == {"run", "evaluate", "nightly", "sweep"}
    assert {run["status"] for run in runs} == {"optimal", "feasible", "failed"}
    for run in runs:
        assert is_within(run, nightplan.json("show", run["run_id"]))
        assert run["summary"] in nightplan("show", run["run_id"]).out
        assert run["run_id"] in Path(nightplan.json("report", run["run_id"])["path"]).read_text("utf-8")
        if run["plan"]:
            assert pl.read_csv(nightplan.json("export", run["run_id"])["path"]).height == len(run["plan"])
            assert open_results(nightplan.workspace).result(run["run_id"]).kpis == run["kpis"]
    priced, planned = (run["run_id"] for run in runs if run["kind"] == "feeder" and run["plan"])
    changes = nightplan.json("diff", planned, priced)
    assert changes["plan"] and changes["kpis"] and not changes["settings"]


@pytest.mark.usefixtures("prefect_server")
def test_a_new_run_builds_on_the_stored_plan_and_history(release, nightplan):
    old = nightplan.json("show", "village")
    new = nightplan.json(
        "run", release / "village" / "study.toml", "--nightly", "--as-of", "2024-01-03", *CHANGE
    )
    assert (new["status"], new["start_run_id"]) == ("optimal", old["run_id"])
    assert nightplan.json("show", "village")["run_id"] == new["run_id"] != old["run_id"]
    assert not nightplan.json("diff", old["run_id"], new["run_id"])["inputs"]
    assert_every_row_is_kept(release, nightplan.workspace, and_no_other=False)
