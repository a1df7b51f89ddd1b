"""Summing many meters into one series."""

import gzip
import random
import zipfile
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from support.measurements import BERLIN, CHANGES, POWER, by_hour, kw, load, quarters, refusal, stamp, table

from nightplan.readers import sheets
from nightplan.readers.formats import delimited
from nightplan.readers.series.history import read_history
from nightplan.schemas.errors import InputError
from nightplan.schemas.history import HistorySource


@pytest.mark.parametrize("seed", range(24))
def test_many_meters_sum_in_any_layout_and_in_pieces(tmp_path, monkeypatch, seed):
    monkeypatch.setattr(sheets, "STREAMED_BYTES", 2000)
    monkeypatch.setattr(delimited, "PIECE_CHARACTERS", 6000)
    rng, power = random.Random(seed), load((3, 192), seed)
    start, names = rng.choice(CHANGES), rng.choice([["A 1", "B,2", "Ü3"], ["1001", "1002", "1003"]])
    stamps = [f"{(start + timedelta(minutes=15 * n)).astimezone(BERLIN):%d.%m.%Y %H:%M}" for n in range(192)]
    rows = [[names[m], stamps[n], power[m, n] / 4, "Good"] for m in range(3) for n in range(192)]
    if rng.random() < 0.5:
        rows = [rows[192 * m + n] for n in range(192) for m in range(3)]
    text = table(f"{rng.choice(['meter', 'Anlage'])},time,kWh,quality", rows)
    path, packing = tmp_path / "meters", seed % 6
    path.write_bytes(text.encode(["utf-8-sig", "cp1252", "utf-16", *["utf-8"] * 3][packing]))
    if packing == 3:
        path.write_bytes(gzip.compress(text.encode()))
    elif packing == 4:
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("meters.csv", text)
    elif packing == 5:
        pl.read_csv(text.encode()).write_parquet(path)

    def read(**options):
        return read_history("demand", HistorySource(file=path, timezone="Europe/Berlin", **options), None)

    assert kw(read(combine="sum")) == by_hour(power.sum(axis=0))
    assert kw(read(where={text.partition(",")[0]: names[2]})) == by_hour(power[2])
    with pytest.raises(InputError, match=r"--where .* --combine sum"):
        read()


def test_a_fault_in_a_later_piece_names_its_row(read, monkeypatch):
    monkeypatch.setattr(sheets, "STREAMED_BYTES", 2000)
    monkeypatch.setattr(delimited, "PIECE_CHARACTERS", 900)
    assert "row 152: 'x' is not" in refusal(read, quarters("time,kW", [*POWER[:150], "x", *POWER[151:]]))


def test_a_sum_leaves_out_the_hours_that_a_meter_lacks(read):
    other = [*POWER[:40], *[""] * 8, *POWER[48:]]
    reading = read(quarters("time,M1 kW,M2 kW", POWER, other), column="M*", combine="sum")
    assert kw(reading) == by_hour(2 * np.delete(POWER, range(40, 48)))
    assert any(finding.hours == 2 and "'M2 kW'" in finding.message for finding in reading.findings)


def test_meters_of_different_intervals_sum(read):
    rows = [["A", stamp(15 * n), each / 4] for n, each in enumerate(POWER)]
    rows += [["B", stamp(60 * n), 100 + n % 2] for n in range(48)]
    assert kw(read(table("meter,time,kWh", rows), combine="sum")) == by_hour(
        POWER + 100 + np.arange(192) // 4 % 2
    )


def test_tariffs_that_take_turns_within_an_hour_sum(read):
    is_day = (np.arange(192) % 96 >= 30) & (np.arange(192) % 96 < 86)
    energy = (POWER / 4).astype(str)
    wide = quarters("time,Day kWh,Night kWh", np.where(is_day, energy, ""), np.where(is_day, "", energy))
    assert kw(read(wide, column="*kWh", combine="sum")) == by_hour(POWER)
    rows = [
        [stamp(15 * n), f"{way} {'Day' if is_day[n] else 'Night'}", energy[n]]
        for n in range(192)
        for way in ("Offtake", "Injection")
    ]
    long = table("time,Register,kWh", rows)
    assert '--where "Register=Offtake*"' in refusal(read, long)
    assert kw(read(long, where="Register=Offtake*")) == by_hour(POWER)


def test_a_row_a_day_for_each_meter_sums(read):
    header = "Customer,date," + ",".join(f"{n // 4:02}:{n % 4 * 15:02}" for n in range(96))
    rows = [
        [meter, f"2024-01-{15 + day}", *POWER[96 * day : 96 * day + 96] * meter]
        for meter in (1, 2)
        for day in (0, 1)
    ]
    assert kw(read(table(header, rows), unit="kW", timezone="UTC", combine="sum")) == by_hour(3 * POWER)


def test_a_total_is_not_added_to_its_parts(read):
    content = quarters("time,T1 kW,T2 kW,Total kW", POWER, POWER, 2 * POWER)
    assert "twice" in refusal(read, content, column="T*", combine="sum")


def test_a_file_for_each_meter_sums_and_a_second_download_does_not(tmp_path):
    source = HistorySource(file=tmp_path / "*.csv", combine="sum")
    for name in "ab":
        (tmp_path / f"{name}.csv").write_text(quarters("time,kW", POWER))
    assert kw(read_history("demand", source, None)) == by_hour(POWER)
    (tmp_path / "b.csv").write_text(quarters("time,kW", POWER + 1))
    assert kw(read_history("demand", source, None)) == by_hour(2 * POWER + 1)
