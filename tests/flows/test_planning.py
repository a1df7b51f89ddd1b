"""The flows, through their commands, against a real Prefect server."""

import shutil
from datetime import date
from pathlib import Path

import httpx
import pytest
from support.commands import PATIENCE_S, write_feeder, write_hours

pytestmark = pytest.mark.usefixtures("prefect_server")


@pytest.fixture
def study(tmp_path):
    return write_feeder(tmp_path / "study")


def newest(server, things, sort):
    body = {"sort": sort, "limit": 1}
    return httpx.post(f"{server}/{things}/filter", json=body, timeout=PATIENCE_S).json()[0]


def result(run):
    return {key: run[key] for key in ("as_of", "status", "objective", "bound", "kpis", "plan")}


@pytest.mark.quick
def test_from_history_to_a_plan_and_back(nightplan, study, tmp_path):
    run = nightplan.json("run", study)
    # The peak is 1.12 MVA in year 1 and 1.34 MVA in year 2, against 1 MVA and units of 0.25.
    built = [(row["year"], row["bus"], row["asset"], row["units"]) for row in run["plan"]]
    assert built == [(year, "a", "transformer", 1) for year in (1, 2)]
    assert run["status"] == "optimal" and run["bound"] <= run["objective"]
    assert nightplan.json("show", run["run_id"]) == run
    assert nightplan.column("SELECT sum(present_cost) FROM feeder_costs") == [pytest.approx(run["objective"])]
    assert nightplan.column("SELECT sum(hours) FROM scenarios") == [pytest.approx(8760)]
    lineage = "SELECT series FROM run_loads JOIN loads USING (load_id) ORDER BY 1"
    assert nightplan.column(lineage) == ["village/demand", "village/price"]
    assert "highspy" in nightplan.column("SELECT library FROM run_libraries")
    assert "solve" in nightplan.column("SELECT step FROM run_timings")
    assert "Present cost" in nightplan("show", "village").out
    assert (nightplan.workspace / "reports" / "runs" / f"{run['run_id']}.html").exists()
    assert run["run_id"] in Path(nightplan.json("report")["path"]).read_text("utf-8")

    plan = nightplan.json("export", "latest", "--output", tmp_path / "plan.xlsx")["path"]
    assert nightplan.json("evaluate", study, plan)["objective"] == pytest.approx(run["objective"])
    assert nightplan.column("SELECT run_id FROM latest_runs") == [run["run_id"]]

    (tmp_path / "bad.csv").write_text("year,bus,asset,units\n1,nowhere,transformer,1\n")
    assert "bad.csv, row 2" in nightplan("evaluate", study, tmp_path / "bad.csv", code=2).err
    assert len(nightplan.json("prune", "--keep", 0)["pruned"]) == 1
    assert len(nightplan.json("runs")) == len(list(nightplan.workspace.glob("reports/runs/*.html"))) == 1


def test_a_run_with_bad_input_stores_nothing(nightplan, study):
    assert "too little history" in nightplan("run", study, "--as-of", "2023-06-01", code=2).err
    assert not nightplan.workspace.exists()


def test_nights(nightplan, study, prefect_server):
    def night(as_of, code=0):
        options = ("--nightly", "--as-of", as_of, "--set", "data.max_age_days=3", "--json")
        return nightplan("run", study, *options, code=code)

    first = night("2024-01-01").json
    study = shutil.move(study.parent, study.parent.with_name("moved")) / "study.toml"
    unchanged = night("2024-01-02")
    assert "nothing to do" in unchanged.err and unchanged.json["run_id"] == first["run_id"]

    write_hours(study.parent / "history" / "new.csv", "2024-01-01", 2)
    second = night("2024-01-03").json
    assert (second["start_run_id"], second["plan"]) == (first["run_id"], first["plan"])
    changes = nightplan.json("diff", first["run_id"], second["run_id"])
    assert [each["input"] for each in changes["inputs"]] == ["history.demand", "history.price"]
    assert "Plan: the same" in nightplan("diff", first["run_id"], second["run_id"]).out
    assert second["run_id"] in newest(prefect_server, "artifacts", "CREATED_DESC")["data"]

    assert "is stale" in night("2024-01-09", code=1).json["error"]
    (study.parent / "buses.csv").write_text("bus,p_kw,q_kvar\na,none,0\n")
    assert "buses.csv, row 2" in night("2024-01-04", code=1).json["error"]
    flow_run = newest(prefect_server, "flow_runs", "START_TIME_DESC")
    assert flow_run["state_type"] == "FAILED" and "buses.csv, row 2" in flow_run["state"]["message"]
    assert [run["status"] for run in nightplan.json("runs")] == ["failed", "failed", "optimal", "optimal"]
    assert nightplan.column("SELECT run_id FROM latest_runs") == [second["run_id"]]


def test_a_backfill_goes_past_failures_and_resumes(nightplan, study):
    def backfill(last, *options, code):
        dates = ("--from", "2023-12-01", "--to", last, "--every", "month", "--workers", 1)
        return nightplan.json("backfill", study, *dates, *options, code=code)

    too_early, january = backfill("2024-01-01", code=1)
    assert "too little history" in too_early["error"] and january["status"] == "optimal"

    # A higher peak in later data would change every scenario, if it leaked.
    write_hours(study.parent / "history" / "2024.csv", "2024-01-01", 60, scale=3)
    resumed = backfill("2024-02-01", code=1)
    assert resumed[:2] == [too_early, january] and resumed[2]["objective"] != january["objective"]
    assert len(nightplan.json("runs")) == 3

    _, forced = backfill("2024-01-01", "--force", code=1)
    assert forced["run_id"] != january["run_id"] and result(forced) == result(january)
    assert nightplan.column("SELECT run_id FROM latest_runs") == [resumed[2]["run_id"]]


def test_the_german_backfill_gives_the_same_on_dask(nightplan, shared, tmp_path):
    distributed = pytest.importorskip("distributed")
    study = shared / "feeder" / "germany" / "study.toml"
    small = [f"--set={each}" for each in ("horizon.years=2", "scenarios.count=12", "replay.years=none")]
    year = ("backfill", study, *small, "--from", "2024-01-01", "--to", "2024-12-31", "--every", "month")
    local = nightplan.json(*year)
    assert [run["as_of"] for run in local] == [str(date(2024, month, 1)) for month in range(1, 13)]
    assert {run["status"] for run in local} == {"optimal"}
    assert nightplan.json(*year) == local and len(nightplan.json("runs")) == 12

    nightplan.workspace = tmp_path / "another"
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        spread = nightplan.json(*year, "--from", "2024-11-01", "--dask", cluster.scheduler_address)
    assert list(map(result, spread)) == list(map(result, local[-2:]))


def test_a_sweep_on_dask_stores_variants_beside_the_study(nightplan, study):
    distributed = pytest.importorskip("distributed")
    own = nightplan.json("run", study)
    vary = ("--vary", "assets.transformer.capex=20000,1e9")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        same, dear = nightplan.json("sweep", study, *vary, "--dask", cluster.scheduler_address)
    assert (same["plan"], same["objective"], dear["plan"]) == (own["plan"], own["objective"], [])
    assert same["sweep_id"] == dear["sweep_id"] and dear["start_run_id"] == own["run_id"]
    assert nightplan.column("SELECT run_id FROM latest_runs") == [own["run_id"]]


def test_a_sweep_checks_all_variants_first_and_prints_them_side_by_side(nightplan, tmp_path):
    study = nightplan.json("init", "pallet-pool", tmp_path / "pool")["study"]
    assert "return_lag" in nightplan("sweep", study, "--vary", "policy.return_lag=0,-1", code=2).err
    assert not nightplan.workspace.exists()
    lines = nightplan("sweep", study, "--vary", "policy.return_lag=0,1").out.splitlines()
    assert "return_lag=0" in lines[2] and "3,802.3" in lines[2] and "return_lag=1" in lines[3]
