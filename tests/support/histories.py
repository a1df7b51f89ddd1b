"""Generated hourly history, and feeder studies that have only what scenarios need."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl

from nightplan.models.feeder.inputs.settings import FeederSettings
from nightplan.schemas.history import Series
from nightplan.schemas.study import Study

_UNIT = {"buses": "all", "unit_kw": 100, "max_units": 1, "capex": 1, "lifetime_years": 20}
WIND = {"type": "wind", "hub_height_m": 80, **_UNIT}
PV = {"type": "pv", **_UNIT}
BATTERY = {"type": "battery", "unit_kwh": 400, **_UNIT}


def utc(*parts):
    return datetime(*parts, tzinfo=UTC)


def series(kind, first, values, typical_year=False):
    """Consecutive hours from `first`. A NaN is an hour without a row."""
    time = pl.datetime_range(first, first + timedelta(hours=len(values) - 1), "1h", eager=True)
    hours = pl.DataFrame({"time_utc": time, "value": np.asarray(values, dtype=float)}).drop_nans()
    return Series(kind, "", hours, typical_year)


def generated_values(hours=8760):
    """Series that move together as real ones do. More hours extend the same history."""

    def drift(seed, half_life):
        noise = pl.Series(np.random.default_rng(seed).standard_normal(hours + 500))
        return noise.ewm_mean(half_life=half_life).to_numpy()[500:] * np.sqrt(3 * half_life)

    hour = np.arange(hours)
    winter, noon = np.cos(2 * np.pi * hour / 8760), -np.cos(2 * np.pi * hour / 24)
    demand = 3 + 0.5 * winter + 0.6 * noon + 0.2 * drift(1, 10)
    wind_speed = 3.5 * np.hypot(drift(2, 12), drift(3, 12))
    irradiance = 650 * np.maximum(0, noon - 0.3 * winter) / (1 + np.exp(drift(4, 8) - 1))
    price = 30 * demand - 4 * wind_speed - 0.06 * irradiance + 15 * drift(5, 30)
    return {"demand": demand, "wind_speed": wind_speed, "irradiance": irradiance, "price": price}


def feeder_study(values=None, first=None, tables=None, **keys):
    """A study with wind and PV on the given series, which start in 2023 unless told."""
    history = {kind: series(kind, first or utc(2023, 1, 1), each) for kind, each in (values or {}).items()}
    settings = {
        "name": "test",
        "kind": "feeder",
        "network": {},
        "substation": {"capacity_mva": 5},
        "horizon": {"years": 1},
        "economics": {"discount_rate": 0, "interest_rate": 0, "unserved_cost_per_mwh": 15000},
        "assets": {"wind": WIND, "pv": PV},
        **keys,
        "history": {kind: {"series": kind} for kind in history} | keys.get("history", {}),
    }
    return Study(FeederSettings.model_validate(settings), tables or {}, history)


def with_tables(study, tables):
    return replace(study, tables=study.tables | tables)
