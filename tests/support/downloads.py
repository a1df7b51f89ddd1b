"""A made-up year of load, prices and weather, in the layouts of SMARD's and Open-Meteo's downloads."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

HOURS = np.arange(8760)
BERLIN = ZoneInfo("Europe/Berlin")


def write_downloads(folder):
    """Writes `load.csv`, `prices.csv` and `weather.csv` for 2023."""
    random = np.random.default_rng(0)
    winter, midday = np.cos(2 * np.pi * HOURS / 8760), -np.cos(2 * np.pi * HOURS / 24)
    load_mw = 52_000 + 6_000 * winter + 9_000 * midday + random.normal(0, 800, 8760)
    price = load_mw / 550 + random.normal(0, 8, 8760)
    load_titles = [f"{name} [MWh] Berechnete Auflösungen" for name in ("Netzlast", "Residuallast")]
    price_titles = [f"{name} [€/MWh] Originalauflösungen" for name in ("Deutschland/Luxemburg", "Belgien")]
    _write_smard(folder / "load.csv", load_titles, [load_mw, 0.5 * load_mw])
    _write_smard(folder / "prices.csv", price_titles, [price, price + 3])

    temperature_c = 10 - 9 * winter + 4 * midday
    wind_kmh = (15 + 3 * winter + 8 * np.sin(HOURS / 17)) * random.uniform(0.8, 1.2, 8760)
    sun_wm2 = np.maximum(0, 600 * midday - 250 * winter) * random.uniform(0.5, 1, 8760)
    lines = [
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation",
        "51.5,9.9,230.0,0,GMT,GMT",
        "",
        "time,temperature_2m (°C),wind_speed_10m (km/h),shortwave_radiation (W/m²)",
    ]
    for hour, values in enumerate(zip(temperature_c, wind_kmh, sun_wm2, strict=True)):
        time = datetime(2023, 1, 1) + timedelta(hours=hour)
        lines.append(",".join([f"{time:%Y-%m-%dT%H:%M}", *(f"{value:.1f}" for value in values)]))
    (folder / "weather.csv").write_text("\n".join(lines) + "\n", "utf-8")


def _write_smard(path, titles, columns):
    """Local times without a zone, decimal commas, points between thousands, and a byte-order mark."""
    first = datetime(2023, 1, 1, tzinfo=BERLIN).astimezone(UTC)
    german_marks = str.maketrans(",.", ".,")
    lines = [";".join(["Datum von", "Datum bis", *titles])]
    for hour, values in enumerate(zip(*columns, strict=True)):
        start = (first + timedelta(hours=hour)).astimezone(BERLIN)
        times = [f"{time:%d.%m.%Y %H:%M}" for time in (start, start + timedelta(hours=1))]
        lines.append(";".join([*times, *(f"{value:,.2f}".translate(german_marks) for value in values)]))
    path.write_text("\n".join(lines) + "\n", "utf-8-sig")
