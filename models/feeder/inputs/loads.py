"""What each bus draws or feeds in before anything is built."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ....schemas.study import Study
from .bus_loads import BUS_LOADS, NEGATIVE_LOAD, saved_loads
from .elements import Elements, some_of
from .load_settings import NewLoad
from .network import Network
from .profiles import new_load_profile
from .scenario_tree import ScenarioTree
from .settings import FeederSettings

NEW_LOAD = "new_load_"
PROFILE_PEAKS = "profile_peaks"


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


def build_loads(study: Study[FeederSettings], network: Network, tree: ScenarioTree) -> list[Load]:
    """The loads at the level of their history. Before the scenarios are made, they are as the network's
    tables have them, which serves for checks.
    """
    settings, table = study.settings, study.tables.get(BUS_LOADS)
    if table is None:
        table = saved_loads(Elements(replace(study, history={}), network.owners).in_model)
    loads, grown = [], growth_rule(settings, study.tables["buses"], network, tree)
    for name, bus, p_kw, q_kvar, profile, grows, curtailable, technology in table.rows():
        load = _load(name, network.index[bus], p_kw, q_kvar, grown(bus, grows), profile)
        loads.append(replace(load, curtailable=curtailable, technology=technology))
    for number, (_, future, new) in enumerate(settings.new_loads, 1):
        if future is None or future in tree.futures:
            first_year = max(new.first_year, settings.futures[future].first_year if future else 1)
            age = tree.calendar + 1 - first_year
            scale = np.where(tree.within(future) & (age >= 0), (1 + new.growth) ** np.maximum(age, 0.0), 0)
            loads.append(_new_load(study, network, f"{NEW_LOAD}{number}", new, scale))
    return sorted(loads, key=lambda each: each.bus)


def growth_rule(
    settings: FeederSettings, buses: pl.DataFrame, network: Network, tree: ScenarioTree
) -> Callable[[str, str], np.ndarray]:
    """From a bus and the `growth` of a row of `BusLoads`, to the factor on that load in each year."""
    named = dict(buses["bus", "demand_growth"].drop_nulls().rows()) | settings.loads.growth_by_bus
    rates = {network.index[bus]: rate for bus, rate in named.items() if bus in network.index}
    with_demand = tree.growth(settings.horizon.demand_growth, lambda future: future.demand_growth)

    def grown(bus: str, grows: str) -> np.ndarray:
        if grows != "none" and network.index[bus] in rates:
            return tree.growth(rates[network.index[bus]])
        return with_demand if grows == "demand" else np.ones(len(tree))

    return grown


def _new_load(
    study: Study[FeederSettings], network: Network, name: str, new: NewLoad, scale: np.ndarray
) -> Load:
    """Without `p_kw`, it has the level of its profile."""
    profile, peaks = new_load_profile(new.profile), study.tables.get(PROFILE_PEAKS)
    p_kw = new.p_kw or (1.0 if peaks is None else dict(peaks.rows())[profile])
    return _load(name, network.index[new.bus], p_kw, new.q_kvar, scale, profile)


def _load(name: str, bus: int, p_kw: float, q_kvar: float, scale: np.ndarray, profile: str) -> Load:
    size = abs(p_kw or q_kvar)
    return Load(name, bus, size / 1000 * scale, p_kw / size, q_kvar / size, profile)


def load_notes(loads: list[Load], network: Network) -> list[str]:
    """What is assumed of the negative loads."""
    buses = [network.buses[load.bus] for load in loads if load.name == NEGATIVE_LOAD]
    if not buses:
        return []
    return [
        f"The negative load at bus {some_of(buses)} is taken as an infeed that follows the shape of demand, "
        "so it counts as firm at the peak. It grows only by a rate of its own, and may be curtailed. If it "
        "is wind or PV, enter it as an asset with existing units."
    ]
