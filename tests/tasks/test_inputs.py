import shutil
from datetime import date, datetime

import pytest
from support.commands import write_feeder, write_hours

from nightplan.schemas.errors import InputError
from nightplan.tasks import lineage
from nightplan.tasks.inputs import gather_inputs, read_study, stale_series, study_as_of
from nightplan.tasks.ranges import combinations, dates_between


@pytest.fixture
def study(tmp_path):
    return write_feeder(tmp_path / "study")


def inputs_of(study, *overrides):
    return gather_inputs(study.parent / "workspace", read_study(study, overrides))


def span(study):
    times = study.history["demand"].hours["time_utc"]
    return times[0].replace(tzinfo=None), times[-1].replace(tzinfo=None)


@pytest.mark.parametrize(
    ("zone", "last_hour"),
    [("UTC", 23), ("Europe/Berlin", 21), ("+09:00", 14), ("Asia/Kolkata", 17)],
)
def test_history_ends_at_the_local_midnight_before_the_date(study, zone, last_hour):
    cut = study_as_of(inputs_of(study, f"timezone={zone}"), date(2023, 7, 1))
    assert span(cut)[1] == datetime(2023, 6, 30, last_hour)


def test_the_window_counts_back_from_the_date_or_else_from_the_end(study):
    inputs = inputs_of(study, "data.window_days=10")
    assert span(study_as_of(inputs, date(2023, 7, 1)))[0] == datetime(2023, 6, 21)
    assert span(study_as_of(inputs, None)) == (datetime(2023, 12, 22), datetime(2023, 12, 31, 23))


def test_a_typical_year_is_neither_cut_nor_stale(study):
    inputs = inputs_of(study, "history.price.typical_year=true", "data.max_age_days=2", "data.window_days=30")
    assert study_as_of(inputs, date(2023, 7, 1)).history["price"].hours.height == 8760
    assert stale_series(study_as_of(inputs, date(2024, 1, 3))) == []
    (stale,) = stale_series(study_as_of(inputs, date(2024, 1, 4)))
    assert "history.demand is stale" in stale and "3.0 days" in stale


def test_prices_in_another_currency_need_a_rate(study):
    (fault,) = inputs_of(study, "currency=SEK").faults
    assert fault.place == "history.price.exchange_rate"
    price = inputs_of(study, "currency=SEK", "history.price.exchange_rate=11").history["price"]
    assert price.series.unit == "SEK/MWh"
    assert price.series.hours["value"].sum() == pytest.approx(11 * price.reading.series.hours["value"].sum())
    assert inputs_of(study, "history.price.exchange_rate=11").faults[0].cure == "Remove it"


def test_the_fingerprint_follows_content_and_not_paths(study, tmp_path):
    def fingerprint(path, *overrides):
        inputs = inputs_of(path, *overrides)
        rows = lineage.input_rows(study_as_of(inputs, date(2024, 1, 1)))
        return lineage.fingerprint(inputs.settings, rows)

    original = fingerprint(study)
    moved = shutil.copytree(study.parent, tmp_path / "elsewhere") / "study.toml"
    (moved.parent / "buses.csv").write_text("Loads\n\nbus;p_kw;q_kvar\na;0;0\nb;600;100\nc;500;100\n")
    write_hours(moved.parent / "history" / "later.csv", "2024-01-01", 5)
    assert fingerprint(moved) == original
    assert fingerprint(moved, "horizon.years=3") != original
    write_hours(moved.parent / "history" / "2023.csv", "2023-01-01", 365, scale=1.001)
    assert fingerprint(moved) != original


def test_months_keep_their_day_where_they_can():
    dates = dates_between(date(2023, 12, 31), date(2024, 4, 29), "month")
    assert list(map(str, dates)) == ["2023-12-31", "2024-01-31", "2024-02-29", "2024-03-31"]
    assert dates_between(date(2024, 1, 1), date(2024, 1, 15), "week")[-1] == date(2024, 1, 15)


def test_values_are_split_only_at_their_own_commas():
    assert combinations(["a=[1,2],[3]", 'b="x,y"']) == [("a=[1,2]", 'b="x,y"'), ("a=[3]", 'b="x,y"')]
    with pytest.raises(InputError, match="KEY=VALUE"):
        combinations(["a=1,,2"])
