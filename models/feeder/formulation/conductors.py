"""The choice of a branch's conductor, as a disjunction that stays tight when the choice is fractional.

With y[k] = 1 for the conductor in service, a branch's drop is the sum of y[k] x 2 (r[k] P + x[k] Q). Each
product y[k] X of a flow 0 <= X <= most is a variable, with

    sum of X[k] = X        and        0 <= X[k] <= y[k] x most

which is exact for whole y. For fractional y it is exact too if X = most, and weaker the further X is below.
So P and Q are split into parts whose `most` is nearly reached in each hour: what is drawn beyond the branch,
what is fed in there, the losses on the way, and the shunts. `flow_ranges` works out those ceilings.

Each conductor also has loss segments of its own, which are y[k] times as wide as the branch's. Its squared
current is then flow^2 / y[k], so a small share of a conductor cannot carry much of the flow.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo

from ..inputs.network import BranchFigures, Network
from ..inputs.profiles import FLAT
from .builder import HourBuilder
from .components import Key
from .flow_ranges import GROSS_FLOWS, FlowRanges, gross_injections, range_profile
from .loss_segments import BranchFit


@dataclass
class Conductor:
    """A conductor's figures and its share of a branch's flows, which is all or nothing for whole units."""

    figures: BranchFigures
    active: Any
    reactive: Any
    current: Any
    """Squared."""
    in_service: Any = 1
    sending_voltage: Any = None
    """`in_service` x the squared voltage at the sending end."""
    carried_losses: tuple[Any, Any] = (0, 0)
    """The part of its flows, in MW and Mvar, that is lost in and beyond the branch."""

    def drop(self, active: Any, reactive: Any) -> Any:
        """2 (r P + x Q) - (r^2 + x^2) l"""
        resistance, reactance = self.figures.resistance_pu, self.figures.reactance_pu
        return (
            2 * (resistance * active + reactance * reactive) - (resistance**2 + reactance**2) * self.current
        )


def conductor_options(
    hour: HourBuilder, network: Network, bus: int
) -> list[tuple[Key, BranchFigures, float, dict[int, float]]]:
    """The branch's own conductor and then each replacement: its key, its figures, and its share in service as
    a constant and a factor by site.
    """
    replacements = hour.replacements.get(bus, [])
    own = hour.bus_key(bus), network.figures(bus), 1.0, {each.site.index: -1.0 for each in replacements}
    return [own, *((each.site.key, each.figures, 0.0, {each.site.index: 1.0}) for each in replacements)]


@dataclass
class ConductorChoice:
    """Splits the flows of one hour's replaceable branches between their conductors."""

    hour: HourBuilder
    network: Network
    fits: dict[int, BranchFit]
    _totals: dict[str, dict[int, Any]] = field(default_factory=lambda: defaultdict(dict))
    """By part and branch: the sum over the conductors."""

    def __post_init__(self) -> None:
        self._injections = gross_injections(self.hour)
        self._ranges = self.hour.profiles.add_rule(
            "flow_ranges", lambda: FlowRanges(self.hour, self._injections, self.fits)
        )

    def split(self, bus: int, conductors: list[Conductor], sending: Any) -> None:
        """Tie the flows of the branch's conductors to their parts, and give each its share of the voltage."""
        hour, ranges, branch_key = self.hour, self._ranges, self.hour.bus_key(bus)
        options = conductor_options(hour, self.network, bus)

        def shares(
            name: str, most: float = 1.0, profile: str | None = None, *, exact: bool = False
        ) -> list[Any]:
            if not most or (profile is None and not ranges.has(name, bus)):
                return [0] * len(options)
            return [
                hour.capped(
                    name,
                    key,
                    on * most,
                    {site: sign * most for site, sign in switches.items()},
                    profile or range_profile(name, bus),
                    exact=exact,
                )
                for key, _, on, switches in options
            ]

        in_service = shares("conductor_in_service", 1.0, FLAT, exact=True)

        def shares_of_range(name: str, least: float, most: float) -> list[Any]:
            return [
                least * on + rest
                for on, rest in zip(in_service, shares(name, most - least, FLAT), strict=True)
            ]

        parts = {name: shares(name) for name in (*GROSS_FLOWS, "lost_beyond_mw", "lost_beyond_mvar")}
        parts["shunt_beyond_mw"] = shares_of_range("shunt_beyond_mw", *ranges.shunts_mw[:, bus].tolist())
        parts["shunt_beyond_mvar"] = shares_of_range(
            "shunt_beyond_mvar", *ranges.shunts_mvar[:, bus].tolist()
        )
        for name, each in parts.items():
            self._totals[name][bus] = pyo.quicksum(each)
        if isinstance(sending, float):
            voltages = [sending * on for on in in_service]
        else:
            voltages = shares_of_range("conductor_voltage", *ranges.sending_voltage[:, bus].tolist())
            hour.require("conductor_voltages", branch_key, pyo.quicksum(voltages) == sending)
        for number, conductor in enumerate(conductors):
            own, key = {name: each[number] for name, each in parts.items()}, options[number][0]
            conductor.in_service, conductor.sending_voltage = in_service[number], voltages[number]
            conductor.carried_losses = own["lost_beyond_mw"], own["lost_beyond_mvar"]
            # The balances leave the rest to the branch's own conductor.
            if number:
                active = own["drawn_mw"] - own["fed_mw"] + own["lost_beyond_mw"] + own["shunt_beyond_mw"]
                reactive = (
                    own["drawn_mvar"] - own["fed_mvar"] + own["lost_beyond_mvar"] - own["shunt_beyond_mvar"]
                )
                hour.require("conductor_active_flow", key, conductor.active == active)
                hour.require("conductor_reactive_flow", key, conductor.reactive == reactive)

    def tie_to_injections(self, losses: dict[int, tuple[Any, Any]]) -> None:
        """Each part of a replaceable branch's flow equals the sum of its kind at the buses beyond."""
        hour, buses = self.hour, self.network.branches
        local = {name: {bus: self._injections[name].expression(bus) for bus in buses} for name in GROSS_FLOWS}
        local["lost_beyond_mw"] = {bus: losses[bus][0] for bus in buses}
        local["lost_beyond_mvar"] = {bus: losses[bus][1] for bus in buses}
        local["shunt_beyond_mw"] = {bus: hour.at("shunt_loss", bus) for bus in buses}
        local["shunt_beyond_mvar"] = {bus: hour.at("fixed_shunt", bus) for bus in buses}
        for name, by_bus in local.items():
            beyond: dict[int, list[Any]] = defaultdict(list)
            for bus in reversed(buses):
                terms = [by_bus[bus], *beyond[bus]]
                if (total := self._totals[name].get(bus)) is not None:
                    if not isinstance(total, int | float):
                        hour.require(f"sum_of_{name}", hour.bus_key(bus), total == pyo.quicksum(terms))
                    terms = [total]
                beyond[int(self.network.parent[bus])] += terms
