"""Layouts in the manner of many publishers, written here with made-up values."""

import gzip
import zipfile
from datetime import UTC, date, datetime, time, timedelta

import polars as pl
import pytest
import xlsxwriter

from nightplan.readers.series.history import read_history
from nightplan.schemas import limits
from nightplan.schemas.errors import InputError
from nightplan.schemas.history import HistorySource, ProfileSource


def lines(header, row, numbers=range(24)):
    return header + "\n" + "".join(row(n) + "\n" for n in numbers)


def tidy(values, header="time,demand_mw", start=datetime(2024, 1, 15, tzinfo=UTC), minutes=60):
    stamps = [(start + timedelta(minutes=minutes * n)).isoformat() for n in range(len(values))]
    return lines(header, lambda n: f"{stamps[n]},{values[n]}", range(len(values)))


def assert_counts_up(reading, first, hours=24):
    """The hours from `first` on hold 10, 11, 12 and so on."""
    start = datetime.fromisoformat(first).replace(tzinfo=UTC)
    assert reading.series.hours["time_utc"].to_list() == [start + timedelta(hours=n) for n in range(hours)]
    assert reading.series.hours["value"].to_list() == pytest.approx(list(range(10, 10 + hours)))


def half_day(n):
    return f"{n % 12 or 12}:00:00 {'AM' if n < 12 else 'PM'}"


LONDON, MADRID, CHICAGO = (
    {"timezone": zone} for zone in ("Europe/London", "Europe/Madrid", "America/Chicago")
)
LAYOUTS = {
    "utc beside local time, with AM and PM": (
        lines(
            "datetime_beginning_ept,datetime_beginning_utc,zone,mw",
            lambda n: f"1/14/2024 {half_day((n + 19) % 24)},1/15/2024 {half_day(n)},PE,{n + 10}",
        ),
        {"column": "mw"},
        "2024-01-15T00",
    ),
    "start and end, in no order": (
        lines(
            "INTERVALENDTIME_GMT,INTERVALSTARTTIME_GMT,OPR_DT,OPR_HR,ITEM,MW",
            lambda n: (
                f"2024-01-15T{n + 1:02}:00:00-00:00,2024-01-15T{n:02}:00:00-00:00,2024-01-15,1,A,{n + 10}"
            ),
            [n * 7 % 24 for n in range(24)],
        ),
        {"column": "MW", "where": "item=a"},
        "2024-01-15T00",
    ),
    "50 settlement periods": (
        lines(
            "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND", lambda n: f"29-OCT-2023,{n + 1},{n // 2 + 10}", range(50)
        ),
        {"unit": "MW", **LONDON},
        "2023-10-28T23",
        25,
    ),
    "46 settlement periods": (
        lines(
            "SettlementDate,SettlementPeriod,Load (MW)",
            lambda n: f"26/03/2023,{n + 1},{n // 2 + 10}",
            range(46),
        ),
        LONDON,
        "2023-03-26T00",
        23,
    ),
    "no header, and a closing star": (
        lines("MARGINALPDBC;", lambda n: f"2023;10;29;{n + 1};1.5;{n + 10};", range(25)) + "*\n",
        {
            "time": ["column 1", "column 2", "column 3", "column 4"],
            "column": "column 6",
            "unit": "MW",
            **MADRID,
        },
        "2023-10-28T22",
        25,
    ),
    "hour ending that skips 3": (
        lines("Date,HE,Load MW", lambda n: f"03/10/2024,{n + 1 + (n > 1)},{n + 10}", range(23)),
        {"date_order": "mdy", **CHICAGO},
        "2024-03-10T06",
        23,
    ),
    "hour, interval and a repeated hour": (
        lines(
            "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,MW",
            lambda n: f"11/05/2023,{n // 4 + (n < 8)},{n % 4 + 1},N,{n // 4 + 10}",
            range(100),
        ),
        CHICAGO,
        "2023-11-05T05",
        25,
    ),
    "ends as true local times": (
        lines("Interval End,Load [MW]", lambda n: f"2024-03-10 {n + 1 + (n > 0):02}:00,{n + 10}", range(22)),
        CHICAGO,
        "2024-03-10T06",
        22,
    ),
    "a column of zones": (
        lines(
            '"Time Stamp","Time Zone","Load"',
            lambda n: f'"2023-11-05 {n - (n > 1):02}:00:00","{"EDT" if n < 2 else "EST"}",{n + 10}',
        ),
        {"unit": "MW"},
        "2023-11-05T04",
    ),
    "a header in a comment, with a legend": (
        "# Hourly values\n# HH : time (UT)\n# FH : Mean wind speed (in 0.1 m/s)\n#\n"
        + lines(
            "# STN,YYYYMMDD,   HH,   DD,   FH\n", lambda n: f"  260,20240115,{n + 1:5},  200,{n * 10 + 100:5}"
        ),
        {"kind": "wind_speed", "column": "FH", "timezone": "UTC"},
        "2024-01-15T00",
    ),
    "a header block": (
        "-BEGIN HEADER-\nDates (month/day/year): 01/15/2024 through 01/15/2024 in UTC\n"
        "Parameter(s):\nWS10M     Wind Speed at 10 Meters (m/s)\n-END HEADER-\n"
        + lines("YEAR,MO,DY,HR,WS10M", lambda n: f"2024,1,15,{n},{n + 10}"),
        {"kind": "wind_speed"},
        "2024-01-15T00",
    ),
    "a column for each hour": (
        "Load in MW\nDate,"
        + ",".join(f"H{n + 1}" for n in range(25))
        + ",Sum\n"
        + lines(
            "",
            lambda d: f"2024-01-{15 + d}," + ",".join(str(24 * d + n + 10) for n in range(24)) + ",,99",
            [1, 0],
        ),
        {"timezone": "+01:00"},
        "2024-01-14T23",
        48,
    ),
    "a column for each half hour's end": (
        lines(
            "Date;" + ";".join(f"{(n + 1) // 2 % 24:02}:{(n + 1) % 2 * 30:02}" for n in range(48)),
            lambda _: "15.01.2024;" + ";".join(str((n // 2 + 10) * 500) for n in range(48)),
            [0],
        ),
        {"unit": "kWh", "timezone": "UTC"},
        "2024-01-15T00",
    ),
    "spreadsheet serial dates": (
        lines("Date;kW", lambda n: f"{45306 + n / 24:.5f};{n + 10}000".replace(".", ",")),
        {"default": "Asia/Tokyo"},
        "2024-01-14T15",
    ),
    "unix time": (
        lines("timestamp,load_mw", lambda n: f"{1705276800 + 3600 * n},{n + 10}"),
        {},
        "2024-01-15T00",
    ),
    "the header's zone beats the study's": (
        lines("Time (UTC),MW", lambda n: f"2024-01-15 {n}:00,{n + 10}"),
        {"default": "Asia/Tokyo"},
        "2024-01-15T00",
    ),
    "a given zone beats the header's": (
        lines("Time (UTC),MW", lambda n: f"2024-01-15 {n}:00,{n + 10}"),
        {"timezone": "-02:00"},
        "2024-01-15T02",
    ),
    "a fixed offset above a zone's name": (
        "latitude,longitude,elevation,utc_offset_seconds,timezone\n51.5,9.9,230,7200,Europe/Berlin\n\n"
        + lines("time,temperature_2m (°F)", lambda n: f"2024-01-15T{n:02}:00,{(n + 10) * 1.8 + 32:.1f}"),
        {"kind": "temperature"},
        "2024-01-14T22",
    ),
    "date, start and end apart": (
        lines(
            "Date;Start;End;Total [MWh]",
            lambda n: f"Jan 15, 2024;{half_day(n)};{half_day((n + 1) % 24)};{n + 10}.00",
        ),
        MADRID,
        "2024-01-14T23",
    ),
    "the date given once a day": (
        lines(
            "Datum\tZeit\tLast [MW]",
            lambda n: f"{'' if n else 'Mo, 15.01.2024'}\t{n:02}:00-{n + 1:02}:00\t{n + 10},0",
        )
        + "Summe\t\t516\n",
        MADRID,
        "2024-01-14T23",
    ),
    "aligned by spaces": (
        lines("YYYY MM DD hh mm  WSPD", lambda n: f"2024 01 15 {n:02} 50 {n + 10:5.1f}"),
        {"kind": "wind_speed", "unit": "m/s", "timezone": "UTC"},
        "2024-01-15T00",
    ),
    "hours as hhmm": (
        lines("Year,DOY,Time,GHI (J/cm2)", lambda n: f"2024,15,{(n + 1) * 100},{(n + 10) * 0.36:.2f}"),
        {"kind": "irradiance", "timezone": "UTC"},
        "2024-01-15T00",
    ),
    "a range with offsets": (
        lines(
            "time,Preis (ct/kWh)",
            lambda n: f"2024-01-15 {n:02}:00+01:00 - 2024-01-15 {n + 1:02}:00+01:00,{(n + 10) / 10}",
        ),
        {"kind": "price"},
        "2024-01-14T23",
    ),
    "a column of units": (
        lines("time,value,unit", lambda n: f"2024-01-15T{n:02}:00Z,{n + 10}000,kW"),
        {},
        "2024-01-15T00",
    ),
    "a Japanese code page": (
        lines("年月日,時刻,実績(万kW)", lambda n: f"2024年1月15日,{n}:00,{(n + 10) / 10}").encode("cp932"),
        {"default": "Asia/Tokyo"},
        "2024-01-14T15",
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_is_understood(read, name):
    content, options, *expected = LAYOUTS[name]
    assert_counts_up(read(content, **options), *expected)


LOCAL = lines("time,MW", lambda n: f"2024-03-31 {n:02}:00,{n + 10}")
REFUSALS = {
    "--timezone": (LOCAL, {}),
    "row 4: 2024-03-31 02:00 does not exist in Europe/Madrid": (LOCAL, MADRID),
    "Perhaps you mean 'Europe/Madrid'": (LOCAL, {"timezone": "Madrid"}),
    "--unit": (tidy([1, 2], "time,load"), {}),
    "does not say in which unit": (tidy([1, 2], "time,load (x10 MW)"), {}),
    "m/s, which is not a unit of demand": (tidy([1, 2], "time,wind (m/s)"), {}),
    "--column": (tidy(["1,2", "3,4"], "time,forecast [MW],actual [MW]"), {}),
    "which column": (tidy(["45000,46000", "45100,46100"], "time,Real-time load,Planned"), {"unit": "MW"}),
    "Perhaps you mean 'demand_mw'": (tidy([1, 2]), {"column": "demnd_mw"}),
    "--date-order dmy|mdy": (lines("time,MW", lambda n: f"01/02/2024 {n}:00,1"), MADRID),
    "--decimal": (lines("time;MW", lambda n: f"2024-01-15 {n}:00;1.2{n:02}"), MADRID),
    "--stamp": (tidy([1] * 48, start=datetime(2024, 1, 15, 0, 30, tzinfo=UTC), minutes=30), {}),
    '--where "zone=A"': (
        lines("time,zone,MW", lambda n: f"2024-01-15T{n // 2:02}:00Z,{'AB'[n % 2]},{n}"),
        {},
    ),
    "one of 'A'": (tidy(["A,1", "A,2"], "time,zone,MW"), {"where": "zone=B"}),
    "row 7: the time 2024-01-15 00:00 is a duplicate of row 2": (tidy([1] * 5) + "2024-01-15T00:00Z,2\n", {}),
    "row 3: 'NaN' is not a finite number": (tidy([1, "NaN", 3]), {}),
    "row 2: 'inf' is not a finite number": (tidy(["inf", 2, 3]), {}),
    "row 4: demand is negative": (tidy([1, 2, -3]), {}),
    "row 3: the row has more cells": (tidy([1, "2,5", 3]), {}),
    "row 3: a quotation mark is not closed": (tidy([1, '"2', 3]), {}),
    "row 3: the time 'soon' cannot be read": (
        "time,MW\n2024-01-15T00:00Z,1\nsoon,2\n2024-01-15T02:00Z,3\n2024-01-15T03:00Z,3",
        {},
    ),
    "'2023-02-29' is no date": ("time,MW\n2023-02-28T23:00Z,1\n2023-02-29T00:00Z,2\n", {}),
    "row 2: the time 'x' cannot be read": ("time,MW\nx,1\n2024-01-15T01:00Z,2\n2024-01-15T02:00Z,3", {}),
    "24 hours apart": (tidy([1] * 9, minutes=1440), {}),
    "has no values": (tidy(["-", "n/e"]), {}),
    "is empty": ("\n", {}),
    "no rows with a time": ("time,MW\n", {}),
    "web page": ("<!DOCTYPE html><p>Sign in", {}),
    "archive is damaged": (gzip.compress(b"time,MW\n" * 99)[:-9], {}),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_a_refusal_names_the_cause(read, message):
    content, options = REFUSALS[message]
    with pytest.raises(InputError) as error:
        read(content, **options)
    assert message in str(error.value)


def test_all_faults_come_at_once(read):
    with pytest.raises(InputError) as error:
        read(tidy([1, "x", -3, 4, 5], "time,load") + "2024-01-15T00:00Z,2\n")
    assert len(error.value.faults) == 4


def test_missing_values_leave_gaps(read):
    reading = read(tidy([1, "n/e", "-", "N/A", -999, "", "NaN", 8]), missing="nan")
    assert reading.series.hours["value"].to_list() == [1, 8]
    assert [(finding.check, finding.hours) for finding in reading.findings] == [("gaps", 6)]


@pytest.mark.parametrize("stamp", ["start", "end"])
def test_energy_in_mixed_intervals_becomes_power(read, stamp):
    start, rows = datetime(2024, 1, 15, tzinfo=UTC), []
    for hour in range(24):
        minutes = 60 if hour < 8 else 15 if hour < 16 else 5
        for offset in range(0, 60, minutes):
            moment = start + timedelta(hours=hour, minutes=offset + minutes * (stamp == "end"))
            rows.append(f"{moment.isoformat()},{(hour + 10) * minutes / 60}")
    del rows[20], rows[70]
    assert_counts_up(read("time,MWh\n" + "\n".join(rows), stamp=stamp), "2024-01-15T00")


def test_a_dollar_is_the_studys_own(read):
    content = tidy([1, 2], "time,RRP ($/MWh)")
    assert read(content, "price", currency="AUD").series.unit == "AUD/MWh"
    assert read(content, "price", currency="EUR").series.unit == "USD/MWh"


def test_files_of_a_glob_settle_each_others_dates_and_may_overlap(tmp_path):
    for name, day in {"a": 12, "b": 13, "copy": 13}.items():
        content = lines("time,MW", lambda n, day=day: f"01/{day}/2024 {n}:00,{(day - 12) * 24 + n + 10}")
        (tmp_path / f"{name}.csv").write_text(content)
    source = HistorySource(file=tmp_path / "*.csv")
    assert_counts_up(read_history("demand", source, "UTC"), "2024-01-12T00", 48)
    (tmp_path / "copy.csv").write_text(content.replace(",40", ",41"))
    with pytest.raises(InputError, match="another value for the same time"):
        read_history("demand", source, "UTC")


def test_parquet_in_a_zip(tmp_path):
    hours = pl.datetime_range(
        datetime(2024, 1, 15), datetime(2024, 1, 15, 23), "1h", time_zone="Asia/Tokyo", eager=True
    )
    pl.DataFrame({"at": hours, "load_mw": range(10, 34)}).write_parquet(tmp_path / "a.parquet")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "a.parquet", "a.parquet")
        archive.writestr("README.txt", "About these data")
    assert_counts_up(read_history("demand", HistorySource(file=tmp_path / "a.zip"), None), "2024-01-14T15")


def test_a_workbook_with_typed_dates_and_a_sheet_for_each_day(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        book.add_worksheet("About").write(0, 0, "Metered load")
        for day in range(2):
            sheet = book.add_worksheet()
            sheet.write_row(2, 1, ["Date", "Time", "Load"])
            sheet.write(3, 3, "MW")
            for hour in range(24):
                sheet.write(4 + hour, 1, date(2024, 1, 15 + day), book.add_format({"num_format": "dd/mm/yy"}))
                sheet.write(4 + hour, 2, time(hour), book.add_format({"num_format": "hh:mm"}))
                sheet.write(4 + hour, 3, 24 * day + hour + 10)
    assert_counts_up(
        read_history("demand", HistorySource(file=tmp_path / "a.xlsx"), "UTC"), "2024-01-15T00", 48
    )


def test_sizes_beyond_the_limits_are_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 2000)
    with pytest.raises(InputError, match=": the file is larger than the limit"):
        read(tidy([1] * 100))
    with pytest.raises(InputError, match="unpacked, the file is larger"):
        read(gzip.compress(tidy([1] * 100).encode()))


DAYS = [50 + n % 24 + n / 100 for n in range(240)]
SUN = [max(0, 600 - 120 * abs(n % 24 - 12)) for n in range(240)]


@pytest.mark.parametrize(
    ("kind", "unit", "values", "expected"),
    [
        ("demand", "MW", DAYS, {}),
        ("demand", "MW", DAYS[:100] + [60] * 20 + DAYS[120:], {"stuck": 20}),
        ("demand", "MW", [*DAYS[:100], 600, *DAYS[101:]], {"spikes": 1}),
        ("price", "EUR/MWh", [value - 60 for value in DAYS], {}),
        ("price", "EUR/MWh", [value / 1000 for value in DAYS], {"unit": 240}),
        ("wind_speed", "m/s", DAYS, {"unit": 240}),
        ("irradiance", "W/m2", SUN, {}),
        ("irradiance", "W/m2", SUN[12:] + SUN[:12], {"night_sun": 40}),
        ("pv_output", "kW", [value or -0.2 for value in SUN], {}),
    ],
)
def test_quality_findings(read, kind, unit, values, expected):
    findings = read(tidy(values, "time,value"), kind, unit=unit).findings
    assert {finding.check: finding.hours for finding in findings} == expected


def test_a_planned_load_may_rest(tmp_path):
    path = tmp_path / "depot.csv"
    path.write_text(tidy(DAYS[:100] + [0] * 20 + DAYS[120:]))
    measured, planned = (
        read_history("demand", source(file=path), None) for source in (HistorySource, ProfileSource)
    )
    assert measured.findings and not planned.findings
