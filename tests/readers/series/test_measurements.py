"""What historians, meters and portals write, with made-up values whose hourly means are known."""

import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from support.measurements import (
    BERLIN,
    CHANGES,
    POWER,
    REGISTER,
    START,
    by_hour,
    checks,
    kw,
    load,
    quarters,
    refusal,
    stamp,
    table,
)

from nightplan.readers.series.history import read_history
from nightplan.schemas.history import HistorySource


@pytest.mark.parametrize("seed", range(16))
def test_a_register_is_refused_and_then_read_through_its_faults(read, seed):
    rng, power = random.Random(seed), load(192, seed)
    readings, place = rng.choice([0, 900_000]) + np.r_[0, np.cumsum(power / 4)], rng.randrange(60, 150)
    match ["reset", "exchanged", "dropout", "leap"][seed % 4]:
        case "reset":
            readings[place + 1 :] -= readings[place + 1]
            power[place] = np.nan
        case "exchanged":
            readings[place + 1 :] += 3e6
            power[place] = np.nan
        case fault:
            readings[place + 1] = 0 if fault == "dropout" else 9e7
            power[place : place + 2] = power[place : place + 2].mean()
    content = quarters("time,Import kWh", readings)
    assert "--cumulative" in refusal(read, content)
    reading = read(content, cumulative=True)
    assert kw(reading) == by_hour(power)
    assert "register" in checks(reading)


def test_a_register_that_starts_anew_each_day(read):
    readings = np.r_[np.c_[np.zeros(2), np.cumsum(POWER.reshape(2, 96) / 4, axis=1)[:, :-1]].ravel(), 0]
    content = quarters("time,Energy today (kWh)", readings)
    assert "--cumulative" in refusal(read, content)
    assert kw(read(content, cumulative=True)) == by_hour(np.where(np.arange(192) % 96 == 95, np.nan, POWER))


def test_a_long_gap_in_a_register_is_a_gap_unless_it_is_held(read):
    content = table("time,kWh", [[stamp(15 * n), each] for n, each in enumerate(REGISTER) if not 40 < n < 60])
    assert len(kw(read(content, cumulative=True))) == 43
    assert kw(read(content, cumulative=True, hold=True))[10:15] == pytest.approx([POWER[40:60].mean()] * 5)


def test_a_registers_files_join_before_the_differences_are_taken(tmp_path):
    for name, rows in {"a": range(96), "b": range(96, 193)}.items():
        (tmp_path / f"{name}.csv").write_text(table("time,kWh", [[stamp(15 * n), REGISTER[n]] for n in rows]))
    assert kw(
        read_history("demand", HistorySource(file=tmp_path / "*.csv", cumulative=True), None)
    ) == by_hour(POWER)


def test_exports_are_subtracted_from_net_demand_and_never_added(read):
    export = load(192, 1)
    content = quarters("time,Import kWh,Export kWh", REGISTER, np.r_[0, np.cumsum(export / 4)])
    options = {"column": "*kWh", "combine": "sum", "cumulative": True}
    assert kw(read(content, "net_demand", **options)) == by_hour(POWER - export)
    assert "net_demand subtracts it" in refusal(read, content, **options)


def test_a_net_register_may_run_backwards(read):
    content = quarters("time,kWh", 9000 + np.r_[0, np.cumsum((POWER - 500) / 4)])
    assert kw(read(content, "net_demand", cumulative=True)) == by_hour(POWER - 500)


@pytest.mark.parametrize(
    "title", ["Volts", "Bus voltage", "U (kV)", "PF", "cos phi", "MVAr", "Frequency", "Amps", "Vab", "Ia"]
)
def test_another_quantity_is_never_read_as_load(read, title):
    for options in ({}, {"unit": "MW"}, {"unit": "MW", "column": title}):
        assert repr(title) in refusal(read, quarters(f"time,{title}", POWER), **options)
    assert kw(read(quarters(f"time,{title},P", POWER / 7, POWER), unit="kW", column="P")) == by_hour(POWER)


@pytest.mark.parametrize("title", ["Current load", "11 kV feeder load", "Feeder A", "Active power"])
def test_a_load_with_a_misleading_title_is_read(read, title):
    assert kw(read(quarters(f"time,{title}", POWER), unit="kW", column=title)) == by_hour(POWER)


def test_amps_and_mva_become_real_power(read):
    amps = quarters("time,Volts,Current (A)", POWER * 0 + 11, POWER)
    assert kw(read(amps, voltage_kv=11, power_factor=0.9)) == by_hour(POWER * 3**0.5 * 11 * 0.9)
    phases = quarters("time,I L1 (A),I L2 (A),I L3 (A)", POWER - 9, POWER, POWER + 9)
    assert kw(read(phases, voltage_kv=11, column="I L*", combine="sum")) == by_hour(POWER * 3**0.5 * 11)
    reading = read(quarters("time,kVA", POWER))
    assert (kw(reading), checks(reading)) == (by_hour(POWER), {"power_factor"})
    assert kw(read(quarters("time,kVA,kW", POWER * 2, POWER))) == by_hour(POWER)


@pytest.mark.parametrize("title", ["Tag", "entity_id", "Messstelle"])
@pytest.mark.parametrize("grouped", [False, True])
def test_tags_that_are_stamped_seconds_apart_are_not_mixed(read, title, grouped):
    rows = [["F1.KW", stamp(15 * n), each] for n, each in enumerate(POWER)]
    rows += [["F1.KV", stamp(15 * n + 0.2), 11.1] for n in range(192)]
    content = table(f"{title},time,value", rows if grouped else sorted(rows, key=lambda row: row[1]))
    assert f'--where "{title}=F1.KW"' in refusal(read, content, unit="kW")
    assert kw(read(content, unit="kW", where=f"{title}=F1.KW")) == by_hour(POWER)
    assert "voltage" in refusal(read, content, unit="kW", where=f"{title}=F1.KV")
    assert "voltage" in refusal(read, content, unit="kW", combine="sum")


def test_other_columns_of_words_and_whole_numbers_are_no_tags(read):
    rng = random.Random(0)
    content = quarters(
        "time,North feeder,Sky,Load kW", load(192, 3).astype(int), rng.choices("ABCDE", k=192), POWER
    )
    assert kw(read(content, column="Load kW")) == by_hour(POWER)


@pytest.mark.parametrize("seed", range(6))
def test_values_stored_on_change_are_refused_and_then_held(read, seed):
    rng = np.random.default_rng(seed)
    seconds = np.unique(np.r_[0, rng.integers(0, 48 * 3600, rng.choice([30, 600])), 48 * 3600 - 99])
    power = load(len(seconds), seed)
    content = table(
        "time,kW", [[stamp(second / 60), each] for second, each in zip(seconds.tolist(), power, strict=True)]
    )
    assert "--hold" in refusal(read, content)
    each_second = power[np.searchsorted(seconds, np.arange(48 * 3600), "right") - 1]
    assert kw(read(content, hold=True)) == pytest.approx(
        each_second.reshape(48, -1).mean(axis=1).tolist(), rel=5e-3
    )


def test_a_mistyped_year_is_not_held_for_decades(read):
    content = table("time,kW", [[stamp(0), 1], [stamp(70), 2], ["2042-01-15T02:00Z", 3]])
    assert "row 4: the value before this row would hold" in refusal(read, content, hold=True)


def test_a_blank_event_between_readings_does_not_shorten_an_interval(read):
    content = quarters("time,kWh", POWER / 4) + f"{stamp(63.5)},Null\n"
    assert kw(read(content)) == by_hour(POWER)


def test_a_registers_reading_for_an_interval_belongs_to_its_end(read):
    rows = [[stamp(15 * n - 15), stamp(15 * n), each] for n, each in enumerate(REGISTER)]
    assert kw(read(table("start,end,kWh", rows), cumulative=True)) == by_hour(POWER)


@pytest.mark.parametrize(
    "readings",
    [
        100 + np.cumsum(POWER[:12] / 300),
        REGISTER - 250 * (np.arange(193) % 11 == 0),
        9000 + np.cumsum(np.sin(np.arange(288) / 15) / 2 + 0.1),
    ],
)
def test_a_short_a_jittering_and_a_net_register_are_refused(read, readings):
    assert "--cumulative" in refusal(read, quarters("time,kWh", readings), "net_demand")


@pytest.mark.parametrize("title", ["Name", "Objekt"])
def test_tags_that_are_stored_on_change_are_not_mixed(read, title):
    rng = np.random.default_rng(0)
    rows = [
        [tag, stamp(minute), POWER[n] * factor]
        for tag, factor in (("P", 1), ("U", 9))
        for n, minute in enumerate(np.sort(rng.uniform(0, 4000, 40)))
    ]
    assert "--where" in refusal(read, table(f"{title},time,kW", rows), hold=True)


def test_stamps_that_are_all_a_second_short_are_placed_by_the_first(read):
    def content(first_hour):
        return table("time,kW", [[stamp(60 * (n + first_hour) - 1 / 60), POWER[n]] for n in range(24)])

    assert [read(content(hour)).series.hours["time_utc"][0] for hour in (0, 1)] == [START, START]
    assert "--stamp" in refusal(read, content(5))
    assert read(content(5), stamp="start").series.hours["time_utc"][0].hour == 5


def test_a_range_gives_its_length_when_every_other_reading_is_lost(read):
    rows = [
        ["2024-01-15", f"{n // 2:02}:{n % 2 * 30:02} - {n // 2:02}:{n % 2 * 30 + 15}", POWER[n] / 4]
        for n in range(48)
    ]
    assert kw(read(table("date,time,kWh", rows), timezone="UTC")) == by_hour(POWER[:48], 2)


def test_a_held_value_ends_at_a_bad_row(read):
    rows = [[stamp(0), 10], [stamp(45), 30], [stamp(90), "I/O Timeout"], [stamp(200), 50]]
    assert kw(read(table("time,kW", rows), hold=True)) == pytest.approx([15, 30, 50])


@pytest.mark.parametrize(
    ("title", "good", "bad"),
    [
        ("Quality", "Good", "Bad"),
        ("Time quality", "Good", "Bad"),
        ("State", "Good", "Bad"),
        ("Quality", "192", "24"),
        ("StatusCode", "0", "2147483648"),
        ("Status", "", "Comm Failure"),
        ("Load quality", "Good_NonSpecific", "UncertainLastUsableValue"),
        ("IsGood", "true", "false"),
        ("Questionable", "0", "1"),
    ],
)
def test_flagged_values_are_left_out(read, title, good, bad):
    flagged = np.arange(192) % 7 == 3
    content = quarters(f"time,Load kW,{title}", np.where(flagged, 0, POWER), np.where(flagged, bad, good))
    reading = read(content)
    assert (kw(reading), checks(reading)) == (by_hour(np.where(flagged, np.nan, POWER)), {"flags"})
    assert kw(read(content, where=f"{title}=*")) == by_hour(np.where(flagged, 0, POWER))


def test_zeros_under_an_unknown_flag_are_refused(read):
    flagged = np.arange(192) % 7 == 3
    content = quarters("time,Load kW,Quality", np.where(flagged, 0, POWER), np.where(flagged, 5, 1))
    assert '--where "Quality=1"' in refusal(read, content)


@pytest.mark.parametrize("header", ["time,A kW,Quality,B kW,Quality", "time,A (kW),A status,B (kW),B status"])
def test_each_column_has_its_own_flags(read, header):
    content = quarters(header, POWER, ["Bad"] * 192, POWER, ["Good"] * 192)
    assert kw(read(content, column=header.split(",")[3])) == by_hour(POWER)
    assert "no values" in refusal(read, content, column=header.split(",")[1])


@pytest.mark.parametrize("seed", range(12))
def test_stamps_that_are_seconds_off_and_lost_readings_leave_the_energy_right(read, seed):
    rng, power = random.Random(seed), load(384, seed)
    end = rng.choice([0, 1])
    lost = {n for n in range(4, 380) if n % 4 and rng.random() < 0.1} | set(
        range(101, 101 + rng.choice([8, 150]), 2)
    )
    rows = [
        [stamp(15 * (n + end) + rng.choice([-3, -1, -1, 0, 1, 2]) / 60), each / 4]
        for n, each in enumerate(power)
        if n not in lost
    ]
    power[list(lost)] = np.nan
    assert kw(read(table("time,kWh", rows), stamp=["start", "end"][end])) == by_hour(power)


def test_an_hourly_column_among_quarters_keeps_its_own_interval(read):
    hourly = [POWER[n // 4] if n % 4 == 0 else "-" for n in range(192)]
    content = quarters("time,Usage,Units,Usage,Units", hourly, ["kWh"] * 192, POWER * 250, ["Wh"] * 192)
    assert kw(read(content, column="Usage #1")) == pytest.approx(POWER[:48].tolist())
    assert kw(read(content, column="Usage #2")) == by_hour(POWER)
    assert "'Usage #1', 'Usage #2'" in refusal(read, content, column="Usage")


def test_stated_ends_give_each_interval_its_length(read):
    spans = [(0, 15, 1), (30, 60, 5), (60, 180, 14), (180, 195, 2), (210, 225, 4)]
    content = table("from,to,kWh", [[stamp(start), stamp(end), energy] for start, end, energy in spans])
    assert kw(read(content)) == pytest.approx([8, 7, 7, 12])


@pytest.mark.parametrize("start", CHANGES)
def test_inclusive_local_ends_survive_a_clock_change(read, start):
    moments = [(start + timedelta(minutes=15 * n)).astimezone(BERLIN) for n in range(192)]
    rows = [
        [f"{each:%Y-%m-%d}", f"{each:%H:%M}", f"{each:%H}:{each.minute + 14}", energy, "kWh"]
        for each, energy in zip(moments, POWER / 4, strict=True)
    ]
    assert kw(read(table("DATE,START TIME,END TIME,USAGE,UNITS", rows), timezone="Europe/Berlin")) == by_hour(
        POWER
    )


@pytest.mark.parametrize("doubled", ["each row", "the whole"])
def test_repeated_rows_count_once_also_across_a_clock_change(read, doubled):
    rows = [
        [f"{(CHANGES[0] + timedelta(minutes=15 * n)).astimezone(BERLIN):%F %R}", POWER[n]] for n in range(192)
    ]
    rows = rows + rows[50:] if doubled == "the whole" else [row for row in rows for _ in range(2)]
    reading = read(table("time,kW", rows), timezone="Europe/Berlin")
    assert (kw(reading), checks(reading)) == (by_hour(POWER), {"repeats"})


@pytest.mark.parametrize("labels", [["01", "02", "02X", *range(3, 25)], [f"{n:02}:00" for n in range(1, 26)]])
def test_the_hour_labels_of_a_long_day(read, labels):
    rows = [["2023-11-05", label, POWER[n]] for n, label in enumerate(labels)]
    reading = read(table("Date,Hour Ending,kW", rows), timezone="America/New_York")
    assert kw(reading) == pytest.approx(POWER[:25].tolist())
    assert reading.series.hours["time_utc"][0] == datetime(2023, 11, 5, 4, tzinfo=UTC)


@pytest.mark.parametrize(
    ("title", "note", "hours_earlier"),
    [
        ("shortwave_radiation (W/m2)", "", 1),
        ("ssrd (W/m2)", "", 1),
        ("GHI (W/m2)", "Averaging Method: End of Period\n", 1),
        ("shortwave_radiation_instant (W/m2)", "", 0),
        ("GHI (W/m2)", "End of period: 2024-01-16\n", 0),
    ],
)
def test_radiation_may_belong_to_the_hour_before_its_stamp(read, title, note, hours_earlier):
    content = note + table(f"time,{title}", [[stamp(60 * n), POWER[n]] for n in range(24)])
    assert read(content, "irradiance").series.hours["time_utc"][0] == START - timedelta(hours=hours_earlier)


def test_wind_from_u_and_v_is_combined_before_the_mean(read):
    content = quarters("time,u (m/s),v (m/s)", [3, -3, 0, -6] * 2, [4, -4, 2, 8] * 2)
    reading = read(content, "wind_speed", column=["u", "v"], combine="magnitude")
    assert reading.series.hours["value"].to_list() == [5.5, 5.5]
    assert "--combine magnitude" in refusal(read, content, "wind_speed", column="u")


def test_a_negative_load_names_its_cure(read):
    assert "--negate" in refusal(read, quarters("time,kW", -POWER))
    assert kw(read(quarters("time,kW", -POWER), negate=True)) == by_hour(POWER)
    assert "net_demand" in refusal(read, quarters("time,kW", POWER - 400))
    assert "sign" in checks(read(quarters("time,kW", -POWER), "net_demand"))


def test_a_bar_within_cells_is_no_separator(read):
    assert kw(read(quarters("time,Area,kW", ["BZN|NO1"] * 192, POWER))) == by_hour(POWER)


def test_a_day_of_23_hours_settles_the_order_of_day_and_month(read):
    rows = [[f"03/12/2017 {hour:02}:00", POWER[hour]] for hour in range(24) if hour != 2]
    assert read(table("time,kW", rows), timezone="America/New_York").series.hours["time_utc"][0].month == 3


def test_a_given_zone_is_that_of_the_local_column_and_not_of_the_one_in_gmt(read):
    rows = [[f"2024-01-15 {n + 1:02}:00", f"2024-01-15 {n + 7:02}:00", POWER[n]] for n in range(12)]
    reading = read(table("Interval,GMTIntervalEnd,kW", rows), timezone="America/Chicago")
    assert reading.series.hours["time_utc"][0] == START + timedelta(hours=6)


@pytest.mark.parametrize(
    ("minutes", "form"), [(60, "%Y%m%d%H"), (10, "%Y%m%d%H%M"), (60, "%Y%m%d%H.0"), (10, "%Y%m%d%H%M.0")]
)
def test_the_german_weather_service_stamps_ends(read, minutes, form):
    first = datetime(2024, 5, 1, 6, tzinfo=UTC)
    rows = [
        f"  77;{first + timedelta(minutes=minute + minutes):{form}};  10;  {2 + minute // 60 % 5};eor"
        for minute in range(0, 48 * 60, minutes)
    ]
    text = "\n".join(["STATIONS_ID;MESS_DATUM;QN_3;   F;eor", *rows])
    options = {"column": "F", "unit": "m/s", "timezone": "UTC"}
    hours = read(text, "wind_speed", **options).series.hours
    assert hours.rows() == [(first + timedelta(hours=hour), 2 + hour % 5) for hour in range(48)]
    assert read(text, "wind_speed", **options, stamp="start").series.hours.rows() != hours.rows()
