import sqlite3
from contextlib import closing
from datetime import UTC, date, datetime

import duckdb
import pytest
from support.fetches import fetched, fetched_rows
from support.servers import PASSWORD, free_port, pipe_in

from nightplan.readers.sources.statements import is_one_select, query_parameters
from nightplan.readers.sources.transfer import SourceError
from nightplan.schemas.errors import InputError

TABLE = """CREATE TABLE readings (time TIMESTAMP, mw DOUBLE PRECISION, tag TEXT);
INSERT INTO readings VALUES ('2024-01-01 00:00:00', 1.5, 'a:since%'),
('2024-01-01 01:00:00', 2.5, 'a:since%'),
('2024-01-02 00:00:00', 3.5, 'a:since%');"""
ENDLESS = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) "


@pytest.fixture(params=["sqlite", "duckdb", "postgres"])
def database(request, tmp_path, loopback_only):
    path = tmp_path / "the #1 ?database"
    if request.param == "postgres":
        server = request.getfixturevalue("postgres")
        server.execute(TABLE)
        return server.url
    if request.param == "sqlite":
        with closing(sqlite3.connect(path)) as connection:
            connection.executescript(TABLE)
    else:
        with duckdb.connect(tmp_path / "draft") as connection:
            connection.execute(TABLE)
        (tmp_path / "draft").rename(path := tmp_path / "the #1 database")
    return str(path)


def test_parameters_are_bound_and_text_stays_text(database):
    query = """SELECT mw -- not :until; nor this
        FROM readings WHERE tag = 'a:since%' AND time >= :since AND time >= :since AND time < :as_of;"""
    parameters = {"since": datetime(2024, 1, 1, 1, tzinfo=UTC), "as_of": date(2024, 1, 2)}
    assert [float(row["mw"]) for row in fetched_rows(database, parameters, query=query)] == [2.5]


@pytest.mark.parametrize(
    "query",
    [
        "DELETE FROM readings",
        "SELECT 1; COMMIT; DELETE FROM readings",
        "WITH one AS (SELECT 1) DELETE FROM readings",
        "WITH gone AS (DELETE FROM readings RETURNING *) SELECT * FROM gone",
    ],
)
def test_a_query_cannot_write(database, query):
    with pytest.raises(InputError, match="only read"):
        fetched(database, query=query)
    assert len(fetched_rows(database, query="SELECT * FROM readings")) == 3


def test_a_query_is_stopped_by_its_time_and_its_size(database):
    with pytest.raises(SourceError, match=r"within 0\.3 s"):
        fetched(database, query=ENDLESS + "SELECT max(i) FROM n", timeout_s=0.3, retries=0)
    many = "SELECT a.mw FROM " + ", ".join(f"readings {name}" for name in "abcdefghij")
    with pytest.raises(InputError, match=r"limit of 0\.01 MB"):
        fetched(database, query=many, max_mb=0.01)


def test_faults_name_their_cure(database):
    for query, words in {
        None: "no query is given",
        "SELECT nothing FROM readings": "query failed.*nothing",
        "SELECT mw AS a, tag AS a FROM readings": "several columns are named 'a'",
        "SELECT :sinse": "Perhaps you mean 'since'",
    }.items():
        with pytest.raises(InputError, match=words):
            fetched(database, {"since": date(2024, 1, 1)}, query=query)


def test_a_function_in_postgres_cannot_write_either(postgres):
    postgres.execute("CREATE SEQUENCE counter")
    with pytest.raises(InputError, match="read-only transaction"):
        fetched(postgres.url, query="SELECT nextval('counter')")


def test_postgres_values_arrive_exactly(postgres):
    query = "SELECT '2024-01-01 09:00+09'::timestamptz AS a, 1e-7::numeric AS b, 0.1::real AS c, null AS d"
    row = {"a": "2024-01-01T00:00:00+00:00", "b": "0.0000001", "c": "0.1", "d": None}
    assert fetched_rows(postgres.url.replace("${TEST_PASSWORD}", PASSWORD), query=query) == [row]


def test_a_refused_login_is_not_tried_again_but_a_closed_port_is(postgres):
    with pytest.raises(InputError, match="refused the login") as refused:
        fetched(postgres.url.replace("${TEST_PASSWORD}", "wr0ng s3cr3t"), query="SELECT 1")
    with pytest.raises(SourceError, match=r"in 3 tries.*cannot be reached") as closed:
        fetched(postgres.url.replace(str(postgres.port), str(free_port())), query="SELECT 1")
    assert "s3cr3t" not in f"{refused.value}{closed.value}"


def test_duckdb_sees_no_other_file_and_installs_nothing(tmp_path):
    duckdb.connect(path := tmp_path / "empty.duckdb").close()
    (tmp_path / "other.csv").write_text("a\n1\n")
    with pytest.raises(InputError, match="disabled"):
        fetched(path, query=f"FROM read_csv('{tmp_path}/other.csv')")
    query = "SELECT value FROM duckdb_settings() WHERE name LIKE 'auto%_known_extensions'"
    assert fetched_rows(f"duckdb:///{path}", query=query) == [{"value": "false"}] * 2


def test_a_database_may_come_from_a_url_or_a_pipe(tmp_path, web, monkeypatch):
    with closing(sqlite3.connect(path := tmp_path / "a.db")) as connection:
        connection.executescript(TABLE)
    web.pages["/a.db"] = path.read_bytes()
    pipe_in(monkeypatch, path.read_bytes())
    for file in (f"{web.url}/a.db", "-", f"sqlite://{path}", path.as_uri()):
        assert fetched_rows(file, query="SELECT sum(mw) AS mw FROM readings") == [{"mw": "7.5"}]


def test_only_a_colon_before_a_name_is_a_parameter():
    query = """SELECT a::date, b[low:high], ':x', ":y", $$ :z; $$, E'\\' :v' /* :w */ WHERE t>:since::date"""
    assert query_parameters(query) == {"since"}
    assert is_one_select(query) and is_one_select("-- why\n(SELECT 1);;") and not is_one_select("")
