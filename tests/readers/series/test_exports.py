"""Real downloads, against results that were worked out independently."""

import csv
import shlex
import tomllib
from datetime import datetime
from pathlib import Path

import pvlib
import pytest

from nightplan.readers.series.history import read_history
from nightplan.schemas.errors import InputError
from nightplan.schemas.history import HistorySource
from nightplan.schemas.suspects import suspect_spans

SWITCHES = ("negate", "cumulative", "hold")


def expected(shared, table, number):
    """A row of a table of right results: its file, its options and the row itself."""
    with (shared / table).open(encoding="utf-8") as file:
        row = list(csv.DictReader(file))[number]
    options = {key: row[key] for key in ("column", "unit", "timezone", "stamp", "where") if row.get(key)}
    flags = shlex.split(row.get("flags", ""))
    while flags:
        key = flags.pop(0)[2:].replace("-", "_")
        value = key in SWITCHES or flags.pop(0)
        options[key] = [options[key], value] if key in options else value
    return (shared / table).parent / row["file"], options, row


def assert_right(path, options, row):
    series = read_history(row["kind"], HistorySource(file=path, **options), None).series
    assert series.hours.height == int(row["hours"])
    assert series.hours["value"].mean() == pytest.approx(float(row["mean"]), rel=1e-5)
    assert series.typical_year == (not row["first_utc"])
    if row["first_utc"]:
        assert series.hours["time_utc"][0] == datetime.fromisoformat(row["first_utc"])
    return series


TABLES = {"exports/expected.csv": 18, "exports/expected-more.csv": 17, "meters/expected.csv": 28}


@pytest.mark.parametrize(
    ("table", "number"), [(each, n) for each, count in TABLES.items() for n in range(count)]
)
def test_a_real_export_gives_its_hours_first_hour_and_mean(shared, table, number):
    path, options, row = expected(shared, table, number)
    series = assert_right(path, options, row)
    if "demand" in row["kind"]:
        spans = [(span.check, span.hours) for span in suspect_spans(series.hours)]
        assert spans == [("transfer", 96)] * (path.name == "load_transfer.csv")


@pytest.mark.parametrize("number", range(TABLES["meters/expected.csv"]))
def test_without_one_of_its_options_a_meters_file_is_refused_or_still_right(shared, number):
    path, options, row = expected(shared, "meters/expected.csv", number)
    for left_out in options:
        try:
            assert_right(path, {key: value for key, value in options.items() if key != left_out}, row)
        except InputError as error:
            assert f"--{left_out.replace('_', '-')}" in str(error)


def test_the_german_downloads_cover_two_whole_years(shared):
    folder = shared / "feeder/germany"
    study = tomllib.loads((folder / "study.toml").read_text(encoding="utf-8"))
    for kind, options in study["history"].items():
        source = HistorySource.model_validate(options, context={"directory": folder})
        reading = read_history(kind, source, study["timezone"])
        assert (reading.series.hours["time_utc"].dt.year() == 2023).sum() == 8760
        assert not {"gaps", "night_sun", "unit"} & {finding.check for finding in reading.findings}


def test_a_tmy3_file_agrees_with_pvlib():
    path = Path(pvlib.__file__).parent / "data/723170TYA.CSV"
    expected, _ = pvlib.iotools.read_tmy3(path, coerce_year=2001)
    reading = read_history("irradiance", HistorySource(file=path), "Europe/Berlin")
    assert reading.series.typical_year
    assert reading.timezone == "-05:00"
    assert reading.series.hours["value"].to_list()[5:] == expected["ghi"].to_list()[:-5]
    assert not reading.findings


def test_an_epw_file_agrees_with_pvlib(shared):
    path = shared / "exports/epw/NLD_Amsterdam062400_IWEC.epw"
    expected, _ = pvlib.iotools.read_epw(path)
    for kind, name in {"irradiance": "ghi", "wind_speed": "wind_speed", "temperature": "temp_air"}.items():
        values = read_history(kind, HistorySource(file=path), None).series.hours["value"]
        assert values.to_list()[:-1] == expected[name].to_list()[1:]
