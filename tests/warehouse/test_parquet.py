import duckdb
import polars as pl
import pyarrow.parquet as arrow
import pytest

from nightplan.warehouse import parquet
from nightplan.warehouse.parquet import extend_parquet, write_parquet

# More than 15 columns, since a footer's longer lists have another header.
ROWS = """SELECT range AS row, 'run ' || range // 100 AS run_id, sin(range) AS kw, range % 3 = 0 AS is_new,
    DATE '2020-01-01' + (range // 100)::INTEGER AS as_of, make_timestamp(-range) AS time_utc,
    NULL::TEXT AS note, {} FROM range(?, ?)""".format(", ".join(f"{each} AS c{each}" for each in range(10)))


@pytest.fixture
def connection(monkeypatch):
    monkeypatch.setattr(parquet, "SMALL_BYTES", 2000)
    with duckdb.connect() as connection:
        connection.execute(f"CREATE TABLE rows AS {ROWS}", [0, 1000])
        yield connection


def test_three_readers_read_an_extended_file_as_the_table(connection, tmp_path):
    path, count, extended = tmp_path / "0.parquet", 1000, 0
    write_parquet(connection, "rows", path)
    for step, added in enumerate([1, 7, *[100] * 20, 130_000, 5, 100], 1):
        connection.execute(f"INSERT INTO rows {ROWS}", [count, count := count + added])
        old, path = path, tmp_path / f"{step}.parquet"
        if extend_parquet(connection, "rows", count, old, path):
            extended += 1
        else:
            write_parquet(connection, "rows", path)
        table = connection.sql("FROM rows").pl()
        assert pl.read_parquet(path).equals(table)
        assert pl.DataFrame(arrow.read_table(path)).equals(table)
        # A filter makes the reader trust the row groups' statistics.
        last = connection.read_parquet(str(path)).filter(f"row >= {count - added}").pl()
        assert last.equals(table.tail(added))
        assert arrow.read_metadata(path).num_row_groups <= 6
    assert extended >= 15


@pytest.mark.parametrize(
    "write",
    [
        "COPY rows TO '{}'",  # with Bloom filters
        "COPY (SELECT * REPLACE (kw::FLOAT AS kw) FROM rows) TO '{}' (WRITE_BLOOM_FILTER false)",
        "COPY rows TO '{}' (FORMAT csv)",
    ],
)
def test_another_file_is_not_extended(connection, tmp_path, write):
    connection.execute(write.format(tmp_path / "old.parquet"))
    connection.execute(f"INSERT INTO rows {ROWS}", [1000, 1010])
    assert not extend_parquet(connection, "rows", 1010, tmp_path / "old.parquet", tmp_path / "new.parquet")
