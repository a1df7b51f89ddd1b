"""Settles the unit in which a column is read, and refuses a column that does not hold the wanted quantity."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace

from ...schemas.errors import Fault, InputError
from ...schemas.history import Finding, HistoryKind, HistorySource
from ..messages import listing, option, quoted
from ..units import SHARED_SIGNS, Unit
from .extract import Extract
from .kinds import KINDS
from .titles import other_quantity

_NEVER_LOAD = {
    "voltage": "a voltage",
    "frequency": "a frequency",
    "reactive power": "reactive power",
    "reactive energy": "reactive power",
}


def unit_faults(
    kind: HistoryKind, source: HistorySource, part: Extract, unit: Unit | None
) -> Iterator[Fault]:
    wanted, file = KINDS[kind], part.file
    name = f"the column {quoted(part.title)}" + (f" for {quoted(part.tag)}" if part.tag else "")
    other = _other_quantity(part) if wanted.unit == "MW" and source.combine != "magnitude" else None
    amps = f"Give the line-to-line voltage with {option('voltage_kv')}"
    # A factor in the unit, as in `0.019 MW`, shows that the user converts the quantity knowingly.
    if other and not re.match(r"\s*\d", source.unit or "") and not (unit and unit.dimension == "current"):
        cure = f"Name the column or rows with the {kind}, using {option('column')} or {option('where')}"
        if other == "a current" and wanted.indirect:
            cure = f"{amps}, and leave out the unit or give A"
        cure += f". If the title misleads, give the unit with a factor, as in {option('unit', repr('1 MW'))}"
        yield Fault(file, f"{name} would be read, but it holds {other}", cure)
        return
    cure = f"Check the column, or give the unit with {option('unit')}, such as {wanted.examples}"
    if unit is None:
        yield Fault(
            file, f"{name} would be read, but the file does not say in which unit its values are", cure
        )
    elif unit.dimension not in wanted.dimensions + wanted.indirect:
        if source.combine != "magnitude" or unit.dimension != "reactive power":
            yield Fault(file, f"{name} is in {unit.text}, which is not a unit of {kind}", cure)
    elif unit.dimension == "current" and source.voltage_kv is None:
        yield Fault(
            file, f"{name} seems to be in {unit.text}, a current", f"{amps}, or another {option('unit')}"
        )
    elif unit.dimension != "current" and source.voltage_kv is not None:
        yield Fault(
            file, f"{name} is in {unit.text}, which needs no voltage", f"Leave out {option('voltage_kv')}"
        )
    elif source.power_factor is not None and unit.dimension not in wanted.indirect:
        yield Fault(
            file,
            f"{name} is in {unit.text}, which needs no power factor",
            f"Leave out {option('power_factor')}",
        )
    elif source.cumulative and not unit.is_sum:
        problem = f"{name} is in {unit.text}, but a register counts energy"
        yield Fault(file, problem, f"Give its {option('unit', 'kWh')}, or leave out {option('cumulative')}")
    elif source.hold and unit.is_sum and not source.cumulative:
        problem = f"{name} is in {unit.text}, and an interval's energy cannot hold until the next row"
        yield Fault(
            file, problem, f"Leave out {option('hold')}, or give {option('cumulative')} for a register"
        )


def _other_quantity(part: Extract) -> str | None:
    if part.unit and part.unit.dimension in ("power", "energy") and len(part.unit.text) > 1:
        return None
    title = "" if part.column is None else part.layout.label(part.column)
    # `11 kV` in a title is where the load was measured. From a column of units, it is what was measured.
    from_rows = part.unit and part.unit.text not in title and _NEVER_LOAD.get(part.unit.dimension)
    bracketed = "a voltage" if re.search(r"(?i)[(\[]k?v[)\]]", title) else None
    return other_quantity(title) or other_quantity(part.tag) or bracketed or from_rows or None


def real_unit(unit: Unit, source: HistorySource, is_phase: bool, findings: list[Finding]) -> Unit:
    """The unit with a factor that leads to real power, if it is one of current or of apparent power."""
    if unit.dimension not in KINDS["demand"].indirect:
        return unit
    factor, how = unit.factor * (source.power_factor or 1), f"{unit.text} were read as real power"
    if unit.dimension == "current":
        assert source.voltage_kv is not None
        factor *= math.sqrt(3) * source.voltage_kv / 1000 / (3 if is_phase else 1)
        how += f" in {'one phase each' if is_phase else 'three balanced phases'} at {source.voltage_kv:g} kV"
    if source.power_factor is None:
        how += f", at a power factor of 1. Give another with {option('power_factor')}"
    else:
        how += f", at a power factor of {source.power_factor:g}"
    findings.append(Finding("power_factor", 0, f"Values in {how}."))
    return replace(unit, factor=factor)


def unit_findings(part: Extract, used: Unit) -> list[Finding]:
    stated = part.unit
    if stated is None:
        return []
    currency = used.currency if stated.currency in SHARED_SIGNS else stated.currency
    if replace(stated, text=used.text, currency=currency) == used:
        return []
    return [
        Finding("unit", 0, f"The file says {stated.text}, but the values were read as {used.text}, as given.")
    ]


def price_unit(file: str, units: list[Unit], currency: str | None, findings: list[Finding]) -> str:
    found = {unit.currency or "" for unit in units}
    if len(found) > 1:
        problem = f"the files are in several currencies: {listing(sorted(found))}"
        raise InputError(Fault(file, problem, "Load each currency as a series of its own"))
    sign = found.pop()
    if sign not in SHARED_SIGNS:
        return f"{sign}/MWh"
    if currency in SHARED_SIGNS[sign]:
        return f"{currency}/MWh"
    cure = f"with {option('unit', re.sub(r'^[^/]*', SHARED_SIGNS[sign][1], units[0].text))}"
    if sign != "$":
        raise InputError(Fault(file, f"{sign!r} may be several currencies", f"Name the one meant {cure}"))
    findings.append(Finding("currency", 0, f"$ was read as USD. Name any other dollar {cure}."))
    return "USD/MWh"
