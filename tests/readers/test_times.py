"""Columns of times in a table."""

from datetime import UTC, datetime

import pytest

from nightplan.models.kinds.fleet_charging.tables import Stops
from nightplan.readers.tables import read_table
from nightplan.schemas.errors import InputError
from nightplan.schemas.tables import TableFile


def arrival(tmp_path, arrive, depart="", timezone=None):
    path = tmp_path / "stops.csv"
    path.write_text(f"vehicle,site,arrive,depart,km_before\nV,A,{arrive},{depart},1\n")
    return read_table(TableFile("stops", path, Stops, timezone=timezone))["arrive"].item()


@pytest.mark.parametrize(
    ("arrive", "depart", "timezone"),
    [
        ("2024-07-04 13:30", "", None),
        ("2024-07-04T13:30:00Z", "", "Asia/Tokyo"),
        ("2024-07-04T08:30:00-05:00", "", "Europe/Berlin"),
        ("04.07.2024 15:30", "", "Europe/Berlin"),
        ("4 Jul 2024 19:00", "", "+05:30"),
        ("7/4/2024 1:30 PM", "7/13/2024 1:30 PM", None),
    ],
)
def test_a_time_is_read_as_people_write_it(tmp_path, arrive, depart, timezone):
    assert arrival(tmp_path, arrive, depart, timezone) == datetime(2024, 7, 4, 13, 30, tzinfo=UTC)


@pytest.mark.parametrize(
    ("arrive", "message"),
    [
        ("04/07/2024 13:30", "day or the month first"),
        ("2024-03-31 02:30", "row 2: arrive is '2024-03-31 02:30'"),
        ("2024-07-04", "row 2"),
        ("13:30", "row 2"),
        ("2024-07-04 13:30 XYZ", "row 2"),
    ],
)
def test_a_doubtful_time_is_refused(tmp_path, arrive, message):
    with pytest.raises(InputError, match=message):
        arrival(tmp_path, arrive, timezone="Europe/Berlin")
