import pytest
from support.commands import write_feeder


@pytest.mark.slow
def test_an_assessment_is_stored_but_never_stands_for_a_plan(nightplan, tmp_path):
    study = write_feeder(tmp_path)
    first = nightplan("assess", study, "--direct", "--json").json
    assert (first["origin"], first["status"], first["ac_check"], first["plan"]) == (
        "assess",
        "assessed",
        "failed",
        [],
    )
    assert [(row["year"], row["hours"]) for row in first["years"]] == [(1, 8760), (2, 8760)]
    assert {row["cause"] for row in first["violations"]} == {"substation_capacity"}
    assert nightplan("query", "FROM latest_runs", "--json").json == []

    plan = nightplan("run", study, "--nightly", "--direct", "--json").json
    assert (plan["origin"], plan["start_run_id"]) == ("nightly", None)
    night = "run", study, "--nightly", "--direct", "--set", "task=assess", "--json"
    assert nightplan(*night).json["run_id"] == first["run_id"]
    changed = nightplan(*night, "--set", "horizon.years=1").json
    assert (changed["origin"], changed["start_run_id"], len(changed["years"])) == ("assess", None, 1)
    assert nightplan("query", "SELECT run_id FROM latest_runs", "--json").json == [{"run_id": plan["run_id"]}]
    assert nightplan("run", study, "--nightly", "--direct", "--json").json["run_id"] == plan["run_id"]

    states = nightplan("status", "--json").json
    assert {(each["study"], each["run_id"]) for each in states["studies"]} == {
        ("village", plan["run_id"]),
        ("village (assessment)", changed["run_id"]),
    }
    assert "village (assessment)" in (nightplan.workspace / "reports/index.html").read_text("utf-8")
    report = nightplan.workspace / "reports/runs" / f"{changed['run_id']}.html"
    assert f"Compared with run {first['run_id']}" in report.read_text("utf-8")
    paths = nightplan("export", first["run_id"], "--json").json["paths"]
    assert [path.rsplit("-", 1)[1] for path in paths] == [
        "years.csv",
        "violations.csv",
        "hosting.csv",
        "kpis.csv",
    ]

    (tmp_path / "buses.csv").write_text("bus\n")
    assert nightplan(*night, code=1).json["origin"] == "assess"
    states = nightplan("status", "--json", code=1).json["studies"]
    assert [each["state"] for each in states] == ["ok", "failed"]


def test_only_a_feeder_can_be_assessed(nightplan, tmp_path):
    nightplan("init", "pallet-pool", tmp_path / "pool")
    assert "cannot be assessed" in nightplan("assess", tmp_path / "pool/study.toml", code=2).err
