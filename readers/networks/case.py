"""What the network formats have in common: a network's elements, per unit on 1 MVA.

The fields are those of the tables in `schemas.network`, which describes them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import polars as pl

from ...schemas.errors import Fault

if TYPE_CHECKING:
    from .phase_case import PhaseCase

# Limits as wide as these, such as pandapower's 0 and 2 pu, stand for no limit.
_PLAUSIBLE_BAND_PU = (0.5, 1.5)


@dataclass
class Bus:
    voltage_kv: float
    voltage_min_pu: float | None = None
    voltage_max_pu: float | None = None
    place: tuple[float, float] | None = None
    shunt_pu: complex = 0
    """The admittance to earth. A capacitor's is positive imaginary."""
    is_internal: bool = False

    def __post_init__(self) -> None:
        if not 0 < self.voltage_kv < 1e4:
            raise ValueError(f"its base voltage is {self.voltage_kv:g} kV")
        low, high = (
            each if each and _PLAUSIBLE_BAND_PU[0] < each < _PLAUSIBLE_BAND_PU[1] else None
            for each in (self.voltage_min_pu, self.voltage_max_pu)
        )
        # Equal limits are how an optimal power flow is told a set point.
        self.voltage_min_pu, self.voltage_max_pu = (None, None) if low == high else (low, high)


@dataclass(frozen=True)
class TapControl:
    ratios: list[float]
    is_at_to_bus: bool
    held_bus: str
    target_pu: float
    dead_band_pu: float


@dataclass
class Branch:
    name: str
    kind: str
    from_bus: str
    to_bus: str
    impedance_pu: complex = 0
    shunt_pu: complex = 0
    ratio: float = 1
    shift_degree: float = 0
    from_rating_mva: float | None = None
    to_rating_mva: float | None = None
    loading_limit: float = 1
    circuits: int = 1
    length_km: float | None = None
    open_bus: str | None = None
    control: TapControl | None = None
    phases: int = 3


@dataclass(frozen=True)
class Injection:
    label: str
    """Its table and index, which no other has."""
    bus: str
    kind: str
    power_mva: complex
    name: str | None = None
    scaling: float = 1
    technology: str = "other"
    p_profile: str | None = None
    q_profile: str | None = None
    held_voltage_pu: float | None = None
    impedance_share: complex = 0
    """Of the active power as the real part, and of the reactive power as the imaginary part."""
    current_share: complex = 0
    is_unbalanced: bool = False


@dataclass
class Case:
    """A network as read: its elements in service, with notes on what is simplified and all faults."""

    file: str
    buses: dict[str, Bus] = field(default_factory=dict)
    branches: list[Branch] = field(default_factory=list)
    sources: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The voltage in pu and its angle in degrees, by bus."""
    injections: list[Injection] = field(default_factory=list)
    profiles: pl.DataFrame | None = None
    phases: "PhaseCase | None" = None
    """If it is unbalanced. The other fields are then its balanced equivalent."""
    notes: list[tuple[str | None, str | None, str]] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)

    def note(self, element: str | None, bus: str | None, text: str) -> None:
        self.notes.append((element, bus, text))

    def cannot_represent(self, element: str, what: str, cure: str) -> None:
        self.faults.append(Fault(f"{self.file}, {element}", f"Nightplan cannot represent {what}", cure))

    @contextmanager
    def reading(self, element: str) -> Iterator[None]:
        """Turn a bad value in one element into a fault that names it, and go on with the next."""
        try:
            yield
        except (ValueError, ArithmeticError) as error:
            cure = "Correct it, or take the element out of service"
            self.faults.append(Fault(f"{self.file}, {element}", str(error), cure))

    def add_source(self, element: str, bus: str, voltage_pu: float, angle_degree: float) -> None:
        if not 0 < voltage_pu < 2:
            raise ValueError(f"its voltage is {voltage_pu:g} pu")
        if self.sources.setdefault(bus, (voltage_pu, angle_degree)) != (voltage_pu, angle_degree):
            self.note(element, bus, "another source at the same bus sets the voltage")

    def add_branch(self, branch: Branch, open_buses: set[str]) -> None:
        """Add it unless it is cut off at both ends. Open at one, it still draws its charging current."""
        opened = open_buses & {branch.from_bus, branch.to_bus}
        if not opened or (len(opened) == 1 and branch.shunt_pu and branch.from_bus != branch.to_bus):
            branch.open_bus = next(iter(opened), None)
            self.branches.append(branch)
