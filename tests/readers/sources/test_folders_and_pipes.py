import os
import threading
from datetime import datetime

import polars as pl
import pytest
from support.fetches import as_csv, fetched, readings

from nightplan.readers.sources.transfer import SourceError
from nightplan.schemas.errors import InputError


@pytest.fixture
def lake(tmp_path):
    time = pl.datetime_range(
        datetime(2023, 12, 31), datetime(2024, 1, 1, 23), "1h", time_zone="UTC", eager=True
    )
    meters = [
        pl.DataFrame({"time": time, "load_kw": kw, "meter": name})
        for name, kw in {"007": 5.0, "7": 9.0}.items()
    ]
    rows = pl.concat(meters).with_columns(year=pl.col("time").dt.year(), month=pl.col("time").dt.month())
    for (meter, year, month), part in rows.partition_by(
        "meter", "year", "month", as_dict=True, include_key=False
    ).items():
        folder = tmp_path / "lake [1]" / f"meter={meter}" / f"year={year}" / f"month={month}"
        folder.mkdir(parents=True)
        part.write_parquet(folder / "part-0.parquet")
    (tmp_path / "lake [1]" / "_SUCCESS").touch()
    return tmp_path / "lake [1]"


def test_a_partition_is_a_column(nightplan, lake):
    load = nightplan.json("ingest", lake, "--series", "a", "--kind", "demand", "--where", "meter=007")
    assert (load["hours"], load["mean"], load["first_utc"]) == (
        48,
        pytest.approx(0.005),
        "2023-12-31T00:00:00Z",
    )


@pytest.mark.parametrize(
    ("name", "words"),
    [("half.parquet", "no whole Parquet"), ("more.csv", "no whole Parquet"), ("_delta_log/0.json", "Delta")],
)
def test_no_file_in_the_folder_is_passed_over(lake, name, words):
    (lake / name).parent.mkdir(exist_ok=True)
    (lake / name).write_bytes(next(lake.rglob("*.parquet")).read_bytes()[:-20])
    with pytest.raises(InputError, match=words):
        fetched(lake)


def test_parts_with_and_without_a_zone_are_not_joined(lake):
    pl.DataFrame({"time": [datetime(2024, 2, 1)]}).write_parquet(lake / "z.parquet")
    with pytest.raises(InputError, match="different time zones"):
        fetched(lake)


def test_a_named_pipe_is_read_to_its_end_or_times_out(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    text = as_csv(readings(range(5000)))
    threading.Thread(target=pipe.write_text, args=[text], daemon=True).start()
    assert fetched(pipe) == [text.encode()]
    with pytest.raises(SourceError, match=r"fetched: it gave no whole reply within 0\.1 s"):
        fetched(pipe, timeout_s=0.1)
    pipe.write_text("")  # ends the reader that still waits
