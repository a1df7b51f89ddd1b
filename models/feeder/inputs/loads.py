"""What each bus draws or feeds in before anything is built."""

from dataclasses import dataclass

import numpy as np

from ....schemas.study import Study
from .economics import growth
from .network import Network
from .profiles import DEMAND
from .settings import FeederSettings

_BUSES_NAMED = 5


@dataclass(frozen=True)
class Load:
    """A load that is shed with its active and reactive power in proportion."""

    name: str
    bus: int
    size_by_year: np.ndarray
    """At peak demand, in MW; or in Mvar, if it has no active power."""
    active: float
    """MW per unit of size: 1, 0, or -1 for a net infeed."""
    reactive: float
    profile: str
    """The name of the profile that it follows through the year."""
    curtailable: bool = True
    """For an infeed: whether the operator may turn it down."""
    technology: str | None = None
    """For an infeed: `wind` or `pv`, if it is known to be one of them."""


def build_loads(study: Study[FeederSettings], network: Network) -> list[Load]:
    settings, years = study.settings, study.settings.horizon.years

    def load(name: str, bus: str, p_kw: float, q_kvar: float, scale: np.ndarray, profile: str) -> Load:
        size = abs(p_kw or q_kvar)
        return Load(name, network.index[bus], size / 1000 * scale, p_kw / size, q_kvar / size, profile)

    loads = []
    for bus, p_kw, q_kvar, rate in study.tables["buses"][
        "bus", "p_kw", "q_kvar", "demand_growth"
    ].iter_rows():
        if (p_kw or q_kvar) and bus in network.index:
            # An infeed does not grow with demand, only by a rate of its own.
            usual = settings.horizon.demand_growth if p_kw >= 0 else 0
            rate = settings.loads.growth_by_bus.get(bus, usual if rate is None else rate)
            loads.append(load("load", bus, p_kw, q_kvar, growth(rate, years), DEMAND))
    for number, new in enumerate(settings.loads.new, 1):
        age = np.arange(1, years + 1) - new.first_year
        scale = np.where(age >= 0, (1 + new.growth) ** np.maximum(age, 0.0), 0)
        loads.append(load(f"new_load_{number}", new.bus, new.p_kw, new.q_kvar, scale, new.profile))
    return sorted(loads, key=lambda each: each.bus)


def load_notes(loads: list[Load], network: Network) -> list[str]:
    """What is assumed of the negative loads."""
    buses = [network.buses[load.bus] for load in loads if load.active < 0 and load.profile == DEMAND]
    if not buses:
        return []
    named = ", ".join(map(repr, buses[:_BUSES_NAMED])) + (" and more" if buses[_BUSES_NAMED:] else "")
    return [
        f"The negative load at bus {named} is taken as an infeed that follows the shape of demand, so it "
        "counts as firm at the peak. It grows only by a rate of its own, and may be curtailed. If it is wind "
        "or PV, enter it as an asset with existing units."
    ]
