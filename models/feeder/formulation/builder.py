"""One operating hour in Pyomo, as the loads, assets, branches and substation each add their part to it.

The statement holds no figure of any one year or scenario. Those enter only through ceilings on
variables and prices on quantities, so one compiled matrix serves every operating point.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..inputs.hours import OperatingPeriods
from ..inputs.problem import Problem, Site


@dataclass(frozen=True)
class Ceiling:
    """variable <= profile[scenario] x (base[year] + sum of per_unit[site] x units in service)"""

    variable: Any
    base: float | np.ndarray
    per_unit: dict[int, float]
    profile: str
    exact: bool
    """The variable equals its ceiling."""


@dataclass(frozen=True)
class Limit:
    """A bound or constraint that can explain why load is shed or output curtailed."""

    cause: str
    bus: int
    component: Any
    size: float
    """Its dual times this is money, which makes limits comparable."""
    upper: bool = True


@dataclass(frozen=True)
class Conductor:
    """A conductor that takes a branch's place while a unit is in service at `site`."""

    site: int
    impedance_share: float
    rating_mva: float


@dataclass
class HourBuilder:
    problem: Problem
    model: Any
    profile_peaks: dict[str, float]
    ceilings: list[Ceiling] = field(default_factory=list)
    charges: dict[tuple[str, str], list[Any]] = field(default_factory=lambda: defaultdict(list))
    """By cost component and price name."""
    terms: dict[str, dict[int, list[Any]]] = field(
        default_factory=lambda: defaultdict(lambda: defaultdict(list))
    )
    """Named quantities by bus. `active` and `reactive` are the injections that the balance sums."""
    limits: list[Limit] = field(default_factory=list)
    balances: list[Any] = field(default_factory=list)
    """Each bus's active power balance."""
    conductors: dict[int, list[Conductor]] = field(default_factory=lambda: defaultdict(list))
    transformer_mva: dict[int, float] = field(default_factory=dict)
    """Substation capacity per unit, by site."""
    exclusive: list[tuple[Any, Any]] = field(default_factory=list)
    """Pairs of variables that may not both be positive."""
    segments: list[tuple[list[Any], list[Any]]] = field(default_factory=list)
    """Each flow's forward and reverse segments, in the order in which they fill."""

    def variable(self, lower: float | None = 0, upper: float | None = None) -> Any:
        variable = self.model.variables.add()
        variable.setlb(lower)
        variable.setub(upper)
        return variable

    def capped(
        self,
        base: float | np.ndarray = 0.0,
        per_unit: dict[int, float] | None = None,
        profile: str = "flat",
        *,
        exact: bool = False,
    ) -> Any:
        """A variable from 0 to a `Ceiling`. Its Pyomo bound is the highest that the ceiling can be."""
        per_unit = per_unit or {}
        added = sum(max(size, 0) * self.problem.max_units[site] for site, size in per_unit.items())
        variable = self.variable(0, float((np.max(base) + added) * self.profile_peaks[profile]))
        if per_unit or profile != "flat" or np.ndim(base) or exact:
            self.ceilings.append(Ceiling(variable, base, per_unit, profile, exact))
        return variable

    def rated(self, site: Site, per_unit: float, profile: str = "flat") -> Any:
        """A variable from 0 to the rating of a site's units in service."""
        return self.capped(0.0, {site.index: per_unit}, profile)

    def require(self, relation: Any) -> Any:
        return self.model.constraints.add(relation)

    def record(self, bus: int, **quantities: Any) -> None:
        for name, expression in quantities.items():
            self.terms[name][bus].append(expression)

    def charge(self, component: str, quantity: Any, price: str = "fixed") -> None:
        self.charges[component, price].append(quantity)

    def at(self, name: str, bus: int) -> Any:
        return pyo.quicksum(self.terms[name].get(bus, ()))

    def total(self, name: str) -> Any:
        return pyo.quicksum(term for terms in self.terms[name].values() for term in terms)


def new_period(problem: Problem, hours: OperatingPeriods) -> list[HourBuilder]:
    """The empty hours of one period, on one Pyomo model."""
    model = pyo.ConcreteModel()
    model.variables = pyo.VarList()
    model.constraints = pyo.ConstraintList()
    peaks = {name: max(1.0, float(values.max())) for name, values in hours.profiles().items()}
    return [HourBuilder(problem, model, peaks) for _ in range(problem.settings.hours_per_period)]


def reactive_ratio(power_factor: float) -> float:
    return float(np.tan(np.arccos(power_factor)))
