"""Formats the warehouse's names and figures for people to read."""

import re

_SPELLINGS = {word.lower(): word for word in ("AC", "CO2", "PV", "UTC", "CVaR", "MWh")} | {"om": "O&M"}
_UNITS = {
    unit.lower(): unit
    for unit in ("kW", "kWh", "kvar", "kVA", "MW", "MWh", "MVA", "pu", "km", "m", "kg", "t", "h", "s", "A")
} | {"pct": "%"}


def heading(name: str, unit: str = "") -> str:
    """Turn a column's or KPI's name into a heading: `wind_kw` gives `Wind (kW)`. Other text is kept."""
    if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", name):
        return f"{name} ({unit})" if unit else name
    words = name.split("_")
    if len(words) > 1 and words[-1] in _UNITS and words[-2] != "per":
        named = _UNITS[words.pop()]
        unit = unit or named
    text = " ".join(_SPELLINGS.get(word, word) for word in words)
    return text[0].upper() + text[1:] + (f" ({unit})" if unit else "")
