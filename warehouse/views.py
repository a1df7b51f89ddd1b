"""Reads the documented views."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, cast

import duckdb
import polars as pl
import pyarrow as pa

from ..schemas.errors import Fault, InputError
from .backups import feed_version, load_feed
from .connection import WarehouseError, is_damage, storage_faults
from .migrate import MIGRATIONS, migrate
from .paths import feed_path
from .sql import Connection, connect, identifier, literal, view_names

Run = dict[str, Any]
"""A row of the view `runs`."""

OWN_RUN = "(origin IN ('run', 'nightly', 'backfill') AND withdrawn_utc IS NULL)"
"""Selects a study's own runs, and leaves out what-if variants, evaluated plans and withdrawn runs."""
OWN_ASSESSMENT = "(origin = 'assess' AND withdrawn_utc IS NULL)"
HAS_PLAN = "status IN ('optimal', 'feasible')"
EARLIEST_ZONE = timedelta(hours=14)
IN_FUTURE = f"(as_of > started_utc + INTERVAL {EARLIEST_ZONE.seconds} SECOND)"
"""Selects the runs for a date that had not begun in any time zone when they were made."""
NEWEST_FIRST = f"{IN_FUTURE}, as_of DESC, started_utc DESC"

AC_CHECK_FAILED = "The plan breaks a limit in the AC power flow."

_READING = ("SELECT", "EXPLAIN", "MULTI")  # the last is a PIVOT


def own_runs_like(run: Run) -> str:
    """`OWN_RUN`, or for an assessment the same among assessments. The two never stand in for each other."""
    return OWN_ASSESSMENT if run["origin"] == "assess" else OWN_RUN


class Views:
    """The views at one moment. Timestamps come with the zone UTC."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._names: list[str] = []

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> pl.DataFrame:
        return _in_utc(pl.DataFrame(self._connection.sql(sql, params=parameters).to_arrow_table()))

    def rows(self, view: str, run_id: str) -> pl.DataFrame:
        """A run's rows of a view, in the order in which they were stored, without `run_id`."""
        return self.query(f"SELECT * EXCLUDE (run_id) FROM {identifier(view)} WHERE run_id = ?", [run_id])

    def kpis(self, run_id: str) -> dict[str, float]:
        return dict(self.rows("kpis", run_id).select("name", "value").rows())

    def warnings(self, run: Run) -> list[str]:
        """The notes that tell of a failed check or a missed aim. A failed AC check always has one."""
        notes = self.rows("run_notes", run["run_id"]).filter("is_warning")["note"].to_list()
        return notes or [AC_CHECK_FAILED] * (run["ac_check"] == "failed")

    def other_notes(self, run: Run) -> list[str]:
        return self.rows("run_notes", run["run_id"]).filter(~pl.col("is_warning"))["note"].to_list()

    def plan(self, run: Run) -> pl.DataFrame:
        return self.rows(run["plan_view"], run["run_id"]) if run["objective"] is not None else pl.DataFrame()

    def newest(self, condition: str, parameters: Sequence[Any] = ()) -> Run | None:
        """Of the runs that meet the condition, the last one made for the latest date."""
        found = self.query(f"FROM runs WHERE {condition} ORDER BY {NEWEST_FIRST} LIMIT 1", parameters)
        return found.row(0, named=True) if found.height else None

    def run(self, name: str) -> Run:
        """Find a run by its id, a unique start or end of it, its study (the latest plan), or `latest`."""
        for sql, parameters in (
            ("FROM runs WHERE run_id = ?", [name]),
            ("FROM latest_runs WHERE study = ?", [name]),
            ("FROM runs WHERE study = ? OR ? = 'latest' ORDER BY started_utc DESC LIMIT 1", [name, name]),
            ("FROM runs WHERE starts_with(run_id, $1) OR ends_with(run_id, $1) LIMIT 2", [name]),
        ):
            found = self.query(sql, parameters)
            if found.height == 1:
                return found.row(0, named=True)
            if found.height:
                raise InputError(Fault(f"run {name!r}", "several runs match", "Give more of the id"))
        cure = "`nightplan runs` lists the ids; check --workspace too"
        raise InputError(Fault(f"run {name!r}", "there is no such run", cure))

    def run_before(self, run: Run) -> Run | None:
        """The study's own plan that was in force before this run, or its assessment before this one."""
        alike = f"{own_runs_like(run)} AND objective IS NOT NULL"
        condition = f"study = ? AND kind = ? AND {alike} AND (as_of, started_utc) < (?, ?)"
        started = run["started_utc"].replace(tzinfo=None)
        return self.newest(condition, [run["study"], run["kind"], run["as_of"], started])

    def names(self) -> list[str]:
        self._names = self._names or view_names(self._connection)
        return self._names

    def ask(self, sql: str) -> tuple[list[str], list[tuple[Any, ...]]]:
        """The columns and rows that answer a user's query, as Python values."""
        with self._users_query(sql):
            answer = self._connection.execute(sql)
            return [column[0] for column in answer.description], answer.fetchall()

    def ask_frame(self, sql: str, parameters: Sequence[Any] = ()) -> pl.DataFrame:
        """The answer to a user's query, as a frame."""
        with self._users_query(sql):
            table = cast(Any, self._connection.sql(sql, params=parameters).to_arrow_table())
        for index, column in enumerate(table.schema):
            if pa.types.is_interval(column.type):  # Polars has only durations. DuckDB counts 30 days a month.
                spans = [
                    each
                    and timedelta(days=30 * each.months + each.days, microseconds=each.nanoseconds // 1000)
                    for each in table.column(index).to_pylist()
                ]
                table = table.set_column(index, column.name, pa.array(spans, pa.duration("us")))
        return _in_utc(pl.DataFrame(table.rename_columns(distinct_names(table.column_names))))

    @contextmanager
    def _users_query(self, sql: str) -> Iterator[None]:
        """Refuse a query that does more than read, and turn DuckDB's errors in running it into faults."""
        try:
            statements = self._connection.extract_statements(sql)
            if not statements or any(each.type.name not in _READING for each in statements):
                raise InputError(Fault("query", "queries are read-only", "Give a SELECT statement"))
            yield
        except duckdb.Error as error:
            cure = f"The views are {', '.join(self.names())}"
            if not isinstance(error, duckdb.CatalogException):
                cure = "Correct the query, which can read only the views"
            raise InputError(Fault("query", str(error).strip().rstrip("."), cure)) from error


def distinct_names(columns: list[str]) -> list[str]:
    """A join can give two columns one name, which neither a frame nor a JSON object can hold."""
    names: list[str] = []
    for name in columns:
        while name in names:
            name += "_1"
        names.append(name)
    return names


def _in_utc(frame: pl.DataFrame) -> pl.DataFrame:
    naive = [name for name, dtype in frame.schema.items() if dtype == pl.Datetime(time_zone=None)]
    return frame.with_columns(frame[name].dt.replace_time_zone("UTC") for name in naive)


@contextmanager
def read_views(workspace: Path) -> Iterator[Views]:
    """The views as last published, or empty ones. It blocks no run, and its queries can open no file."""
    with ExitStack() as scratch, connect() as connection:
        if feed_path(workspace).exists():
            with storage_faults(workspace):
                _attach(connection, feed_path(workspace), scratch)
            if feed_version(connection) < len(MIGRATIONS):  # The workspace is read-only, or has no warehouse.
                connection.execute("USE memory")
                load_feed(connection)
        else:
            migrate(connection)
        connection.execute(
            "SET temp_directory = ''; SET enable_external_access = false; SET lock_configuration = true"
        )
        try:
            yield Views(connection)
        except (duckdb.Error, InputError) as error:
            if not is_damage(error):
                raise
            raise _damaged_feed(feed_path(workspace)) from error


def _damaged_feed(feed: Path) -> WarehouseError:
    return WarehouseError(f"The feed {feed} is damaged. `nightplan publish` writes it again.")


def _attach(connection: Connection, feed: Path, scratch: ExitStack) -> None:
    try:
        connection.execute(f"ATTACH {literal(feed)} AS feed (READ_ONLY); USE feed")
    except duckdb.Error as error:
        if "Could not set lock" not in str(error) and "used by another process" not in str(error):
            raise _damaged_feed(feed) from error
        # A dashboard that has not asked for read-only access locks everybody else out.
        copy = shutil.copy(feed, scratch.enter_context(TemporaryDirectory()))
        connection.execute(f"ATTACH {literal(copy)} AS feed (READ_ONLY); USE feed")
