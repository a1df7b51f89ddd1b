"""Bounds on the parts of a branch's flow, hour by hour, that hold under every plan and dispatch."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from ..inputs.profiles import FLAT
from .builder import HourBuilder
from .derived_profiles import Values
from .loss_segments import BranchFit, Segments, shunt_ranges

GROSS_FLOWS = ("drawn_mw", "fed_mw", "drawn_mvar", "fed_mvar")
# A branch's own losses add to the flow that causes them. They are first assumed to grow by no more than this
# factor through that, which is then checked.
_ASSUMED_GROWTH = 1.5
# Room for rounding, so that a ceiling that is reached exactly never cuts the flow off.
_SLACK = 1 + 1e-12


def range_profile(name: str, bus: int) -> str:
    return f"{name}:{bus}"


@dataclass
class GrossInjections:
    """By bus: terms that are never negative, each a factor and a variable, or None for a constant."""

    terms: dict[int, list[tuple[float, Any]]] = field(default_factory=lambda: defaultdict(list))

    def expression(self, bus: int) -> Any:
        return pyo.quicksum(
            factor * (1 if each is None else each - each.lb if each.lb else each)
            for factor, each in self.terms[bus]
        )


def gross_injections(hour: HourBuilder) -> dict[str, GrossInjections]:
    """The loads' and assets' injections, sorted into what draws power and what feeds it in."""
    gross = {name: GrossInjections() for name in GROSS_FLOWS}
    for quantity, names in (("active", GROSS_FLOWS[:2]), ("reactive", GROSS_FLOWS[2:])):
        for bus in hour.terms[quantity]:
            linear: Any = generate_standard_repn(hour.at(quantity, bus), quadratic=False)
            terms = list(zip(linear.linear_coefs, linear.linear_vars, strict=True))
            terms.append((linear.constant + sum(factor * each.lb for factor, each in terms), None))
            for factor, each in terms:
                if factor:
                    gross[names[int(factor > 0)]].terms[bus].append((abs(float(factor)), each))
    return gross


class FlowRanges:
    """A rule of `Profiles`. It is made from one hour's injections, and holds for all hours."""

    def __init__(
        self, hour: HourBuilder, gross: dict[str, GrossInjections], fits: dict[int, BranchFit]
    ) -> None:
        problem = hour.problem
        self._network, self._fits, self._buses = problem.network, fits, set(hour.replacements)
        ceilings = {id(each.variable): each for each in hour.ceilings}
        self._sizes: dict[str, list[tuple[int, str, np.ndarray]]] = {name: [] for name in gross}
        """By gross flow: the bus, profile and size by year of each term."""
        for name, injections in gross.items():
            for bus, terms in injections.terms.items():
                for factor, variable in terms:
                    size, profile = 1.0 if variable is None else variable.ub - variable.lb, FLAT
                    if (ceiling := ceilings.get(id(variable))) is not None:
                        added = sum(
                            max(each, 0) * problem.max_units[site] for site, each in ceiling.per_unit.items()
                        )
                        size, profile = ceiling.base + added, ceiling.profile
                    self._sizes[name].append((bus, profile, factor * np.broadcast_to(size, problem.years)))
        count = len(self._network.buses)
        self._has = {
            name: self._network.sum_below(np.bincount([bus for bus, _, _ in sizes], minlength=count)) > 0
            for name, sizes in self._sizes.items()
        }
        self._impedance = np.array([self._network.resistance_pu, self._network.reactance_pu])
        for bus, replacements in hour.replacements.items():
            for each in replacements:
                own = each.figures.resistance_pu, each.figures.reactance_pu
                self._impedance[:, bus] = np.maximum(self._impedance[:, bus], own)
        shunts_mw, shunts_mvar, self.sending_voltage = shunt_ranges(hour)
        self.shunts_mw, self.shunts_mvar = (
            self._network.sum_below(each.T).T for each in (shunts_mw, shunts_mvar)
        )
        """The least and the most, by branch, at the buses beyond it."""

    def has(self, name: str, bus: int) -> bool:
        """Whether that part of the branch's flow can be above zero."""
        return bool(self._has[name][bus]) if name in self._has else True

    def __call__(self, values: Values, year: int) -> Values:
        network, shape = self._network, values[FLAT].shape
        gross = np.zeros((len(network.buses), len(GROSS_FLOWS), *shape))
        for part, name in enumerate(GROSS_FLOWS):
            for bus, profile, size in self._sizes[name]:
                gross[bus, part] += size[year] * values[profile]
        gross, lost, found = network.sum_below(gross), np.zeros((len(network.buses), 2, *shape)), {}
        for bus in reversed(network.branches):
            most = self._most_current(bus, gross[bus], lost[bus])
            lost[bus] += self._impedance[:, bus, None, None] * most
            lost[network.parent[bus]] += lost[bus]
            if bus in self._buses:
                own = dict(zip(GROSS_FLOWS, gross[bus] * _SLACK, strict=True))
                own |= {"lost_beyond_mw": lost[bus, 0] * _SLACK, "lost_beyond_mvar": lost[bus, 1] * _SLACK}
                found |= {range_profile(name, bus): each for name, each in own.items()}
        return found

    def _most_current(self, bus: int, gross: np.ndarray, lost_beyond: np.ndarray) -> np.ndarray:
        segments, (resistance, reactance) = self._fits[bus].segments, self._impedance[:, bus]
        forward_mw = gross[0] + lost_beyond[0] + self.shunts_mw[1, bus]
        forward_mvar = gross[2] + lost_beyond[1] - self.shunts_mvar[0, bus]
        reverse = (
            _square(segments[1], gross[1] - self.shunts_mw[0, bus]),
            _square(segments[3], gross[3] + self.shunts_mvar[1, bus]),
        )

        def caused(current: np.ndarray | float) -> np.ndarray:
            active = _square(segments[0], forward_mw + resistance * current)
            reactive = _square(segments[2], forward_mvar + reactance * current)
            return np.maximum(active, reverse[0]) + np.maximum(reactive, reverse[1])

        assumed = _ASSUMED_GROWTH * caused(0.0)
        first = caused(assumed)
        return caused(np.where(first <= assumed, first, sum(each.widths @ each.slopes for each in segments)))


def _square(segments: Segments, flow: np.ndarray) -> np.ndarray:
    """The squared current of a flow in the segments' direction. A flow in the other direction gives 0."""
    return np.interp(
        flow, np.r_[0, segments.widths.cumsum()], np.r_[0, (segments.widths * segments.slopes).cumsum()]
    )
