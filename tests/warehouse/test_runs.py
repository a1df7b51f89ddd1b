import json
from datetime import date
from types import SimpleNamespace

import duckdb
import polars as pl
import pytest
from support.warehouses import FEEDER, add_run, published

from nightplan.models.registry import find_kind, kind_names
from nightplan.schemas.errors import InputError
from nightplan.schemas.tables import Table, column
from nightplan.warehouse.diff import diff_runs
from nightplan.warehouse.feeds import publish
from nightplan.warehouse.runs import delete_runs, old_runs
from nightplan.warehouse.views import read_views


def test_only_a_newer_own_plan_displaces_the_latest(workspace):
    add_run(workspace, as_of=date(2024, 5, 1))
    latest = add_run(workspace, as_of=date(2024, 5, 1), status="feasible")
    add_run(workspace, as_of=date(2024, 4, 1), origin="backfill")
    for columns in ({"origin": "sweep"}, {"origin": "evaluate"}, {"status": "failed"}):
        add_run(workspace, as_of=date(2024, 6, 1), **columns)
    assert published(workspace, "SELECT run_id FROM latest_runs") == [(latest,)]


def test_a_run_is_stored_whole_or_not_at_all(workspace):
    kept = add_run(workspace)
    with pytest.raises(duckdb.Error):
        add_run(workspace, tables={"feeder_costs": pl.DataFrame({"year": ["not a number"]})})
    assert published(workspace, "SELECT run_id FROM runs UNION SELECT run_id FROM kpis") == [(kept,)]


def test_a_kind_can_gain_a_column_without_a_migration(workspace):
    class LongerPlan(FEEDER.plan_table):
        """The plan."""

        crew_h: float = column("Work on site", unit="h", nullable=True)

    add_run(workspace)
    add_run(workspace, kind=SimpleNamespace(name="feeder", result_tables={"feeder_plan": LongerPlan}))
    add_run(workspace)  # The older release still works.
    assert published(workspace, "SELECT units, crew_h FROM feeder_plan") == [(2, None)] * 3
    assert published(workspace, "SELECT unit FROM result_columns WHERE column_name = 'crew_h'") == [("h",)]


def test_no_two_kinds_share_a_view():
    views = [view for name in kind_names() for view in find_kind(name).result_tables]
    assert len(views) == len(set(views))


def test_a_diff_has_only_what_differs(workspace):
    class Sites(Table):
        bus: str = column("Bus")

    same, moved = (1, "b", "wind", 2), (2, "c", "pv", 1)
    add_run(workspace, [same], settings=json.dumps({"a": {"b": 1, "c": 2}}), run_id="old")
    add_run(workspace, [same, same, moved], settings=json.dumps({"a": {"b": 1, "c": 3}}), run_id="new")
    publish(workspace)
    with read_views(workspace) as views:
        after = views.run("village")
        changes = diff_runs(views, views.run_before(after), after)
        sites_only = SimpleNamespace(plan_table=Sites, added_plan_columns=())
        assert diff_runs(views, changes.before, after, sites_only).plan.rows() == [
            ("added", "b"),
            ("added", "c"),
        ]
    assert changes.settings.rows() == [("a.c", "2", "3")]
    assert changes.plan[:, :5].rows() == [("added", *same), ("added", *moved)]
    assert changes.kpis.rows() == [("rows", "", 1, 3, 2)]


def test_a_run_is_found_by_a_part_of_its_id_that_is_its_own(workspace):
    for run_id in ("2024-aa", "2024-ab"):
        add_run(workspace, run_id=run_id)
    publish(workspace)
    with read_views(workspace) as views:
        assert [views.run(name)["run_id"] for name in ("aa", "latest")] == ["2024-aa", "2024-ab"]
        for name, problem in (("2024", "several runs"), ("%", "no such run")):
            with pytest.raises(InputError, match=problem):
                views.run(name)


def test_pruning_spares_the_latest_plan_and_leaves_no_rows_behind(workspace):
    old, latest = (add_run(workspace, as_of=date(2024, month, 1)) for month in (1, 2))
    failed, other = (
        add_run(workspace, status="failed", as_of=date(2024, 3, 1)),
        add_run(workspace, study="town"),
    )
    assert old_runs(workspace, keep=0, before=date(2000, 1, 1), study=None) == []
    assert old_runs(workspace, keep=0, before=None, study=None) == sorted([old, failed])
    assert old_runs(workspace, keep=1, before=None, study="village") == [old]
    delete_runs(workspace, [old])
    for view in ("kpis", "feeder_plan"):
        assert set(published(workspace, f"SELECT run_id FROM {view}")) == {(latest,), (other,)}
