"""Made-up meter readings whose hourly means are known, and ways to look at what was read."""

import csv
import io
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from nightplan.schemas.errors import InputError

START = datetime(2024, 1, 15, tzinfo=UTC)
BERLIN = ZoneInfo("Europe/Berlin")
CHANGES = [datetime(2023, 10, 27, 22, tzinfo=UTC), datetime(2024, 3, 29, 23, tzinfo=UTC)]


def load(count, seed=0):
    """Power in kW."""
    return np.random.default_rng(seed).integers(200, 900, count).astype(float)


def stamp(minutes):
    return (START + timedelta(minutes=minutes)).strftime("%Y-%m-%dT%H:%M:%SZ")


def table(header, rows):
    text = io.StringIO()
    csv.writer(text).writerows([header.split(","), *rows])
    return text.getvalue()


def quarters(header, *columns):
    return table(header, [[stamp(15 * n), *row] for n, row in enumerate(zip(*columns, strict=True))])


def kw(reading):
    return (reading.series.hours["value"] * 1000).to_list()


def by_hour(power, count=4):
    return pytest.approx(np.nanmean(np.reshape(power, (-1, count)), axis=1).tolist())


def checks(reading):
    return {finding.check for finding in reading.findings}


def refusal(read, content, *kind, **options):
    with pytest.raises(InputError) as error:
        read(content, *kind, **options)
    return str(error.value)


POWER = load(192)
REGISTER = 5000 + np.r_[0, np.cumsum(POWER / 4)]
