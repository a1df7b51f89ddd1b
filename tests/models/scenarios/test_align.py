from datetime import date

import numpy as np
import polars as pl
import pytest
from support.histories import series, utc

from nightplan.models.scenarios.align import align, coverage_faults
from nightplan.models.scenarios.local_time import local_time, whole_days
from nightplan.schemas.errors import InputError
from nightplan.schemas.study import DataSettings

DATA = DataSettings()


def demand(first, values):
    return {"demand": series("demand", first, values)}


@pytest.mark.parametrize(("year", "count"), [(2023, 8760), (2024, 8784), (2022, 2 * 8760 + 8784)])
def test_whole_years_give_equal_weights_that_sum_to_a_year(year, count):
    hours = align(demand(utc(year, 1, 1), np.ones(count)), DATA).hours
    assert hours["hours"].to_numpy() == pytest.approx(np.full(count, 8760 / count))


def test_a_season_that_comes_twice_counts_once():
    hours = align(demand(utc(2022, 1, 1), np.ones(8760 + 181 * 24)), DATA).hours
    by_month = dict(hours.group_by(pl.col("time_utc").dt.month()).agg(pl.col("hours").sum()).rows())
    assert [by_month[month] for month in (1, 2, 6, 7, 12)] == pytest.approx([744, 672, 720, 744, 744])


def test_short_gaps_are_filled_and_long_ones_left_out_whole():
    values = np.arange(8760.0)
    values[100:103] = values[200:204] = np.nan
    aligned = align(demand(utc(2023, 1, 1), values), DATA)
    assert aligned.hours["demand"].to_list() == [*range(200), *range(204, 8760)]
    assert aligned.hours["hours"].sum() == pytest.approx(8760)
    notes = " ".join(aligned.notes)
    assert "3 hours in short gaps filled" in notes
    assert "4 hours in long gaps left out, between 2023-01-09 08:00 and 2023-01-09 11:00" in notes


def test_series_meet_on_the_hours_that_they_share():
    price = series("price", utc(2023, 1, 2), np.arange(9000) + 24)
    aligned = align({**demand(utc(2023, 1, 1), np.arange(8800)), "price": price}, DATA)
    assert aligned.hours["demand"].to_list() == aligned.hours["price"].to_list() == [*range(24, 8800)]
    assert any(note.startswith("demand: 24 hours left out") for note in aligned.notes)


def test_a_typical_year_repeats_and_lends_28_february_to_a_leap_day():
    typical = series("wind_speed", utc(1990, 1, 1), np.arange(8760), typical_year=True)
    hours = align({**demand(utc(2023, 1, 1), np.ones(8760 + 8784)), "wind_speed": typical}, DATA).hours
    assert hours["wind_speed"].to_list() == [*range(8760), *range(59 * 24), *range(58 * 24, 8760)]


def test_typical_years_alone_make_one_year():
    typical = series("wind_speed", utc(1990, 1, 1, 5), np.ones(8760), typical_year=True)
    assert align({"wind_speed": typical}, DATA).hours["hours"].to_list() == pytest.approx([1] * 8760)


def test_two_half_years_of_one_season_are_too_little_unless_allowed():
    history = demand(utc(2022, 1, 1), np.tile(np.repeat([1, np.nan], 4380), 2))
    with pytest.raises(InputError, match=r"cover 50\.0% of a year.*data\.min_coverage"):
        align(history, DATA)
    assert align(history, DataSettings(min_coverage=0.5)).hours["hours"].sum() == pytest.approx(8760)


@pytest.mark.parametrize("prices", [np.ones(8760), [np.nan]])
def test_series_that_never_meet_are_named(prices):
    history = {**demand(utc(2021, 1, 1), np.ones(8760)), "price": series("price", utc(2023, 1, 1), prices)}
    (fault,) = coverage_faults(history, DATA)
    assert "no hour that all series have (demand has 8,760 hours between 2021-01-01" in fault.problem


@pytest.mark.parametrize("timezone", ["Europe/Berlin", "America/Santiago", "Asia/Kolkata", "-03:30"])
def test_days_are_local_and_have_24_rows(timezone):
    hours = align(demand(utc(2023, 1, 1), np.arange(8760)), DATA).hours
    days = whole_days(hours, timezone).with_columns(local=local_time(timezone))
    dates = days["local"].dt.date().to_numpy().reshape(364, 24)
    assert (dates == dates[:, :1]).all()
    assert days["local"][0].hour == 0
    assert days["hours"].to_list() == pytest.approx([365 / 364] * 364 * 24)


def test_clock_changes_touch_only_the_days_lowest_hour():
    hours = align(demand(utc(2022, 12, 31, 23), np.arange(8760)), DATA).hours
    days = whole_days(hours, "Europe/Berlin")

    def on(table, day):
        return table.filter(local_time("Europe/Berlin").dt.date() == day)["demand"].to_list()

    short, long = on(hours, date(2023, 3, 26)), on(hours, date(2023, 10, 29))
    assert on(days, date(2023, 3, 26)) == [short[0], *short]
    assert on(days, date(2023, 10, 29)) == long[1:]
