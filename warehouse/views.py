"""Reads the documented views."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import duckdb
import polars as pl

from ..schemas.errors import Fault, InputError
from .connection import storage_faults
from .feeds import feed_path, view_names
from .migrate import migrate
from .sql import Connection, connect, identifier, literal

Run = dict[str, Any]
"""A row of the view `runs`."""

OWN_RUN = "origin IN ('run', 'nightly', 'backfill')"
"""A study's own runs, as against its what-if variants and the plans that it was asked to price."""
HAS_PLAN = "status IN ('optimal', 'feasible')"
NEWEST_FIRST = "as_of DESC, started_utc DESC"

_READING = ("SELECT", "EXPLAIN", "MULTI")  # the last is a PIVOT


class Views:
    """The views at one moment. Timestamps come with the zone UTC."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> pl.DataFrame:
        frame = pl.DataFrame(self._connection.sql(sql, params=parameters).to_arrow_table())
        naive = [name for name, dtype in frame.schema.items() if dtype == pl.Datetime(time_zone=None)]
        return frame.with_columns(frame[name].dt.replace_time_zone("UTC") for name in naive)

    def rows(self, view: str, run_id: str) -> pl.DataFrame:
        """A run's rows of a view, in the order in which they were stored, without `run_id`."""
        return self.query(f"SELECT * EXCLUDE (run_id) FROM {identifier(view)} WHERE run_id = ?", [run_id])

    def kpis(self, run_id: str) -> dict[str, float]:
        return dict(self.rows("kpis", run_id).select("name", "value").rows())

    def plan(self, run: Run) -> pl.DataFrame:
        return self.rows(run["plan_view"], run["run_id"]) if run["objective"] is not None else pl.DataFrame()

    def newest(self, condition: str, parameters: Sequence[Any] = ()) -> Run | None:
        """Of the runs that meet the condition, the last one made for the latest date."""
        found = self.query(f"FROM runs WHERE {condition} ORDER BY {NEWEST_FIRST} LIMIT 1", parameters)
        return found.row(0, named=True) if found.height else None

    def run(self, name: str) -> Run:
        """By its id or a part that only its id has, by its study (the latest plan), or `latest`."""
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
        """The study's own plan that was in force before this run."""
        condition = f"study = ? AND kind = ? AND {OWN_RUN} AND {HAS_PLAN} AND (as_of, started_utc) < (?, ?)"
        started = run["started_utc"].replace(tzinfo=None)
        return self.newest(condition, [run["study"], run["kind"], run["as_of"], started])

    def ask(self, sql: str) -> tuple[list[str], list[tuple[Any, ...]]]:
        """The columns and rows that answer a user's query, which may only read."""
        try:
            statements = self._connection.extract_statements(sql)
            if not statements or any(each.type.name not in _READING for each in statements):
                raise InputError(Fault("query", "queries are read-only", "Give a SELECT statement"))
            answer = self._connection.execute(sql)
            return [column[0] for column in answer.description], answer.fetchall()
        except duckdb.Error as error:
            cure = f"The views are {', '.join(view_names(self._connection))}"
            if not isinstance(error, duckdb.CatalogException):
                cure = "Correct the query, which can read only the views"
            raise InputError(Fault("query", str(error).strip().rstrip("."), cure)) from error


@contextmanager
def read_views(workspace: Path) -> Iterator[Views]:
    """The views as last published; empty ones if nothing was. It blocks nobody, and can reach no file."""
    with ExitStack() as scratch, connect() as connection:
        if feed_path(workspace).exists():
            with storage_faults(workspace):
                _attach(connection, feed_path(workspace), scratch)
        else:
            migrate(connection)
        connection.execute(
            "SET temp_directory = ''; SET enable_external_access = false; SET lock_configuration = true"
        )
        yield Views(connection)


def _attach(connection: Connection, feed: Path, scratch: ExitStack) -> None:
    try:
        connection.execute(f"ATTACH {literal(feed)} AS feed (READ_ONLY); USE feed")
    except duckdb.IOException:
        # A dashboard that has not asked for read-only access locks everybody else out.
        copy = shutil.copy(feed, scratch.enter_context(TemporaryDirectory()))
        connection.execute(f"ATTACH {literal(copy)} AS feed (READ_ONLY); USE feed")
