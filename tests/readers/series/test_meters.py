from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from nightplan.readers.series.history import read_history
from nightplan.schemas.errors import InputError
from nightplan.schemas.history import HistorySource
from nightplan.warehouse.history import read_series, series_hash, store_reading


def read(tmp_path, text, name="meters.csv", **keys):
    (tmp_path / name).write_text(text)
    return read_history("loads", HistorySource(**{"file": tmp_path / name} | keys), "UTC")


def table(header, *rows, first=0):
    return "\n".join([header, *(f"2024-01-31 {hour:02}:00,{row}" for hour, row in enumerate(rows, first))])


def kilowatts(hours):
    return {name: (hours[name] * 1000).round(9).to_list() for name in hours.columns[1:]}


def test_each_column_is_a_meter_with_its_own_unit_and_gaps(tmp_path):
    text = table("time,a,b (MW),a [kvar],dead", "1,0.002,7,", ",-0.004,8,", "n/a,-9999,9,", "3,0.001,,")
    reading = read(tmp_path, text, unit="kW")
    assert kilowatts(reading.series.hours) == {
        "value": [3, -4, 0, 4],
        "mvar:a": [7, 8, 9, None],
        "mw:a": [1, None, None, 3],
        "mw:b": [2, -4, None, 1],
    }
    assert {finding.check for finding in reading.findings} == {"empty", "unit"}


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ",")])
def test_quarter_hours_of_energy_under_bus_numbers_across_a_clock_change(tmp_path, separator, mark):
    energy_kwh = np.random.default_rng(1).integers(0, 500, (3 * 96, 33)) / 100
    first = datetime(2024, 10, 25, 22, tzinfo=UTC)
    time = pl.datetime_range(first, first + timedelta(days=3), "15m", closed="left", eager=True)
    local = time.dt.convert_time_zone("Europe/Berlin").dt.strftime("%d.%m.%Y %H:%M")
    frame = pl.DataFrame(energy_kwh, [str(bus) for bus in range(1, 34)]).insert_column(0, local.alias("Zeit"))
    text = frame.write_csv(separator=separator, decimal_comma=mark == ",")
    hours = read(tmp_path, text, unit="kWh", timezone="Europe/Berlin").series.hours
    assert hours["time_utc"].to_list() == time[::4].to_list()
    found_kw = 1000 * hours.select(f"mw:{bus}" for bus in range(1, 34)).to_numpy()
    assert found_kw == pytest.approx(energy_kwh.reshape(-1, 4, 33).sum(axis=1))


def test_files_may_divide_the_meters_and_the_hours(tmp_path):
    read(tmp_path, table("time,a,b", "1,2", "3,4"), "1.csv", unit="kW")
    read(tmp_path, table("time,c,b", "5,4", "6,7", first=1), "2.csv", unit="kW")
    hours = read(tmp_path, "", "notes.txt", file=tmp_path / "*.csv", unit="kW").series.hours
    assert kilowatts(hours)["value"] == [3, 12, 13]
    with pytest.raises(InputError, match="'b' has other values"):
        read(tmp_path, table("time,b", "9", "4"), "3.csv", file=tmp_path / "*.csv", unit="kW")


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        (table("time,a,b", "1,2", "3,4"), None, "in which unit"),
        (table("time,a,b (V)", "1,230", "3,231"), "kW", "neither power nor energy"),
        (table("time,a,a", "1,2", "3,4"), "kW", "several columns have the title 'a'"),
        (table("time,a,b", "1,2", "3,bad", "4,5"), "kW", "row 3: 'bad' under 'b'"),
        (
            "time,a,b\n" + "\n".join(f"2024-01-{13 + n // 24} {n % 24:02}:00,{n % 2},{n}" for n in range(48)),
            "kWh",
            "cumulative register: 'b'",
        ),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, text, unit, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, unit=unit)


def test_columns_can_be_chosen_by_a_pattern(tmp_path):
    text = table("time,m1,status,m2", "1,ok,2", "3,ok,4")
    assert read(tmp_path, text, unit="kW", column="M*").series.hours.columns[2:] == ["mw:m1", "mw:m2"]


def test_the_warehouse_keeps_each_meter_and_sees_a_change_that_leaves_the_total(tmp_path, workspace):
    first = read(tmp_path, table("time,a,b", "1,2", "3,4", "5,"), unit="MW")
    store_reading(workspace, "meters", first)
    assert read_series(workspace, "meters").series.hours.equals(first.series.hours)
    swapped = read(tmp_path, table("time,a,b", "1,2", "4,3", "5,"), unit="MW")
    assert series_hash(swapped.series) != series_hash(first.series)
    assert store_reading(workspace, "meters", swapped).corrected_hours == 1
    late = read(tmp_path, table("time,b", "6", "7", first=2), unit="MW")
    foreseen = read_series(workspace, "meters").with_reading(late)
    load = store_reading(workspace, "meters", late)
    assert (load.new_hours, load.corrected_hours) == (1, 1)
    hours = read_series(workspace, "meters").series.hours
    assert hours.equals(foreseen.hours)
    assert hours.drop("time_utc").rows() == [(3, 1, 2), (7, 4, 3), (11, 5, 6), (7, None, 7)]
