"""The comments on the feed's views and columns, which BI tools show."""

from .sql import Connection, identifier, literal

_VIEWS = {
    "runs": "One row for each run that has ended.",
    "latest_runs": "Each study's current plan, with the columns of runs.",
    "kpis": "One row for each key figure of a run.",
    "convergence": "The progress of a run's search.",
    "run_notes": "The assumptions and warnings that go with a run.",
    "run_inputs": "The tables and series that a run used.",
    "run_loads": "The loads of history that a run read.",
    "run_libraries": "The versions of the software that made a run.",
    "run_timings": "The wall time of each step of a run.",
    "history": "The current hourly values of all series.",
    "history_versions": "Every hourly value that was ever loaded, corrected ones included.",
    "loads": "One row for each import of files into a series.",
    "meter_versions": "Every hourly reading of the single meters behind a series of loads.",
    "findings": "What the quality checks found in a load.",
    "result_columns": "Describes the columns of the study kinds' result views.",
}
_COLUMNS = {
    "run_id": "The run, as in the view runs",
    "study": "The study's name",
    "runs.kind": "The study's kind, such as feeder",
    "origin": "What made the run: run, nightly, backfill, sweep, evaluate or assess",
    "as_of": "The date that the run plans for",
    "status": "optimal, feasible, infeasible or failed; assessed for an assessment",
    "objective": "The best plan's value, in the run's objective_unit",
    "bound": "The value that no plan can beat, in the run's objective_unit",
    "gap": "The distance between objective and bound, as a share of the objective",
    "gap_money": "The distance between objective and bound, in objective_unit",
    "ac_check": "Whether the plan holds in an AC power flow: passed, failed or not_run",
    "solve_seconds": "Time spent searching (s)",
    "objective_label": "What the objective measures",
    "objective_unit": "The unit of the objective and the bound",
    "currency": "The study's currency",
    "summary": "The decision in words",
    "error": "Why the run has no plan",
    "started_utc": "When the run began",
    "finished_utc": "When the run was stored",
    "withdrawn_utc": "When the run was withdrawn, if it was",
    "last_data_utc": "The last hour that all of the run's series reach",
    "sweep_id": "The sweep that the run belongs to",
    "variant": "The values that this variant of a sweep was given",
    "start_run_id": "The run whose plan was the warm start",
    "plan_view": "The view that holds the run's plan",
    "study_file": "The path of the study's file",
    "settings": "All settings, as JSON",
    "settings_hash": "A hash of the settings",
    "fingerprint": "A hash of the settings and the inputs",
    "name": "The key figure's name",
    "kpis.value": "The key figure, in unit",
    "unit": "The unit of the values",
    "convergence.seconds": "Time into the search (s)",
    "position": "The note's place in the order",
    "note": "The note's text",
    "is_warning": "Whether the note tells of a failed check or a missed aim of accuracy",
    "input": "A table's name, or history.KIND",
    "type": "table or history",
    "source": "The input's file or series",
    "content_hash": "A hash of the values",
    "row_count": "The number of rows used",
    "first_utc": "The start of the first hour",
    "last_utc": "The start of the last hour",
    "mean": "The mean of the hours used, in unit",
    "load_id": "The load, as in the view loads. Later loads have higher numbers",
    "library": "The name of a library, of Python or of Nightplan",
    "version": "Its version",
    "step": "A step of the run",
    "seconds": "Wall time (s)",
    "series": "The series' name",
    "kind": "What the series measures",
    "time_utc": "The start of the hour",
    "value": "The mean over the hour, in the series' unit",
    "superseded_by": "The load that corrected or withdrew the value",
    "typical_year": "Whether the series is a typical year and not dated history",
    "loaded_utc": "When the files were loaded",
    "files": "The files, as a JSON list",
    "source_column": "The column that was read",
    "source_unit": "The unit in the files",
    "source_timezone": "The time zone of the files",
    "source_resolution": "The time step of the files",
    "source_hash": "A hash of the address and query that a load was fetched from",
    "meter": "The meter's name",
    "meter_versions.value": "The mean over the hour, in unit",
    "hours": "The number of hours concerned",
    "new_hours": "The hours that the load added to the series",
    "corrected_hours": "The hours whose value the load changed",
    "withdrawn_hours": "The hours that the load removed from the series",
    "check_name": "The quality check",
    "message": "What the check found",
    "result_columns.kind": "The study kind that owns the view",
    "view_name": "The result view",
    "view_description": "What the view holds",
    "column_name": "The column",
    "description": "What the column holds",
}
"""By `view.column`, or by the column alone where it means the same in every other view."""


def comment_on(connection: Connection, database: str) -> None:
    """Give each table and column of a database its comment, unless it has that comment already."""
    views, columns = dict(_VIEWS), {}
    for view, view_text, column, unit, text in connection.execute(
        "SELECT view_name, view_description, column_name, unit, description FROM result_columns"
    ).fetchall():
        views[view], columns[f"{view}.{column}"] = view_text, f"{text} ({unit})" if unit else text
    columns |= _COLUMNS
    statements = {}
    for view, view_comment, column, comment in connection.execute(
        """SELECT tables.table_name, tables.comment, column_name, columns.comment
        FROM duckdb_columns() AS columns JOIN duckdb_tables() AS tables USING (database_name, table_oid)
        WHERE database_name = ? AND tables.schema_name = 'main'""",
        [database],
    ).fetchall():
        table = f"{database}.{identifier(view)}"
        if (text := views.get(view)) and text != view_comment:
            statements[f"TABLE {table}"] = text
        text = columns.get(f"{view.removeprefix('latest_')}.{column}", columns.get(column))
        if text and text != comment:
            statements[f"COLUMN {table}.{identifier(column)}"] = text
    if statements:
        connection.execute(
            ";".join(f"COMMENT ON {name} IS {literal(text)}" for name, text in statements.items())
        )
