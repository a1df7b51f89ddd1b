import pickle
import re
from dataclasses import replace
from datetime import date
from pathlib import Path

import highspy
import numpy as np
import polars as pl
import pytest
from support.commands import write_feeder
from support.studies import EXAMPLES

import nightplan as api
from nightplan.models.registry import find_kind, kind_names


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return write_feeder(tmp_path_factory.mktemp("village"))


@pytest.fixture(scope="module")
def study(path):
    return api.load_study(str(path))


@pytest.fixture(scope="module")
def result(study):
    return api.solve(study)


def test_a_result_is_what_the_command_stores(nightplan, path, study, result, tmp_path):
    result.plan.write_csv(tmp_path / "plan.csv")
    run_id = nightplan.json("evaluate", path, tmp_path / "plan.csv")["run_id"]
    stored, priced = api.open_results(nightplan.workspace).result(run_id), api.evaluate(study, result.plan)
    assert result.status == "optimal" and result.gap <= 0.001 and result.plan.height
    assert stored.objective == priced.objective == pytest.approx(result.objective)
    assert (stored.kpis, stored.kpi_units, stored.notes) == (priced.kpis, priced.kpi_units, priced.notes)
    assert stored.tables.keys() == priced.tables.keys() and stored.plan.equals(result.plan)
    assert repr(stored) == repr(priced)


def test_a_study_and_a_result_describe_themselves_and_can_be_pickled(study, result):
    assert "'village' of kind feeder" in repr(study) and "buses (3 rows)" in repr(study)
    assert result.summary in repr(result) and re.search(r"Present cost: [\d,]+ EUR, proven", repr(result))
    assert repr(pickle.loads(pickle.dumps((study, result)))) == repr((study, result))


def test_a_plan_may_be_a_frame_rows_or_a_file(study, tmp_path):
    row = {"year": 1, "bus": "a", "asset": "transformer", "units": 2}
    frame = pl.DataFrame([row])
    frame.write_csv(tmp_path / "plan.csv")
    plans = [frame, frame.to_pandas(), [row | {"units": 2.0000000001}], [tuple(row.values())]]
    plans += [frame.to_dict(as_series=False), tmp_path / "plan.csv", str(tmp_path / "plan.csv")]
    assert [api.evaluate(study, plan).kpis["capex_total"] for plan in plans] == [40_000] * len(plans)
    assert api.evaluate(study, []).kpis["capex_total"] == 0


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (
            [(1, "a", "transformer", 1.5), (0, "a", "transformer", 1)],
            ["row 1: units is 1.5", "row 2: year is 0"],
        ),
        (
            [(1, "a", "transformer", float("inf")), (1, None, "transformer", 1)],
            ["units is inf", "bus is empty"],
        ),
        ([{"year": 1, "bus": "a", "asset": "transformer"}], ["the column units is missing"]),
        ([(1, "a", "transformer", 1), (1, 7, "transformer", 1)], ["plan, row 2"]),
        ([(1, "a", "transformer", *range(9))], ["not a table"]),
        (None, ["not a table"]),
        ("absent.csv", ["absent.csv"]),
    ],
)
def test_a_bad_plan_is_refused_with_its_rows(study, plan, words):
    with pytest.raises(api.InputError) as caught:
        api.evaluate(study, plan)
    assert all(each in str(fault) for each, fault in zip(words, caught.value.faults, strict=True))


def test_overrides_are_python_values(path):
    bank = {
        "type": "capacitor",
        "buses": ("b", "c"),
        "unit_kvar": 50,
        "max_units": 1,
        "capex": 1,
        "subsidy": None,
    }
    overrides = {
        "horizon.years": np.int64(3),
        "horizon.demand_growth": None,
        "policy.co2_cap_t": None,
        "assets.transformer": None,
        'assets."bank 1.5"': bank,
        'assets."bank 1.5".lifetime_years': 9,
        "network.buses": path.parent / "buses.csv",
        "network.branches": Path("branches.csv"),
        "name": "true",
    }
    settings = api.load_study(path, overrides).settings
    assert (settings.horizon.years, settings.horizon.demand_growth, settings.name) == (3, 0, "true")
    assert [(name, list(each.buses)) for name, each in settings.assets.items()] == [("bank 1.5", ["b", "c"])]
    assert "lifetime_years" not in bank


def test_a_dict_that_drops_keys_says_so(path, caplog, monkeypatch):
    monkeypatch.setattr("nightplan.tasks.progress.log.propagate", True)
    assert api.load_study(path, {"horizon": {"years": 4}}).settings.horizon.demand_growth == 0
    assert "removes 'demand_growth'" in caplog.text


def test_one_error_lists_every_fault(path):
    with pytest.raises(api.NightplanError) as caught:
        api.load_study(path, {"horizon.yaers": 5, "solver.gap": -1, "assets.transfomer": None, 3: 1})
    assert len(caught.value.faults) == 4 and "transformer" in str(caught.value)
    assert pickle.loads(pickle.dumps(caught.value)).faults == caught.value.faults


def test_a_series_needs_its_workspace(nightplan, path):
    meter = ("--series", "meter", "--kind", "demand", "--column", "demand", "--unit", "MW")
    nightplan("ingest", path.parent / "history" / "2023.csv", *meter)
    overrides = {"history.demand": {"series": "meter"}}
    with pytest.raises(api.InputError, match="Pass workspace="):
        api.load_study(path, overrides)
    study = api.load_study(path, overrides, workspace=str(nightplan.workspace), as_of="2023-12-31")
    assert (study.history["demand"].hours.height, study.as_of) == (364 * 24, date(2023, 12, 31))


def test_stale_history_warns_and_then_fails_as_in_a_run(path):
    study = api.load_study(path, {"data.max_age_days": 3})
    assert "is stale" in study.warnings[0]
    with pytest.raises(api.RunError, match="is stale"):
        api.solve(study)


def test_a_result_that_fails_its_check_is_never_returned(study, monkeypatch):
    feeder = type(find_kind("feeder"))
    honest = feeder.solve
    monkeypatch.setattr(feeder, "solve", lambda *given: replace(honest(*given), objective=1.0, bound=1.0))
    with pytest.raises(api.RunError, match="independent check"):
        api.solve(study)


def test_an_infeasible_study_is_a_result_without_a_plan(path):
    study = api.load_study(path, {"policy.min_renewable_share": {1: 0.5}})
    result = api.solve(study)
    assert (result.status, result.objective, result.gap, result.plan.height) == ("infeasible", None, None, 0)


def test_a_warm_start_and_progress(study, result):
    heard = []
    assert api.solve(study, start=result, threads=1, progress=heard.append).plan.equals(result.plan)
    assert "Solving" in heard


def test_the_caller_may_use_highs_with_other_threads_before_and_after(study, result):
    def own_solve():
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", 3)
        highs.minimize(highs.addVariable(lb=2))
        return highs.getObjectiveValue()

    highspy.Highs.resetGlobalScheduler(True)
    try:
        assert (own_solve(), api.solve(study).objective, own_solve()) == (2, result.objective, 2)
    finally:
        highspy.Highs.resetGlobalScheduler(True)


@pytest.mark.slow
@pytest.mark.parametrize("kind", sorted(set(kind_names()) - {"feeder", "array-cables"}))
def test_each_kinds_own_plan_can_be_evaluated(kind):
    study = api.load_study(EXAMPLES / kind / "study.toml", {"solver.time_limit_s": 1})
    result = api.solve(study)
    assert api.evaluate(study, result.plan).objective == pytest.approx(result.objective)
    if kind in ("fleet-charging", "robust-capacity"):
        assert api.build_model(study).nconstraints()
    else:
        with pytest.raises(api.InputError, match="cannot be written as one"):
            api.build_model(study)
