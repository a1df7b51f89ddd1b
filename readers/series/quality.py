"""Quality checks of an hourly series. Their findings are warnings, and do not stop it from loading."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ...schemas.history import Finding, HistorySource, ProfileSource, Series
from ...schemas.suspects import suspect_spans
from ..messages import option

_TIME, _VALUE = pl.col("time_utc"), pl.col("value")
_STUCK_HOURS = {"price": 24, "wind_output": 24, "temperature": 12, "wind_speed": 12}
_DAYLIGHT_SHARE = 0.03
"""A share of the series' peak, set above what twilight or a sensor's drift would give."""
# The usual range of a series' 99th percentile, in the stored unit.
_USUAL_PEAK = {
    "demand": (1e-4, 1e6),
    "net_demand": (-1e6, 1e6),
    "wind_speed": (2, 32),
    "irradiance": (30, 1500),
    "temperature": (-40, 55),
    "wind_output": (0, 1e6),
    "pv_output": (0, 1e6),
}
_HARD_CURRENCIES = ("EUR", "USD", "GBP", "CHF", "AUD", "CAD", "NZD")


@dataclass(frozen=True)
class Site:
    """Where the series was measured, as far as is known."""

    offset_hours: float
    latitude: float | None = None
    longitude: float | None = None


def quality_findings(series: Series, site: Site, source: HistorySource) -> list[Finding]:
    gaps, wrong_unit = _gaps(series), _wrong_unit(series, source.capacity_mw)
    if isinstance(source, ProfileSource):  # a planned load, such as a depot's, may well rest and jump
        return [finding for finding in (gaps, wrong_unit) if finding]
    found = [gaps, _stuck(series), wrong_unit]
    found += _suspects(series) if series.kind in ("demand", "net_demand") else [_spikes(series)]
    if series.kind == "net_demand":
        found.append(_sign(series))
    if series.kind in ("irradiance", "pv_output"):
        found.append(_night_sun(series, site))
    return [finding for finding in found if finding]


def _gaps(series: Series) -> Finding | None:
    gaps = series.hours.select(
        first=_TIME + pl.duration(hours=1), hours=(_TIME.shift(-1) - _TIME).dt.total_hours() - 1
    ).filter(pl.col("hours") > 0)
    if gaps.is_empty():
        return None
    first, longest = gaps.sort("hours", descending=True, maintain_order=True).row(0)
    total = int(gaps["hours"].sum())
    message = f"No value for {total:,} h in {gaps.height:,} gap(s); the longest is {longest:,} h"
    return Finding("gaps", total, f"{message} from {first:%Y-%m-%d %H:%M} UTC.")


def _stuck(series: Series) -> Finding | None:
    runs = series.hours.group_by(_VALUE.rle_id().alias("run")).agg(
        _TIME.first(), _VALUE.first(), hours=pl.len()
    )
    least = pl.lit(_STUCK_HOURS.get(series.kind, 6))
    if series.kind in ("irradiance", "pv_output", "wind_output"):
        # Long runs of zero are normal at night and in calm weather.
        idle = 0.01 * series.hours.select(_VALUE.max()).item() >= _VALUE
        least = pl.when(idle).then(72).otherwise(least)
    runs = runs.filter(pl.col("hours") >= least).sort("hours", "time_utc", descending=[True, False])
    if runs.is_empty():
        return None
    _, first, value, longest = runs.row(0)
    message = (
        f"The value stands still in {runs.height:,} stretch(es); the longest is {longest:,} h at {value:g}"
    )
    return Finding(
        "stuck", int(runs["hours"].sum()), f"{message} {series.unit} from {first:%Y-%m-%d %H:%M} UTC."
    )


def _suspects(series: Series) -> list[Finding]:
    """One finding for each kind of suspect span, which gives the dates of the longest spans."""
    spans, findings = suspect_spans(series.hours), []
    for check, title in (("outage", "Outages"), ("transfer", "Load transfers"), ("spikes", "Spikes")):
        if own := sorted((span for span in spans if span.check == check), key=lambda span: -span.hours):
            total = sum(span.hours for span in own)
            shown = "; ".join(
                f"for {span.hours:,} h from {span.first_utc:%Y-%m-%d %H:%M} UTC {span.words}"
                for span in own[:3]
            )
            more = f"; and {len(own) - 3:,} more" if len(own) > 3 else ""
            findings.append(Finding(check, total, f"{title} are suspected in {total:,} h: {shown}{more}."))
    return findings


def _sign(series: Series) -> Finding | None:
    if series.hours.height < 24 or (count := (series.hours["value"] < 0).sum()) < 0.95 * series.hours.height:
        return None
    message = "The flow is reversed in nearly every hour. If load is metered with a minus sign"
    return Finding("sign", int(count), f"{message}, switch {option('negate')}.")


def _spikes(series: Series) -> Finding | None:
    """Find the hours that differ from their neighbours' median by more than the series' usual range."""
    if series.hours.height < 24:
        return None
    usual = _VALUE.quantile(0.98, "lower") - _VALUE.quantile(0.02, "higher")
    # Prices do jump, and may be negative.
    limit = pl.max_horizontal(usual * (5 if series.kind == "price" else 1.2), _VALUE.median().abs() * 0.2)
    jump = (_VALUE - _VALUE.rolling_median(7, center=True, min_samples=1)).abs()
    spikes = series.hours.with_columns(jump=jump).filter(pl.col("jump") > limit)
    if spikes.is_empty():
        return None
    time, value, _ = spikes.sort("jump", descending=True, maintain_order=True).row(0)
    message = (
        f"Spikes in {spikes.height:,} h; the largest is {value:g} {series.unit} at {time:%Y-%m-%d %H:%M} UTC."
    )
    return Finding("spikes", spikes.height, message)


def _wrong_unit(series: Series, capacity_mw: float | None) -> Finding | None:
    peak, mean = series.hours.select(_VALUE.quantile(0.99).alias("peak"), _VALUE.mean()).row(0)
    hard = series.unit.startswith(_HARD_CURRENCIES)
    low, high = _USUAL_PEAK.get(series.kind, (2, 20_000 if hard else np.inf))
    if capacity_mw and series.kind.endswith("_output"):
        low, high = 0.02 * capacity_mw, 1.2 * capacity_mw
    odd_mean = mean > {"wind_speed": 14, "temperature": 38, "price": 2000 if hard else np.inf}.get(
        series.kind, np.inf
    )
    if series.hours.height < 24 or (low <= peak <= high and not odd_mean):
        return None
    message = f"A mean of {mean:.4g} and peaks of {peak:.4g} {series.unit} are unusual for this {series.kind}"
    return Finding(
        "unit", series.hours.height, f"{message}: the unit is probably wrong. Check {option('unit')}."
    )


def _night_sun(series: Series, site: Site) -> Finding | None:
    hour = series.hours["time_utc"].dt.hour().to_numpy() + 0.5
    values = series.hours["value"].to_numpy()
    if site.latitude is not None and site.longitude is not None:
        # The sun at its highest within the hour, with a margin for the equation of time.
        angle = np.abs((hour + site.longitude / 15) % 24 - 12)
        day = series.hours["time_utc"].dt.ordinal_day().to_numpy()
        declination = np.radians(23.44) * np.sin(2 * np.pi * (day - 81) / 365)
        latitude = np.radians(site.latitude)
        height = np.sin(latitude) * np.sin(declination)
        height += np.cos(latitude) * np.cos(declination) * np.cos(np.radians(15 * np.maximum(angle - 0.8, 0)))
        night, where = height < 0, "while the sun is down"
    else:
        night = np.abs((hour + site.offset_hours - 1) % 24 - 12) > 9.5
        where = f"around midnight, if local time is UTC{round(site.offset_hours):+d}"
    count = int((night & (values > _DAYLIGHT_SHARE * max(np.quantile(values, 0.99), 0))).sum())
    if count <= len(values) / 2000:
        return None
    message = f"Sunshine at night in {count:,} h ({where}): the clock may be shifted."
    return Finding("night_sun", count, f"{message} Check {option('timezone')} and {option('stamp')}.")
