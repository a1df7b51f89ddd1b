"""A series written in a random dialect reads back as it was."""

import csv
import gzip
import io
import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from nightplan.readers.series.history import read_history
from nightplan.schemas.history import HistorySource

# Each span holds a clock change, a leap day or a new year, and a day above the 12th.
SPANS = [
    ("Europe/Berlin", datetime(2023, 10, 28, tzinfo=UTC)),
    ("Europe/London", datetime(2024, 3, 30, tzinfo=UTC)),
    ("America/New_York", datetime(2021, 3, 13, tzinfo=UTC)),
    ("Australia/Sydney", datetime(2023, 3, 31, tzinfo=UTC)),
    ("Asia/Tokyo", datetime(2024, 2, 28, tzinfo=UTC)),
    ("UTC", datetime(2022, 12, 30, tzinfo=UTC)),
]
TIMES = [
    {"time": "%Y-%m-%dT%H:%M:%S%z"},
    {"Timestamp": "%Y/%m/%d %H:%M"},
    {"Zeit": "%d.%m.%Y %H:%M"},
    {"time": "%m/%d/%Y %I:%M %p"},
    {"time": "%d-%b-%y %H:%M:%S"},
    {"time": "%Y%m%d%H%M"},
    {"DATE": "%d/%m/%Y", "TIME": "%H:%M"},
    {"Year": "%Y", "Month": "%m", "Day": "%d", "Hour": "%H", "Minute": "%M"},
]


@pytest.mark.parametrize("seed", range(80))
def test_a_series_reads_back(tmp_path, seed):
    rng = random.Random(seed)
    (zone, start), times = rng.choice(SPANS), rng.choice(TIMES)
    minutes, stamp = rng.choice([5, 15, 30, 60]), rng.choice(["start", "end"])
    unit, factor = rng.choice([("MW", 1), ("kW", 1000), ("kWh", 1000 * minutes / 60)])
    decimal, thousands = rng.choice([(".", ""), (".", ","), (",", ""), (",", "."), (",", "\xa0"), (".", "'")])
    expected = {start + timedelta(hours=n): rng.uniform(1, 3000) for n in range(72)}
    absent = rng.choice(list(expected)[1:-1])
    rows = []
    for hour, value in expected.items():
        for offset in range(0, 60, minutes):
            local = (hour + timedelta(minutes=offset + minutes * (stamp == "end"))).astimezone(ZoneInfo(zone))
            number = f"{value * factor:,.6f}".translate({ord("."): decimal, ord(","): thousands})
            cell = rng.choice(["", "n/e", "-", "N/A", "-999"]) if hour == absent else number
            rows.append([*(local.strftime(form) for form in times.values()), "Süd", cell])
    del expected[absent]
    if rng.random() < 0.3:
        rows.reverse()
    rows.insert(rng.randrange(len(rows)), rng.choice([[], ["# checked"]]))
    header = rng.choice(
        [[[*times, "Area", f"Load [{unit}]"]], [[*times, "Area", "LOAD"], [""] * (len(times) + 1) + [unit]]]
    )
    rows = rng.choice([[], [["Load of the area, by interval"], []]]) + header + rows
    rows += rng.choice([[], [[], ["Source: the meter"]]])
    text, padding = io.StringIO(), rng.choice(["", " "])
    csv.writer(
        text,
        delimiter=rng.choice(",;\t|"),
        lineterminator=rng.choice(["\n", "\r\n", "\r"]),
        quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows([[padding + cell for cell in row] for row in rows])
    data = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))
    (tmp_path / "series").write_bytes(rng.choice([bytes, gzip.compress])(data))

    source = HistorySource(file=tmp_path / "series", column="load", stamp=stamp, where="area=Süd")
    assert dict(read_history("demand", source, zone).series.hours.rows()) == pytest.approx(expected)
