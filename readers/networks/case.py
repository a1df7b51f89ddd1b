"""What the network formats have in common. Impedances are per unit on 1 MVA."""

from dataclasses import dataclass, field

from ...schemas.errors import Fault


@dataclass(frozen=True)
class Bus:
    row: int
    name: str
    voltage_kv: float
    p_mw: float
    q_mvar: float


@dataclass(frozen=True)
class Branch:
    row: int
    start: str
    end: str
    r_pu: float
    x_pu: float
    rating_mva: float = 0
    """Zero if there is none."""
    shunt_mva: float = 0


@dataclass(frozen=True)
class Case:
    """A network as read: its elements in service, and a fault for each that the model cannot represent."""

    buses: list[Bus] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    slack_buses: list[str] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)

    def cannot_represent(self, place: str, what: str, cure: str) -> None:
        self.faults.append(Fault(place, f"the model cannot represent {what}", cure))


GENERATOR_CURE = "Remove it, and list it in the study as an asset's existing units"
SHUNT_CURE = "Remove it, and list a capacitor bank in the study as an asset's existing units"
TAP_CURE = "Set it to nominal, and give the feeder's voltage in substation.voltage_pu"
