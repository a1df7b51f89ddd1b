"""The hours of demand that look wrong, and those that the study leaves out."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta

import polars as pl

from ....schemas.history import Series
from ....schemas.suspects import SuspectSpan, suspect_spans
from ...scenarios.local_time import local_time
from ..tables import SuspectSpans
from .settings import FeederSettings

_HOUR = timedelta(hours=1)
_TIME = pl.col("time_utc")
_CHECKS = {"outage": "an outage", "transfer": "a load transfer", "spikes": "a spike"}


@dataclass(frozen=True)
class Suspects:
    """The flagged spans of a study's demand series."""

    settings: FeederSettings
    spans: list[tuple[str, SuspectSpan]]
    """Each with the key of its series."""

    @classmethod
    def of(cls, settings: FeederSettings, demands: Mapping[str, Series]) -> "Suspects":
        dated = {key: series for key, series in demands.items() if not series.typical_year}
        spans = [
            (key, span) for key, each in dated.items() for span in suspect_spans(each.hours.sort("time_utc"))
        ]
        return cls(settings, spans)

    @property
    def left_out(self) -> pl.Expr:
        """Whether `time_utc` is an hour that the study leaves out."""
        wanted = self.settings.data.leave_out_flagged
        checks = {*_CHECKS} if wanted is True else {*(wanted or ())}
        hours = [
            span.first_utc + each * _HOUR
            for _, span in self.spans
            if span.check in checks
            for each in range(span.hours)
        ]
        flagged = _TIME.is_in(pl.Series(hours, dtype=pl.Datetime("us", "UTC")).implode())
        return pl.any_horizontal(
            flagged, *(self._within(span.first, span.last) for span in self.settings.data.leave_out)
        )

    def _within(self, first: date, last: date | None) -> pl.Expr:
        """Whether any part of the hour lies from `first` to `last`. A date means its whole day."""

        def clock(moment: date, of_day: time) -> tuple[pl.Expr, datetime]:
            moment = moment if isinstance(moment, datetime) else datetime.combine(moment, of_day)
            return (
                (_TIME, moment.astimezone(UTC))
                if moment.tzinfo
                else (local_time(self.settings.timezone), moment)
            )

        (starts, begin), (ends, end) = clock(first, time.min), clock(last or first, time.max)
        return (starts + _HOUR > begin) & (ends <= end)

    def table(self, used: pl.Series) -> pl.DataFrame:
        """The view of the spans. `used` has the hours that the plan is made on."""
        used = used.unique().sort()
        rows = []
        for key, span in self.spans:
            count = used.search_sorted(span.last_utc, "right") - used.search_sorted(span.first_utc, "left")
            rows.append((key, span.check, span.first_utc, span.last_utc, span.hours, count, span.words))
        return SuspectSpans.frame(rows)

    def notes(self, used: pl.Series, peaks: Mapping[str, datetime]) -> list[str]:
        """`peaks` has the hours that matter most, by what each is."""
        notes = [
            f"{title}, at {hour:%Y-%m-%d %H:%M} UTC, seems to rest on {_CHECKS[span.check]} in {key}: "
            f"{span.words}. If it is not real, set data.leave_out_flagged = true, or list it in "
            "data.leave_out."
            for title, hour in peaks.items()
            for key, span in self.spans
            if span.first_utc <= hour <= span.last_utc
        ]
        if count := self.table(used)["hours_used"].sum():
            notes.append(
                "Hours that look like outages, load transfers or spikes, and are used as measured: "
                f"{count:,}. The view feeder_suspect_spans lists them, and data.leave_out_flagged leaves "
                "them out."
            )
        return notes
