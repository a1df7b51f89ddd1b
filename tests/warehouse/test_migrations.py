import re
from pathlib import Path

import duckdb
import pytest
from support.warehouses import add_run, published, reading

from nightplan.schemas.kind import COMMON_VIEWS
from nightplan.warehouse import migrate
from nightplan.warehouse.history import store_reading
from nightplan.warehouse.paths import warehouse_path
from nightplan.warehouse.sql import view_names


def older_warehouse(workspace):
    """With the first schema, and the rows of one load."""
    newer = workspace.with_name("newer")
    store_reading(newer, "load", reading({0: 1, 1: 2}))
    workspace.mkdir()
    with duckdb.connect(warehouse_path(workspace)) as connection:
        migrate.migrate(connection, 1)
        connection.execute(f"ATTACH '{warehouse_path(newer)}' AS newer")
        for table in ("loads", "history_versions"):
            columns = ", ".join(connection.table(table).columns)
            connection.execute(f"INSERT INTO {table} SELECT {columns} FROM newer.{table}")
        assert "runs" not in view_names(connection)


def test_an_older_warehouse_is_migrated_with_its_data(workspace, nightplan):
    older_warehouse(workspace)
    assert nightplan.column("SELECT value FROM history ORDER BY time_utc") == [1, 2]
    assert add_run(workspace) == nightplan.json("runs")[0]["run_id"]


def test_a_migration_that_fails_changes_nothing(workspace, tmp_path, monkeypatch):
    older_warehouse(workspace)
    (tmp_path / "bad.sql").write_text("DELETE FROM history_versions; SELECT error('no')")
    with monkeypatch.context() as patch, pytest.raises(duckdb.Error):
        patch.setattr(migrate, "MIGRATIONS", [*migrate.MIGRATIONS, tmp_path / "bad.sql"])
        add_run(workspace)
    assert published(workspace, "SELECT count(*) FROM history") == [(2,)]


@pytest.mark.parametrize("command", [("runs",), ("query", "SELECT 1"), ("prune", "--keep", 0)])
def test_a_newer_warehouse_is_refused_untouched(workspace, nightplan, command):
    add_run(workspace)
    with duckdb.connect(warehouse_path(workspace)) as connection:
        connection.execute("INSERT INTO private.migrations VALUES (999, now())")
    before = warehouse_path(workspace).read_bytes()
    assert "a newer Nightplan wrote it" in nightplan(*command, code=2).err
    assert warehouse_path(workspace).read_bytes() == before


def test_a_file_that_is_no_warehouse_is_refused_untouched(workspace, nightplan):
    workspace.mkdir()
    warehouse_path(workspace).write_text("somebody's notes")
    assert "no warehouse that this Nightplan can read" in nightplan("runs", code=2).err
    assert warehouse_path(workspace).read_text() == "somebody's notes"


def test_no_study_kind_may_take_the_name_of_a_common_view():
    with duckdb.connect() as connection:
        migrate.migrate(connection)
        assert set(view_names(connection)) == COMMON_VIEWS


def test_the_manual_lists_every_common_view_and_column():
    manual = (Path(__file__).parents[2] / "docs" / "warehouse.md").read_text("utf-8")
    with duckdb.connect() as connection:
        migrate.migrate(connection)
        for view in set(view_names(connection)) - {"latest_runs"}:
            (section,) = re.findall(rf"^### `{view}`(.*?)(?=^#)", manual, re.MULTILINE | re.DOTALL)
            columns = set(connection.table(view).columns) - {"run_id"}
            assert columns <= set(re.findall(r"`(\w+)`", section)), view
