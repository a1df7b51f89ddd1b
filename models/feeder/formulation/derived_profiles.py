"""The profiles that ceilings follow: those of the scenarios, and those that are worked out from them."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from ..inputs.hours import OperatingPeriods
from ..inputs.problem import Problem
from .calibration import Calibration

Values = dict[str, np.ndarray]
"""By name: a profile's values in one year, by period and hour."""
Rule = Callable[[Values, int], Values]
"""Works out more profiles for a year from those that are known."""


def shunt_voltage_profile(bus: int) -> str:
    """The squared voltage that a capacitor at the bus is taken to see."""
    return f"shunt_voltage:{bus}"


def shunt_voltage_terms(hours: OperatingPeriods) -> np.ndarray:
    """What the scale on that voltage is linear in, by period and hour: 1, the load, and each generator's
    output.
    """
    return np.array([np.ones_like(hours.price), hours.load_level, *hours.outputs])


class Profiles:
    """Rules run in the order in which they were added, so each can use the results of those before it."""

    def __init__(self, problem: Problem, hours: OperatingPeriods, calibration: Calibration) -> None:
        self._problem, self._calibration = problem, calibration
        self.peaks = {name: max(1.0, float(values.max())) for name, values in hours.profiles().items()}
        """A profile's highest value, and at least 1, if that is known in advance."""
        self._shunt_buses = sorted({site.bus for site in problem.sites})
        highest = problem.network.voltage_max_pu**2 if not problem.settings.is_published else None
        self.peaks |= {
            shunt_voltage_profile(bus): 1.0 if highest is None else max(1.0, float(highest[bus]))
            for bus in self._shunt_buses
        }
        self._rules: dict[str, Rule] = {}

    def add_rule(self, name: str, make: Callable[[], Rule]) -> Any:
        """The rule of that name. Every hour asks for the same rules, and the first to ask makes each."""
        if name not in self._rules:
            self._rules[name] = make()
        return self._rules[name]

    def values(self, hours: OperatingPeriods, year: int, wanted: Collection[str]) -> Values:
        """At least the `wanted` profiles."""
        values = hours.profiles()
        if any(shunt_voltage_profile(bus) in wanted for bus in self._shunt_buses):
            voltages = self.shunt_voltages(hours, year)
            values |= {shunt_voltage_profile(bus): voltages[bus] for bus in self._shunt_buses}
        for rule in self._rules.values():
            values |= rule(values, year)
        return values

    def shunt_voltages(
        self, hours: OperatingPeriods, year: int, scale: np.ndarray | None = None
    ) -> np.ndarray:
        """By bus, period and hour: an estimate of the squared voltage, which multiplies a capacitor's rating.

        The product of the two is not convex, so the voltage has to be known in advance. It is that under
        load, times a `scale` for what the plan adds, which is the calibration's by default. The published
        model takes it as 1.
        """
        network = self._problem.network
        if self._problem.settings.is_published:
            return np.ones((len(network.buses), *hours.price.shape))
        factors: Any = self._calibration.shunt_voltage_scale[year] if scale is None else scale
        scaled = np.tensordot(factors, shunt_voltage_terms(hours), 1) * self.voltages_under_load(hours, year)
        return np.clip(
            scaled, *(each[:, None, None] ** 2 for each in (network.voltage_min_pu, network.voltage_max_pu))
        )

    def voltages_under_load(self, hours: OperatingPeriods, year: int) -> np.ndarray:
        """By bus, period and hour: the squared voltage after the drop that the loads cause.

        That is scaled back in hours in which it would break the lower limit, since a plan brings such an hour
        just up to the limit.
        """
        problem, network = self._problem, self._problem.network
        active, reactive = (network.sum_below(each) for each in problem.net_loads(hours.profiles(), year))
        resistance, reactance = (
            each[:, None, None] for each in (network.resistance_pu, network.reactance_pu)
        )
        drop = 2 * network.sum_since_held(resistance * active + reactance * reactive)
        no_load, lowest = (
            each[:, None, None] ** 2 for each in (network.no_load_voltage_pu, network.voltage_min_pu)
        )
        overshoot = (drop / np.maximum(no_load - lowest, 1e-6)).max(axis=0)
        return no_load - drop / np.maximum(overshoot, 1)
