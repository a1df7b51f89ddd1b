"""One operating hour in Pyomo, to which the loads, assets, branches and substation each add their part.

An hour's equations hold no figure of any one year or scenario. Those enter only through ceilings on
variables and prices on quantities. So the decomposition compiles a single matrix for all its subproblems,
and the whole problem states the same equations once for each year and scenario.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..inputs.network import BranchFigures
from ..inputs.problem import Problem, Site
from ..inputs.profiles import FLAT
from .components import Components, Key
from .derived_profiles import Profiles, shunt_voltage_profile


@dataclass(frozen=True)
class Ceiling:
    """variable <= profile[year, scenario] x (base[year] + sum of per_unit[site] x units in service)"""

    variable: Any
    base: float | np.ndarray
    per_unit: dict[int, float]
    profile: str
    exact: bool
    """The variable equals its ceiling, which may then be negative."""


@dataclass(frozen=True)
class Limit:
    """A bound or constraint that can explain why load is shed or output curtailed."""

    cause: str
    bus: int
    component: Any
    size: float
    """Its dual times this is money, which makes limits comparable."""
    upper: bool = True
    is_flow_guard: bool = False
    """It holds for the flow without losses: see `guards`."""


@dataclass(frozen=True)
class Replacement:
    """What a branch becomes while a unit is in service at `site`."""

    site: Site
    figures: BranchFigures


def _by_bus() -> Any:
    return defaultdict(list)


@dataclass
class HourBuilder:
    """Collects one hour's variables, constraints, injections and costs. Power is in MW and Mvar.

    A variable or constraint has a name, which it shares with its like, and a key, such as `site.key`. Its
    Pyomo index is the hour's own, followed by that key.
    """

    problem: Problem
    components: Components
    index: Key
    profiles: Profiles
    ceilings: list[Ceiling] = field(default_factory=list)
    charges: dict[tuple[str, str], list[Any]] = field(default_factory=lambda: defaultdict(list))
    """By cost component and price name."""
    terms: dict[str, dict[int, list[Any]]] = field(default_factory=lambda: defaultdict(_by_bus))
    """Named quantities by bus. `active` and `reactive` are the injections that the balance sums."""
    served: list[Any] = field(default_factory=list)
    """The variable of each of the problem's loads."""
    limits: list[Limit] = field(default_factory=list)
    balances: list[Any] = field(default_factory=list)
    """Each bus's active power balance."""
    replacements: dict[int, list[Replacement]] = field(default_factory=_by_bus)
    added_mva: dict[int, float] = field(default_factory=dict)
    """The substation capacity that a unit adds, by site."""
    exclusive: list[tuple[Any, Any]] = field(default_factory=list)
    """Pairs of variables that may not both be positive."""
    segments: list[tuple[list[Any], list[Any], Any]] = field(default_factory=list)
    """Each flow's forward and reverse segments, in the order in which they fill, and the row of its
    current.
    """

    def variable(self, name: str, key: Key = (), lower: float | None = 0, upper: float | None = None) -> Any:
        """A continuous variable. A bound of None is no bound."""
        return self.components.variable(name, self.index + key, lower, upper)

    def capped(
        self,
        name: str,
        key: Key = (),
        base: float | np.ndarray = 0.0,
        per_unit: dict[int, float] | None = None,
        profile: str = FLAT,
        *,
        exact: bool = False,
    ) -> Any:
        """A variable from 0 to a `Ceiling`. Its Pyomo bound is the highest that the ceiling can be."""
        per_unit, peak = per_unit or {}, self.profiles.peaks.get(profile)
        added = sum(max(size, 0) * self.problem.max_units[site] for site, size in per_unit.items())
        highest = None if peak is None else float((max(np.max(base), 0) + added) * peak)
        variable = self.variable(name, key, upper=highest)
        if per_unit or profile != FLAT or np.ndim(base) or exact:
            self.ceilings.append(Ceiling(variable, base, per_unit, profile, exact))
        return variable

    def rated(self, name: str, site: Site, per_unit: float, profile: str = FLAT) -> Any:
        """A variable from 0 to `per_unit` x the site's units in service x the hour's value of a profile."""
        return self.capped(name, site.key, 0.0, {site.index: per_unit}, profile)

    def require(self, name: str, key: Key, relation: Any) -> Any:
        """Add a linear constraint. It must hold when all of an asset's variables are 0."""
        return self.components.constraint(name, self.index + key, relation)

    def generate(self, bus: int, output_mw: Any) -> None:
        """Feed renewable power in. What a `rated` variable leaves unused counts as curtailed."""
        self.record(bus, active=output_mw, generated=output_mw, local_supply=output_mw)

    def inject(self, bus: int, *, active_mw: Any = None, reactive_mvar: Any = None) -> None:
        """Feed power in, or draw it if the amount is negative."""
        if active_mw is not None:
            self.record(bus, active=active_mw, local_supply=active_mw, other_supply=active_mw)
        if reactive_mvar is not None:
            self.record(bus, reactive=reactive_mvar)

    def switch_shunt(self, name: str, site: Site, unit_mvar: float) -> Any:
        """Feed in reactive power up to `unit_mvar` x the units in service x the squared voltage."""
        support = self.rated(name, site, unit_mvar, shunt_voltage_profile(site.bus))
        self.record(site.bus, reactive=support, switched_shunt=support)
        return support

    def replace_branch(self, site: Site, figures: BranchFigures) -> None:
        """While the site has a unit, the branch that feeds its bus has these figures."""
        self.replacements[site.bus].append(Replacement(site, figures))

    def regulate(self, site: Site, boost: float, buck: float) -> None:
        """Each unit can raise or lower the squared voltage at the end of the branch that feeds its bus."""
        self.record(site.bus, boost=self.rated("boost", site, boost), buck=self.rated("buck", site, buck))

    def charge(self, component: str, quantity: Any, price: str = "fixed") -> None:
        """Add `quantity` x the hour's price of that name to a component of the cost. `fixed` is 1."""
        self.charges[component, price].append(quantity)

    def forbid(self, component: str, bus: int, amount: Any) -> None:
        """No plan may need any of this amount, in MW. It exists so that every hour can be dispatched, and
        is charged like unserved load so that it is a last resort.
        """
        self.record(bus, forbidden=amount)
        self.charge(component, amount, "forbidden")

    def record(self, bus: int, **quantities: Any) -> None:
        """Add to named quantities at a bus, which other equations and the results read."""
        for name, expression in quantities.items():
            self.terms[name][bus].append(expression)

    def at(self, name: str, bus: int) -> Any:
        return pyo.quicksum(self.terms[name].get(bus, ()))

    def total(self, name: str) -> Any:
        return pyo.quicksum(term for terms in self.terms[name].values() for term in terms)

    @property
    def peak_load_level(self) -> float:
        """The highest share of its size that any load draws."""
        return max(self.profiles.peaks[load.profile] for load in self.problem.loads)

    def bus_key(self, bus: int) -> Key:
        return (self.problem.network.buses[bus],)
