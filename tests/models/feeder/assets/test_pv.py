from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pvlib
import pytest
from support.histories import PV, feeder_study, utc

from nightplan.models.feeder.inputs.scenarios import make_scenarios, scenario_faults
from nightplan.models.scenarios.sun import Sun

GREENSBORO = {"latitude_deg": 36.1, "longitude_deg": -79.95}
FIRST_HOUR = utc(2023, 1, 1, 5)  # the file keeps standard time
TIME = pl.datetime_range(FIRST_HOUR, utc(2024, 1, 1, 4), "1h", eager=True)


@pytest.fixture(scope="module")
def weather():
    """NREL's typical year for Greensboro, which has the beam and diffuse parts too."""
    return pvlib.iotools.read_tmy3(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV")[0]


def study_of(weather, site=GREENSBORO, scenarios=None, **assets):
    values = {"demand": np.ones(8760), "price": np.ones(8760), "irradiance": weather["ghi"].to_numpy()}
    assets = {name: PV | keys for name, keys in assets.items()}
    return feeder_study(values, FIRST_HOUR, assets=assets, site=site, scenarios=scenarios or {"count": 1})


def textbook_in_plane(weather, tilt_deg, azimuth_deg):
    """Duffie and Beckman's angles and Hay and Davies's sky, on the file's own beam and diffuse parts."""
    day, clock_h = np.arange(8760) // 24 + 1, np.arange(8760) % 24 + 0.5
    b = 2 * np.pi * (day - 81) / 364
    solar_h = clock_h + (4 * (75 - 79.95) + 9.87 * np.sin(2 * b) - 7.53 * np.cos(b) - 1.5 * np.sin(b)) / 60
    hour, decline = np.radians([15 * (solar_h - 12), 23.45 * np.sin(2 * np.pi * (284 + day) / 365)])
    latitude, tilt, azimuth = np.radians([36.1, tilt_deg, azimuth_deg])
    up = np.sin(latitude) * np.sin(decline) + np.cos(latitude) * np.cos(decline) * np.cos(hour)
    north = np.cos(latitude) * np.sin(decline) - np.sin(latitude) * np.cos(decline) * np.cos(hour)
    east = -np.cos(decline) * np.sin(hour)
    facing = (up * np.cos(tilt) + (north * np.cos(azimuth) + east * np.sin(azimuth)) * np.sin(tilt)).clip(0)
    total, beam, diffuse = weather[["ghi", "dni", "dhi"]].to_numpy().T
    sky = beam / 1367 * facing / up.clip(0.05) + (1 - beam / 1367) * (1 + np.cos(tilt)) / 2
    return beam * facing + diffuse * sky + 0.2 * total * (1 - np.cos(tilt)) / 2


@pytest.mark.parametrize(("tilt_deg", "azimuth_deg"), [(35, 180), (30, 90), (30, 270), (60, 200)])
def test_transposition_agrees_with_the_textbook_on_the_files_own_parts(weather, tilt_deg, azimuth_deg):
    ours = Sun.over(36.1, -79.95, TIME).in_plane(weather["ghi"].to_numpy(), tilt_deg, azimuth_deg, 0.2)
    expected = textbook_in_plane(weather, tilt_deg, azimuth_deg)
    assert ours.sum() == pytest.approx(expected.sum(), rel=0.03)
    by_clock = [each.reshape(-1, 24).mean(axis=0) for each in (ours, expected)]
    assert by_clock[0] == pytest.approx(by_clock[1], abs=0.05 * by_clock[1].max())


def test_level_modules_get_the_horizontal_irradiance(weather):
    horizontal = weather["ghi"].to_numpy()
    assert Sun.over(36.1, -79.95, TIME).in_plane(horizontal, 0, 180, 0.2) == pytest.approx(horizontal)


@pytest.mark.parametrize("scenarios", [{"count": 12}, {"method": "staged"}])
@pytest.mark.parametrize("typical_year", [False, True])
def test_a_tilt_raises_the_yield_in_every_method(weather, scenarios, typical_year):
    study = study_of(weather, scenarios=scenarios, flat={}, tilted={"tilt_deg": 35})
    if typical_year:
        series = study.history["irradiance"]
        hours = series.hours.with_columns(pl.col("time_utc").dt.offset_by("-22y"))
        study.history["irradiance"] = replace(series, hours=hours, typical_year=True)
    tables = make_scenarios(study)
    flat, tilted = (
        tables["scenarios"]["hours"].dot(tables["scenarios"][f"output:{n}"]) for n in ("flat", "tilted")
    )
    assert tilted / flat == pytest.approx(
        textbook_in_plane(weather, 35, 180).sum() / weather["ghi"].sum(), rel=0.03
    )
    noted = [note.partition(":")[0] for note in tables["scenario_notes"]["note"] if "tilt" in note]
    assert noted == ["flat"]


def test_in_the_south_modules_face_north(weather):
    southern = pl.DataFrame({"ghi": np.roll(weather["ghi"].to_numpy(), 182 * 24)})
    site = GREENSBORO | {"latitude_deg": -36.1}
    study = study_of(
        southern, site, usual={"tilt_deg": 30}, north={"tilt_deg": 30, "azimuth_deg": 0}, flat={}
    )
    usual, north, flat = make_scenarios(study)["hours"].select("^output:.*$").sum().row(0)
    assert usual == north > 1.05 * flat


@pytest.mark.parametrize(
    ("site", "keys", "place"),
    [
        (None, {"tilt_deg": 30}, "assets.a.tilt_deg"),
        (GREENSBORO, {"azimuth_deg": 90}, "assets.a.azimuth_deg"),
        (GREENSBORO | {"longitude_deg": 79.95}, {"tilt_deg": 30}, "site"),
        ({"latitude_deg": -79.95, "longitude_deg": -79.95}, {"tilt_deg": 30}, "site"),
    ],
)
def test_a_tilt_needs_a_site_that_fits_the_irradiance(weather, site, keys, place):
    assert [fault.place for fault in scenario_faults(study_of(weather, site, a=keys))] == [place]


def test_irradiance_that_is_an_hour_late_is_noted(weather):
    late = pl.DataFrame({"ghi": np.roll(weather["ghi"].to_numpy(), 1)})
    notes = make_scenarios(study_of(late, a={"tilt_deg": 30}))["scenario_notes"]["note"]
    assert notes.str.contains("1.0 h after the site's solar noon").any()
