"""One period's operating problem, compiled to matrices once for all years and scenarios."""

from collections import defaultdict
from copy import copy
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from ...common.highs import CompiledModel
from ..inputs.hours import OperatingPeriods
from ..inputs.problem import Problem
from .builder import HourBuilder
from .calibration import Calibration
from .components import Components
from .operation import Operation

# Money per unit. Where dispatches cost the same, these pick the one that wastes nothing.
_TIE_BREAKS = {"strain": 0.01, "exported": 0.001, "discharged": 0.001, "inverter_reactive": 1e-4}
_TIE_BREAKS |= {"boost": 0.01, "buck": 0.01, "tap_slack": 0.01}
# How far a fleet is moved towards the middle of each branch's conductors: see `interior`.
_INWARD_STEP = 1e-5
# Up to this many unused conductors slow a dispatch of the scenarios by less than it takes to state the model.
_FEW_CONDUCTORS = 10


@dataclass(frozen=True)
class CompiledLimits:
    """Each hour's limits, by their place in a period's column duals followed by its row duals."""

    causes: list[str]
    buses: list[int]
    positions: np.ndarray
    is_flow_guard: np.ndarray
    scale: np.ndarray
    """Times the dual, this is positive money where the limit binds."""


def _give_constant_costs_a_column(hour: HourBuilder) -> None:
    """The matrices have costs on columns only, and a transformer's iron loss at the source is a constant."""
    one = None
    for quantities in hour.charges.values():
        linear: Any = generate_standard_repn(pyo.quicksum(quantities), quadratic=False)
        if constant := linear.constant:
            one = hour.capped("one", (), 1.0, exact=True) if one is None else one
            quantities.append(constant * (one - 1))


class PeriodLp:
    """A period's LP. Arrays over periods have one row for each."""

    def __init__(self, problem: Problem, hours: OperatingPeriods, calibration: Calibration) -> None:
        self.problem, self.calibration, self._hours = problem, calibration, hours
        components, indices = Components("period"), [(hour + 1,) for hour in range(hours.hours_per_period)]
        self._years = np.arange(problem.years)
        self.operation = Operation(problem, hours, calibration)
        self._period = period = self.operation.state_period(components, indices)
        for hour in period:
            _give_constant_costs_a_column(hour)
        self._compiled = compiled = CompiledModel(
            components.model, components.variables, components.constraints
        )
        self.matrices = compiled.matrices
        self.column_count, self.row_count = len(compiled.variables), len(compiled.constraints)
        self._quantities: dict[tuple[str, bool], tuple[sparse.csr_array, np.ndarray]] = {}
        self._capped_parts: dict[tuple[str, bool], tuple[np.ndarray, sparse.csr_array]] = {}
        self._compile_ceilings()
        self.charges = {
            key: compiled.linear([sum(hour.charges[key]) for hour in period])[0] for key in period[0].charges
        }
        by_price = defaultdict(list)
        for (_, price), matrix in self.charges.items():
            by_price[price].append(matrix)
        self._price_names = list(by_price)
        charged = sparse.vstack([reduce(add, matrices) for matrices in by_price.values()])
        self.charged = sparse.csr_array(charged.T)
        """By column, and then by price and hour: how much a unit of it has of what that price is charged
        on.
        """
        self.tie_break = sum(size * self.summed(name) for name, size in _TIE_BREAKS.items())
        self.forbidden = self.summed("forbidden")
        """By column: how much of what no plan may need a unit of it is."""
        self.exclusive = compiled.columns(each for hour in period for pair in hour.exclusive for each in pair)
        self.exclusive = self.exclusive.reshape(-1, 2)
        row_of = {id(row): self.column_count + index for index, row in enumerate(compiled.constraints)}
        self.segments = [
            (compiled.columns(forward), compiled.columns(reverse), row_of[id(row)] - self.column_count)
            for hour in period
            for forward, reverse, row in hour.segments
        ]
        position = row_of | {id(variable): index for index, variable in enumerate(compiled.variables)}
        self.balances = np.array([[position[id(row)] for row in hour.balances] for hour in period])
        self.limits = CompiledLimits(
            [limit.cause for limit in period[0].limits],
            [limit.bus for limit in period[0].limits],
            np.array(
                [[position[id(limit.component)] for limit in hour.limits] for hour in period], dtype=int
            ),
            np.array([limit.is_flow_guard for limit in period[0].limits], dtype=bool),
            np.array([-limit.size if limit.upper else limit.size for limit in period[0].limits]),
        )

    def with_sites(self, kept: np.ndarray) -> "PeriodLp":
        """The same model for fleets that have no units at the other sites."""
        return self if kept.all() else PeriodLp(self.problem.with_sites(kept), self._hours, self.calibration)

    def sites_to_keep(self, fleet: np.ndarray) -> np.ndarray:
        """By site: all but the conductors that the fleet never uses, if those are worth building a new
        model.
        """
        kept = ~self.problem.replacing | fleet.any(axis=0)
        return kept | ((~kept).sum() <= _FEW_CONDUCTORS)

    def variant(self, problem: Problem, years: np.ndarray) -> "PeriodLp":
        """The same subproblems for another investment problem, whose years are these of the present one."""
        variant = copy(self)
        variant.problem, variant.base, variant._years = problem, self.base[years], self._years[years]
        return variant

    def _compile_ceilings(self) -> None:
        ceilings = [(index, each) for index, hour in enumerate(self._period) for each in hour.ceilings]
        self.capped = self._compiled.columns(each.variable for _, each in ceilings)
        self.exact = np.array([each.exact for _, each in ceilings])
        self._least = np.where(self.exact, -np.inf, 0)
        self.base = np.array([np.broadcast_to(each.base, self.problem.years) for _, each in ceilings]).T
        per_unit = sparse.lil_array((len(ceilings), len(self.problem.sites)))
        for row, (_, ceiling) in enumerate(ceilings):
            for site, size in ceiling.per_unit.items():
                per_unit[row, site] = size
        self.per_unit = sparse.csr_array(per_unit)
        self._profile_names = sorted({each.profile for _, each in ceilings})
        position = {name: number * len(self._period) for number, name in enumerate(self._profile_names)}
        self._profile_of = np.array([position[each.profile] + hour for hour, each in ceilings])

    def profiles(self, hours: OperatingPeriods, year: int) -> np.ndarray:
        """The values of all profiles that ceilings follow."""
        profiles = self.operation.profiles.values(hours, int(self._years[year]), set(self._profile_names))
        return np.hstack([profiles[name] for name in self._profile_names])

    def factors(self, profiles: np.ndarray) -> np.ndarray:
        """What each ceiling is multiplied by."""
        return profiles[:, self._profile_of]

    def ceilings(self, factors: np.ndarray, year: int | np.ndarray, fleet: np.ndarray) -> np.ndarray:
        """The upper bounds of the columns `capped`. Periods share a year and fleet, or have one each."""
        return factors * np.maximum(self.base[year] + (self.per_unit @ fleet.T).T, self._least)

    def interior(self, fleet: np.ndarray) -> np.ndarray:
        """The fleet with a trace of every conductor in service on each replaceable branch.

        With a conductor wholly out of service, the duals need not tell what going back to it would cost, and
        the cut is flat. A cut from just inside is as valid, and as high at the fleet itself.
        """
        replacing = self.problem.replacing
        if self.problem.settings.is_published or not replacing.any():
            return fleet
        on_branch, rivals = (self._rivals @ fleet.T).T, self._rivals.sum(axis=1)
        inside = (1 - _INWARD_STEP) * fleet / np.maximum(on_branch, 1) + _INWARD_STEP / (rivals + 1)
        return np.where(replacing, inside, fleet)

    @cached_property
    def _rivals(self) -> sparse.csr_array:
        """By site and site: 1 where both replace the same branch."""
        buses = np.array([site.bus for site in self.problem.sites])
        return sparse.csr_array(((buses[:, None] == buses) & self.problem.replacing).astype(float))

    @cached_property
    def hour_of(self) -> np.ndarray:
        """By column, and then by row: the hour of the period that states it, from 0."""
        indices = (each.index() for each in (*self._compiled.variables, *self._compiled.constraints))
        return np.array([each[0] if isinstance(each, tuple) else each for each in indices]) - 1

    def summed(self, name: str) -> np.ndarray:
        """By column: what a unit of it adds to a quantity, over the period's hours."""
        return self.quantity(name)[0].sum(axis=0)

    def prices(self, hours: OperatingPeriods, year: int) -> np.ndarray:
        """Of the columns of `charged`."""
        prices = self.operation.prices(hours, int(self._years[year]))
        return np.hstack([prices[name] for name in self._price_names])

    def costs(self, hours: OperatingPeriods, year: int) -> np.ndarray:
        return self.prices(hours, year) @ self.charged.T

    def quantity(self, name: str, *, by_bus: bool = False) -> tuple[sparse.csr_array, np.ndarray]:
        """A recorded quantity's coefficients and constants, with a row for each hour, or hour and bus."""
        if (name, by_bus) not in self._quantities:
            buses = range(len(self.problem.network.buses))
            if by_bus:
                expressions = [hour.at(name, bus) for hour in self._period for bus in buses]
            else:
                expressions = [hour.total(name) for hour in self._period]
            self._quantities[name, by_bus] = self._compiled.linear(expressions)
        return self._quantities[name, by_bus]

    def capped_part(self, name: str, *, by_bus: bool) -> tuple[np.ndarray, sparse.csr_array]:
        """The places in `capped` of the columns that make up a quantity, and its coefficients on those."""
        if (name, by_bus) not in self._capped_parts:
            matrix = self.quantity(name, by_bus=by_bus)[0][:, self.capped]
            places = np.unique(matrix.indices)
            self._capped_parts[name, by_bus] = places, sparse.csr_array(matrix[:, places])
        return self._capped_parts[name, by_bus]
