"""Faults planted in a made-up feeder's load are found, and its weekends, holidays and weather are not."""

from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest

from nightplan.schemas.suspects import suspect_spans

START = datetime(2023, 1, 2, tzinfo=UTC)


def feeder(seed, days=365):
    rng, hour = np.random.default_rng(seed), np.arange(24 * days)
    day = hour // 24
    clock = (hour + ((day > 82) & (day < 300))) % 24
    resting = (day % 7 > 4) | np.isin(day, [95, 98, 119, 357, 358, 359, 360, 361])
    work = np.where(resting, 0.2, 1.2) * ((clock >= 7) & (clock < 17))
    load = 2 + work + 0.9 * np.exp(-(((clock - 19) / 2.5) ** 2)) + 0.4 * np.cos(2 * np.pi * day / 365)
    heat_wave = (
        1 + 0.5 * np.exp(-(((hour / 24 - 200) / 3) ** 2)) * (1 + np.sin((clock - 9) / 24 * 2 * np.pi)) / 2
    )
    return load * heat_wave * rng.normal(1, 0.025, len(hour))


def found(load):
    times = [START + timedelta(hours=n) for n in range(len(load))]
    spans = suspect_spans(pl.DataFrame({"time_utc": times, "value": load}).drop_nans())
    return [(span.check, (span.first_utc - START) // timedelta(hours=1), span.hours) for span in spans]


@pytest.mark.parametrize("seed", range(5))
def test_weekends_holidays_clock_changes_and_a_heat_wave_are_not_suspect(seed):
    assert found(feeder(seed)) == []


@pytest.mark.parametrize("seed", range(20))
def test_a_transfer_is_found_to_the_hour(seed):
    rng, load = np.random.default_rng(seed), feeder(seed)
    start, hours = int(rng.choice([300, 3000, 5500]) + rng.integers(1000)), int(rng.choice([8, 30, 96, 500]))
    load[start : start + hours] *= rng.choice([0.45, 1.5, 2])
    ((check, first, length),) = found(load)
    assert (check, first, first + length) == (
        "transfer",
        *(pytest.approx(start + n, abs=1) for n in (0, hours)),
    )


def test_an_outage_takes_in_its_partly_dead_hours_and_a_spike_is_found_beside_a_gap():
    load = feeder(0)
    load[999] *= 0.3
    load[1000:1010] = 0.004
    load[2000:2100] = np.nan
    load[2110] = 1.3 * np.nanmax(load)
    assert found(load) == [("outage", 999, 11), ("spikes", 2110, 1)]


def test_zeros_by_habit_and_a_flow_that_reverses_are_no_outage():
    hour = np.arange(24 * 84)
    works = np.where(hour // 24 % 7 > 4, 0, feeder(1, 84))
    sun = (
        5
        * np.maximum(np.sin((hour % 24 - 6) / 12 * np.pi), 0)
        * np.random.default_rng(0).random(84).repeat(24)
    )
    net = feeder(2, 84) - sun
    assert found(works) == found(net) == found(np.maximum(net, 0)) == []
    net[500:506] = 0
    assert found(net) == [("outage", 500, 6)]
