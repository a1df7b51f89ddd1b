"""Real downloads, against results that were worked out independently."""

import csv
import tomllib
from datetime import datetime
from pathlib import Path

import pvlib
import pytest

from nightplan.readers.series.history import read_history
from nightplan.schemas.history import HistorySource


@pytest.mark.parametrize("number", range(18))
def test_a_real_export_gives_its_hours_first_hour_and_mean(shared, number):
    with (shared / "exports/expected.csv").open(encoding="utf-8") as file:
        row = list(csv.DictReader(file))[number]
    options = {key: row[key] or None for key in ("column", "unit", "timezone", "stamp", "where")}
    series = read_history(
        row["kind"], HistorySource(file=shared / "exports" / row["file"], **options), None
    ).series
    assert series.hours.height == int(row["hours"])
    assert series.hours["value"].mean() == pytest.approx(float(row["mean"]), rel=1e-5)
    assert series.typical_year == (not row["first_utc"])
    if row["first_utc"]:
        assert series.hours["time_utc"][0] == datetime.fromisoformat(row["first_utc"])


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
