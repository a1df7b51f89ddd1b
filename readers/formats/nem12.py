"""NEM12, the format of Australia's interval meters.

A record 200 opens a channel, each 300 holds one day of it, and a 400 gives the quality of some intervals.
"""

import csv
import re
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

import numpy as np
import polars as pl

from ...schemas.errors import Fault, InputError
from ..messages import quoted
from .grid import Sheet, check_cells, check_width, structured, utc_text

_MARKET_TIME = timezone(timedelta(hours=10))  # in every state, and all year
_QUALITIES = {"A": "actual", "E": "estimated", "S": "substituted", "F": "substituted", "N": "missing"}
_DIRECTIONS = {"E": "import", "B": "export"}


@dataclass(frozen=True)
class _Channel:
    nmi: str
    suffix: str
    unit: str
    minutes: int


@dataclass
class _Day:
    values: list[str]
    qualities: list[str]
    updated: str


def is_nem12(text: str) -> bool:
    """Some portals leave out the record 100."""
    start = r'\s*"?(100"?,\s*"?NEM1[23]|200"?,"?\w{10,11}"?,[^\n]*\n"?300"?,)'
    return bool(re.match(start, text[:1000], re.IGNORECASE))


def nem12_sheet(name: str, text: str) -> Sheet:
    """A table with a row for each NMI and interval, and columns such as `E1` and `E1 quality`."""
    days: dict[tuple[_Channel, int], _Day] = {}
    channel, day, last = None, None, ""
    reader = csv.reader(text.split("\n"))
    try:
        for row in reader:
            if not any(row := [cell.strip() for cell in row]):
                continue
            if (last := row[0]) == "200":
                channel, day = _channel(row), None
            elif last == "300" and channel:
                midnight, day = _day(row, channel)
                # A day may be sent again with corrections.
                if day.updated >= days.get((channel, midnight), day).updated:
                    days[channel, midnight] = day
            elif last == "400" and day:
                _mark(row, day)
            elif last == "250":
                raise ValueError("this is NEM13, whose readings are months apart")
            elif last not in ("100", "500", "900"):
                raise ValueError(f"a record {quoted(last)} cannot stand here")
    except (ValueError, csv.Error) as error:
        place = f"{name}, row {reader.line_num}"
        raise InputError(Fault(place, str(error), "Download the NEM12 file again")) from None
    if not days or (last != "900" and text.lstrip('" \n').startswith("100")):
        problem = (
            "the closing record 900 is missing, so the file is cut off" if days else "there is no record 300"
        )
        raise InputError(Fault(name, problem, "Download the NEM12 file again"))
    return _sheet(name, days)


def _channel(row: list[str]) -> _Channel:
    if len(row) < 9 or not row[4] or not row[8].isdecimal() or not 0 < int(row[8]) <= 60 or 60 % int(row[8]):
        raise ValueError("the record 200 needs a suffix, a unit, and an interval such as 5, 15 or 30 minutes")
    return _Channel(row[1], row[4], row[7], int(row[8]))


def _day(row: list[str], channel: _Channel) -> tuple[int, _Day]:
    count = 1440 // channel.minutes
    if len(row) < count + 3 or not re.fullmatch(r"[AESFNV]\d*", row[count + 2], re.IGNORECASE):
        raise ValueError(f"the record 300 does not have {count} values and then a quality flag")
    if not re.fullmatch(r"(19[7-9]\d|2[01]\d\d)\d{4}", row[1], re.ASCII):
        raise ValueError(f"{quoted(row[1])} is no date")
    midnight = datetime.strptime(row[1], "%Y%m%d").replace(tzinfo=_MARKET_TIME)
    quality = _QUALITIES.get(row[count + 2][0].upper(), "actual")
    return int(midnight.timestamp()), _Day(
        row[2 : count + 2], [quality] * count, "".join(row[count + 5 : count + 6])
    )


def _mark(row: list[str], day: _Day) -> None:
    numbered = len(row) > 3 and row[1].isdecimal() and row[2].isdecimal()
    if (
        not numbered
        or not 1 <= int(row[1]) <= int(row[2]) <= len(day.values)
        or row[3][:1].upper() not in _QUALITIES
    ):
        raise ValueError("the record 400 needs a first and a last interval of the day, and a quality flag")
    first, last = int(row[1]), int(row[2])
    day.qualities[first - 1 : last] = [_QUALITIES[row[3][0].upper()]] * (last - first + 1)


def _sheet(name: str, days: dict[tuple[_Channel, int], _Day]) -> Sheet:
    by_title: dict[tuple[str, str], list[pl.DataFrame]] = {}
    for (channel, midnight), day in days.items():
        start = midnight + 60 * channel.minutes * np.arange(len(day.values))
        frame = {
            "start": start,
            "end": start + 60 * channel.minutes,
            "value": day.values,
            "quality": day.qualities,
        }
        by_title.setdefault((channel.suffix, channel.unit.lower()), []).append(
            pl.DataFrame(frame).with_columns(NMI=pl.lit(channel.nmi))
        )
    check_width(name, 2 * len(by_title))
    frames, keys = {title: pl.concat(each) for title, each in by_title.items()}, ["NMI", "start", "end"]
    table = pl.concat(frame.select(keys) for frame in frames.values()).unique().sort(keys)
    check_cells(name, table.height * len(frames))
    columns = {"NMI": table["NMI"], "start": utc_text(table["start"]), "end": utc_text(table["end"])}
    for (suffix, unit), frame in frames.items():
        own = table.join(frame, on=keys, how="left", maintain_order="left")
        unit = re.sub("^mw", "MW", unit).replace("w", "W")
        title = f"{suffix} ({', '.join(filter(None, [_DIRECTIONS.get(suffix[0].upper()), unit]))})"
        columns[title] = own["value"]
        if own["quality"].ne("actual").any():
            columns[f"{title} quality"] = own["quality"]
    return structured(name, columns)
