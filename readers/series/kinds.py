"""What the reader knows of each kind of history."""

from dataclasses import dataclass

from ...schemas.history import HistoryKind


@dataclass(frozen=True)
class Kind:
    unit: str
    dimensions: tuple[str, ...]
    """The dimensions that its unit may have, such as power, or energy over an interval."""
    examples: str
    titles: tuple[str, ...] = ()
    may_be_negative: bool = True
    missing_codes: tuple[float, ...] = ()
    """Numbers that stand for no value, beside the negative ones that all kinds share."""
    indirect: tuple[str, ...] = ()
    """The dimensions that give its value with the help of a voltage or a power factor."""

    @property
    def is_weather(self) -> bool:
        return self.dimensions[0] in ("speed", "irradiance", "temperature")

    @property
    def has_registers(self) -> bool:
        return self.dimensions[-1] in ("energy", "irradiation")


_POWER = ("MW", ("power", "energy"), "MW, kW, or kWh for the energy in each interval")
_INDIRECT = ("apparent power", "apparent energy", "current")
KINDS: dict[HistoryKind, Kind] = {
    "demand": Kind(*_POWER, titles=("load",), may_be_negative=False, indirect=_INDIRECT),
    "net_demand": Kind(*_POWER, titles=("load", "demand", "net_load"), indirect=_INDIRECT),
    "loads": Kind(*_POWER),
    "wind_output": Kind(*_POWER),
    "pv_output": Kind(*_POWER),
    "price": Kind("currency/MWh", ("price",), "EUR/MWh or JPY/kWh"),
    "wind_speed": Kind("m/s", ("speed",), "m/s, km/h or 0.1 m/s", (), False, (-99, -99.9, 999, 999.9, 9999)),
    "irradiance": Kind(
        "W/m2",
        ("irradiance", "irradiation"),
        "W/m2, or J/cm2 for the sum over each interval",
        ("ghi",),
        missing_codes=(-99, -99.9, 9999, 99999),
    ),
    "temperature": Kind(
        "degC", ("temperature",), "degC, degF or K", ("temp_air",), missing_codes=(-99, -99.9, 999.9, 9999)
    ),
}
