"""The example's history: a typical year of real weather, with demand and prices generated to suit it."""

from datetime import datetime
from pathlib import Path

import numpy as np
import polars as pl

_FIRST_HOUR, _LAST_HOUR = datetime(2024, 1, 1), datetime(2025, 12, 31, 23)
_STAMP = "%Y-%m-%dT%H:%M-05:00"  # the weather file keeps standard time all year
_SEED = 34
_SQUALL_MS = 8  # above the mean of the readings before and after
_PLATEAU_HOURS = 12

# Homes and shops, at 0:00, 3:00 and so on to 24:00.
_DAILY_SHAPE = (0.62, 0.52, 0.60, 0.84, 0.90, 0.90, 1.0, 0.90, 0.62)


def generate_history(directory: Path) -> None:
    """Write `weather.csv` and `generated-demand-and-prices.csv`, two years of hours each."""
    weather = _weather()
    random = np.random.default_rng(_SEED)
    demand_mw = _demand_mw(weather, random)
    generated = weather.select(
        "time",
        generated_demand_mw=demand_mw.round(3),
        generated_price_usd_mwh=_price(weather, demand_mw, random).round(2),
    )
    weather = weather.with_columns(_without_plateaus(pl.col("temperature_c")))
    weather.write_csv(directory / "weather.csv", datetime_format=_STAMP)
    generated.write_csv(directory / "generated-demand-and-prices.csv", datetime_format=_STAMP)


def _weather() -> pl.DataFrame:
    """NREL's typical year (TMY2) for Miami, repeated. 29 February repeats the 28th."""
    import pvlib  # slow to import

    typical, _ = pvlib.iotools.read_tmy2(str(Path(pvlib.__file__).parent / "data" / "12839.tm2"))
    time = pl.datetime_range(_FIRST_HOUR, _LAST_HOUR, "1h", eager=True)
    day = time.dt.ordinal_day().to_numpy().astype(int) - 1
    day -= time.dt.is_leap_year().to_numpy() & (day >= 31 + 28)
    rows = 24 * day + time.dt.hour().to_numpy()
    return pl.DataFrame(
        {
            "time": time,
            "wind_speed_ms": _without_squalls(np.asarray(typical["Wspd"]) / 10)[rows],  # stored in tenths
            "irradiance_wm2": np.asarray(typical["GHI"])[rows],
            "temperature_c": np.asarray(typical["DryBulb"])[rows] / 10,
        }
    )


def _without_squalls(speed_ms: np.ndarray) -> np.ndarray:
    """The file has one reading for each hour. One that caught a squall says little about the hour's mean."""
    around_ms = (np.roll(speed_ms, 1) + np.roll(speed_ms, -1)) / 2
    return np.where(speed_ms - around_ms > _SQUALL_MS, ((speed_ms + around_ms) / 2).round(1), speed_ms)


def _without_plateaus(temperature_c: pl.Expr) -> pl.Expr:
    """The file is rounded to whole degrees Fahrenheit, so a still night looks like a stuck sensor.

    The second half of such a night is made 0.1 degC cooler, which is well within that rounding.
    """
    plateau = temperature_c.rle_id()
    hours, position = pl.len().over(plateau), pl.int_range(pl.len()).over(plateau)
    cooler = (hours >= _PLATEAU_HOURS) & (position >= hours // 2)
    return (temperature_c - 0.1 * cooler).round(1)


def _demand_mw(weather: pl.DataFrame, random: np.random.Generator) -> np.ndarray:
    """A daily shape, lower at weekends, plus air conditioning that lags behind the temperature."""
    time = weather["time"].dt
    shape = np.interp(time.hour().to_numpy(), np.arange(0, 25, 3), _DAILY_SHAPE)
    working = np.where(time.weekday().to_numpy() <= 5, 1, 0.9)
    indoor_c = weather["temperature_c"].ewm_mean(half_life=2).to_numpy()
    cooling = 0.045 * np.maximum(0, indoor_c - 22)
    return 3.0 * (shape * working + cooling) * (1 + 0.04 * drift(random, len(shape), half_life_h=8))


def _price(weather: pl.DataFrame, demand_mw: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Dearer as demand rises and cheaper in sun and wind, with slow swings such as fuel prices cause."""
    sun, wind = weather["irradiance_wm2"].to_numpy() / 1000, weather["wind_speed_ms"].to_numpy() / 10
    scarcity = demand_mw / demand_mw.max() - 0.25 * sun - 0.1 * wind
    fuel = 1 + 0.12 * drift(random, len(sun), half_life_h=200)
    return fuel * (45 + 150 * scarcity**2) + 6 * drift(random, len(sun), half_life_h=3)


def drift(random: np.random.Generator, hours: int, half_life_h: float) -> np.ndarray:
    """Noise with a memory, and a standard deviation of 1."""
    run_in = int(10 * half_life_h)
    noise = (
        pl.Series(random.standard_normal(run_in + hours)).ewm_mean(half_life=half_life_h).to_numpy()[run_in:]
    )
    return noise / noise.std()
