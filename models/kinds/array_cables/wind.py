"""Wind scenarios: from history or a Weibull distribution, through the power curve, to a turbine's current."""

import math

import numpy as np
import polars as pl

from ...scenarios.align import Aligned, align
from ...scenarios.weather import lift_to_hub, measured_output, wind_output
from .inputs import CableStudy
from .settings import WindSettings
from .tables import WindScenarios

_WEIBULL_STEP_MS, _WEIBULL_TOP_MS = 0.01, 100


def make_wind_scenarios(study: CableStudy) -> dict[str, pl.DataFrame]:
    """Nothing, if the study brings its own scenarios or has no wind."""
    settings, turbine = study.settings, study.settings.turbine
    if turbine is None or settings.wind.scenarios or not settings.wind_sources:
        return {}
    speed_ms = None
    if settings.wind.weibull_scale_ms:
        speed_ms, weights = _weibull(settings.wind.weibull_scale_ms, settings.wind.weibull_shape)
        output = wind_output(speed_ms, study.tables.get("power_curve"))
    else:
        hours = _aligned(study).hours
        weights = hours["hours"].to_numpy()
        if source := settings.history.get("wind_speed"):
            measured_ms = hours["wind_speed"].to_numpy()
            speed_ms = lift_to_hub(measured_ms, source.height_m, turbine.hub_height_m, turbine.shear_exponent)
            output = wind_output(speed_ms, study.tables.get("power_curve"))
        else:
            output = measured_output(
                hours["wind_output"].to_numpy(), settings.history["wind_output"].capacity_mw or 0
            )
    rated_a = 1000 * turbine.rating_mw / (math.sqrt(3) * turbine.voltage_kv * turbine.power_factor)
    return {"wind_scenarios": _binned(speed_ms, output * rated_a, weights / weights.sum(), settings.wind)}


def wind_notes(study: CableStudy) -> list[str]:
    notes = list(_aligned(study).notes) if study.history else []
    source, turbine = study.settings.history.get("wind_speed"), study.settings.turbine
    if source and turbine and turbine.hub_height_m is None:
        notes.append("There is no turbine.hub_height_m, so the wind speeds are taken as those at the hub.")
    return notes


def _aligned(study: CableStudy) -> Aligned:
    return align(study.history, study.settings.data)


def _weibull(scale_ms: float, shape: float) -> tuple[np.ndarray, np.ndarray]:
    """Finely spaced speeds, and the probability of each."""
    edges_ms = np.arange(0, _WEIBULL_TOP_MS, _WEIBULL_STEP_MS)
    exceeded = np.exp(-((edges_ms / scale_ms) ** shape))
    return edges_ms + _WEIBULL_STEP_MS / 2, exceeded - np.append(exceeded[1:], 0)


def _binned(
    speed_ms: np.ndarray | None, current_a: np.ndarray, probability: np.ndarray, wind: WindSettings
) -> pl.DataFrame:
    """Equal bins up to the highest speed at which the turbine runs, and one for the storms beyond.

    Measured output is binned by itself. A bin's current is a root mean square, which keeps the losses exact.
    """
    level = current_a if speed_ms is None else speed_ms
    top = level[current_a > 0].max(initial=1e-9)
    bins = np.clip(np.ceil(level / top * wind.bins), 1, wind.bins + 1).astype(int)
    share = np.bincount(bins, probability)
    used = share > 0

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(bins, probability * values)[used] / share[used]

    return WindScenarios.frame(
        {
            "probability": np.minimum(share[used], 1),
            "current_a": np.sqrt(mean(current_a**2)),
            "wind_speed_ms": None if speed_ms is None else mean(speed_ms),
        }
    )
