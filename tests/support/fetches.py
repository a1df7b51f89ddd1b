"""Fetches a source as a study would, and makes the small replies that the tests serve."""

from datetime import UTC, datetime, timedelta

import polars as pl

from nightplan.readers.sources.fetching import fetch, fetching
from nightplan.schemas.settings import Source

START = datetime(2024, 1, 1, tzinfo=UTC)


def fetched(file, parameters=None, **options):
    """The content of each file of the reply."""
    with fetching():
        reply = fetch(Source(file=file, **options), "key", parameters or {})
        return [path.read_bytes() for path in reply.files]


def fetched_rows(file, parameters=None, **options):
    (data,) = fetched(file, parameters, **options)
    return pl.read_parquet(data).to_dicts()


def readings(values, minutes=60, first=0):
    """The values by their time. The first is `first` steps after `START`."""
    return {START + timedelta(minutes=minutes * step): value for step, value in enumerate(values, first)}


def as_csv(rows):
    return "time,load [MW]\n" + "".join(
        f"{time:%Y-%m-%dT%H:%M:%SZ},{value}\n" for time, value in rows.items()
    )
