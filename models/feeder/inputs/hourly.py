"""From the shared hours, a ready table or both, to the feeder's loads and all that they follow."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import polars as pl

from ....schemas.errors import Fault, InputError
from ....schemas.history import PROFILE_KEY
from ....schemas.study import Study
from ...scenarios import weather
from ..assets.generator import Generator
from .bus_loads import REVERSE_FLOW, Profiles, phase_loads, power_kw, profiled_loads, whole_load_kw
from .elements import Elements, weather_series
from .profiles import DEMAND, FLAT, new_load_profile, output_profile
from .settings import FeederSettings
from .shared_hours import SharedHours
from .sources import READY_TABLE

FeederStudy = Study[FeederSettings]

EXISTING_PLANT = "existing_plant"
# A net demand whose peak is within this factor of the network's loads was measured on this feeder.
_SAME_FEEDER_FACTOR = 3
_MOST_LOSS_SHARE = 0.1


@dataclass(frozen=True)
class Hourly:
    hours: pl.DataFrame | None
    """The shared hours, with the weather, each generator's output, the price, `demand` and the profiles."""
    ready: pl.DataFrame | None
    """The ready table's rows that have hours, with the same outputs and profiles."""
    loads: pl.DataFrame
    """Rows of `BusLoads`."""
    profile_peaks: pl.DataFrame
    """The `profile` of each of the study's `[profiles]`, and its `peak_kw`."""
    notes: list[str]
    phase_loads: pl.DataFrame | None = None
    """On an unbalanced network: see `bus_loads.phase_loads`."""


def hourly_loads(study: FeederStudy, elements: Elements, shared: SharedHours | None) -> Hourly:
    ready = _ready_rows(study, elements) if READY_TABLE in study.tables else None
    hours = None if shared is None else _with_weather(study, elements, shared.hours)
    frames = [each for each in (ready, hours) if each is not None]
    series = {FLAT: np.ones(sum(map(len, frames)))} | ({} if shared is None else shared.series)
    for name in map(weather_series, elements.weather_types):
        series[name] = np.concatenate([each[name].to_numpy() for each in frames])
    notes: list[str] = []
    shapes = [] if ready is None else [ready[DEMAND].to_numpy()]
    if hours is not None and (DEMAND in hours or "net_demand" in hours):
        shapes.append(_demand_shape(study, elements, hours, series, notes))
    if shapes:
        series[DEMAND] = np.concatenate(shapes)
    plain = all(each.p_series == DEMAND and not each.q_series for each in elements.all if each.kind == "load")
    plain = plain and DEMAND in series and series[DEMAND].min() >= 0
    demand = series[DEMAND] if plain else _whole_demand(elements, series)
    profiles = Profiles(demand)
    loads = profiled_loads(elements.in_model, series, profiles, plain)
    has_phases = "phase_nodes" in study.tables and not study.settings.network.balanced
    by_element = phase_loads(elements.all, series, profiles, plain) if has_phases else None
    columns, peaks = {DEMAND: demand} | profiles.columns, {}
    for name in study.settings.profiles if hours is not None else ():
        assert hours is not None
        values_kw = 1000 * hours[PROFILE_KEY + name].to_numpy()
        if not (peak_kw := values_kw.max()) > 0:
            raise InputError(
                Fault(PROFILE_KEY + name, "it is never above zero", "Check the file and its column")
            )
        columns[new_load_profile(name)], peaks[new_load_profile(name)] = values_kw / peak_kw, peak_kw
    table = pl.DataFrame(columns)
    if hours is not None and shared is not None:
        hours = hours.drop(DEMAND, strict=False).hstack(table.tail(hours.height))
        notes += _reverse_flow_notes(study, loads, hours)
        notes += shared.suspects.notes(hours["time_utc"], _peak_hours(hours, series))
    if ready is not None:
        ready = ready.drop(DEMAND).hstack(table.head(ready.height))
    peak_table = pl.DataFrame(
        {"profile": list(peaks), "peak_kw": list(peaks.values())},
        {"profile": pl.String, "peak_kw": pl.Float64},
    )
    return Hourly(hours, ready, loads, peak_table, notes, by_element)


def weather_output(study: FeederStudy, name: str, asset: Generator, table: pl.DataFrame) -> np.ndarray:
    measured = asset.measured_kind
    if measured in table and (capacity_mw := study.settings.history[measured].capacity_mw):
        return weather.measured_output(table[measured].to_numpy(), capacity_mw)
    return asset.output(name, study, table)


def _with_flat_price(settings: FeederSettings, table: pl.DataFrame) -> pl.DataFrame:
    price = settings.economics.price_per_mwh
    return table if price is None else table.with_columns(price=pl.lit(price, pl.Float64))


def _ready_rows(study: FeederStudy, elements: Elements) -> pl.DataFrame:
    table = study.tables[READY_TABLE].filter(pl.col("hours") > 0)
    table = table.with_columns(pl.col("wind", "pv").fill_null(0).clip(lower_bound=0))
    outputs = {output_profile(name): asset.technology for name, asset in study.settings.generators.items()}
    outputs |= {weather_series(type_): type_ for type_ in elements.weather_types}
    return _with_flat_price(study.settings, table.with_columns(**outputs))


def _with_weather(study: FeederStudy, elements: Elements, hours: pl.DataFrame) -> pl.DataFrame:
    """Turn the weather into the output of each generating asset, and of the existing plant."""
    plant = study.settings.existing_plant.weather_models()
    models = [(output_profile(name), name, asset) for name, asset in study.settings.generators.items()]
    models += [(weather_series(type_), EXISTING_PLANT, plant[type_]) for type_ in elements.weather_types]
    for column, name, asset in reversed(models):  # An asset's own columns stay, whatever its name.
        hours = hours.with_columns(**asset.timed_weather(name, study, hours))
        hours = hours.with_columns(pl.Series(column, weather_output(study, name, asset, hours)))
    return _with_flat_price(study.settings, hours)


def _demand_shape(
    study: FeederStudy,
    elements: Elements,
    hours: pl.DataFrame,
    series: dict[str, np.ndarray],
    notes: list[str],
) -> np.ndarray:
    """The demand history as a share of its peak. Reverse flow is negative."""
    kind = DEMAND if DEMAND in hours else "net_demand"
    demand_mw = hours[kind].to_numpy()
    if kind == "net_demand":
        demand_mw = demand_mw + _known_output_mw(study, elements, hours, series, notes)
    if not demand_mw.max() > 0:
        raise InputError(
            Fault(f"history.{kind}", f"{kind} is never above zero", "Check the file and its column")
        )
    peak = int(demand_mw.argmax())
    which = (
        "network's loads"
        if all(each.p_series == DEMAND for each in elements.all if each.kind == "load")
        else "loads without a profile"
    )
    notes.append(
        f"The {which} are those at the peak of the hours used: {demand_mw[peak]:,.6g} MW "
        f"at {hours['time_utc'][peak]:%Y-%m-%d %H:%M} UTC."
    )
    if kind == "net_demand":
        notes.append(
            "net_demand: generation that is hidden in it lowers the load as it did in the history, and is "
            "never curtailed. Growth and reactive power follow the net load that is drawn, so both are too "
            "low in hours with hidden generation. To model that plant, give the gross demand and the plant "
            "apart."
        )
    return demand_mw / demand_mw[peak]


def _known_output_mw(
    study: FeederStudy,
    elements: Elements,
    hours: pl.DataFrame,
    series: dict[str, np.ndarray],
    notes: list[str],
) -> np.ndarray:
    """What the study's existing plant gives. The meter saw that too, so it would otherwise count twice."""
    output_mw = np.zeros(hours.height)
    for each in elements.plant:
        output_mw -= each.p_kw / 1000 * series[each.p_series]
    for name, asset in study.settings.generators.items():
        units = sum(each.units for each in asset.existing)
        output_mw += units * asset.unit_kw / 1000 * hours[output_profile(name)].to_numpy()
    if not output_mw.any():
        return output_mw
    loads_mw, peak_mw = (
        sum(each.p_kw for each in elements.on_demand) / 1000,
        hours["net_demand"].to_numpy().max(),
    )
    if loads_mw / _SAME_FEEDER_FACTOR <= peak_mw <= loads_mw * _SAME_FEEDER_FACTOR:
        notes.append(
            f"net_demand: the modelled output of the existing plant, up to {output_mw.max():,.4g} MW, is "
            "added back to it, so that this plant counts once."
        )
        return output_mw
    notes.append(
        f"net_demand: its peak of {peak_mw:,.4g} MW is far from the network's {loads_mw:,.4g} MW, so it "
        "serves only as a shape. The existing plant comes on top of it, and counts twice if the meter saw "
        "it."
    )
    return 0 * output_mw


def _whole_demand(elements: Elements, series: dict[str, np.ndarray]) -> np.ndarray:
    load_kw = whole_load_kw(elements.all, series)
    if load_kw.max() > 0:
        return load_kw / load_kw.max()
    if DEMAND in series:  # Only new loads will follow it.
        return series[DEMAND].clip(0)
    raise InputError(
        Fault("history", "the loads' profiles are never above zero", "Check their sign and columns")
    )


def _peak_hours(hours: pl.DataFrame, series: dict[str, np.ndarray]) -> dict[str, datetime]:
    time, whole = hours["time_utc"], hours[DEMAND].to_numpy()
    peaks = {int(whole.argmax()): "The feeder's peak"}
    if DEMAND in series:
        shape = series[DEMAND][-hours.height :]
        peaks.setdefault(int(shape.argmax()), "The peak that scales the loads without a profile")
        if shape.min() < 0:
            peaks[int(shape.argmin())] = "The highest reverse flow"
    return {title: time[row] for row, title in peaks.items()}


def _reverse_flow_notes(study: FeederStudy, loads: pl.DataFrame, hours: pl.DataFrame) -> list[str]:
    """Raises `InputError` if the export limit forbids what was measured, and nothing could cure that."""
    reverse = loads.filter(name=REVERSE_FLOW)
    if reverse.is_empty():
        return []
    counted = loads.filter((pl.col("p_kw") > 0) | (pl.col("name") == REVERSE_FLOW))
    net_kw = power_kw(counted, hours)
    export_kw, limit_kw = max(0.0, -float(net_kw.min())), study.settings.substation.export_limit_kw
    note = (
        f"Reverse flow in the measured loads, up to {-reverse['p_kw'].sum():,.0f} kW in all, is an infeed "
        "that nobody controls and that does not grow."
    )
    note += " That of net_demand is spread over the buses like their loads." * ("net_demand" in hours)
    if limit_kw is None:
        return [
            f"{note} The study has no substation.export_limit_kw, so any plant may export what the network "
            "carries."
        ]
    if export_kw <= limit_kw:
        return [note]
    problem = (
        f"the measured loads send up to {export_kw:,.0f} kW back to the grid, and the limit is "
        f"{limit_kw:,.0f} kW"
    )
    could_absorb = study.settings.hours_per_period > 1 or study.settings.new_loads
    if could_absorb or export_kw * (1 - _MOST_LOSS_SHARE) <= limit_kw:
        return [note, f"substation.export_limit_kw: {problem}. Every plan must absorb the rest."]
    cure = "Nobody controls that flow: raise the limit, leave it out, or offer a battery"
    raise InputError(Fault("substation.export_limit_kw", problem, cure))
