"""Operating hours as arrays, with their prices and profiles."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from .problem import Problem
from .profiles import DEMAND, FLAT, OWN_PROFILE, output_profile
from .settings import FeederSettings

LIGHT_LOAD = 0.2
"""The share of peak demand below which the profile `light_load` makes up the difference."""
# In ranking periods by stress: the rating of wind and PV, as a share of peak load, that relieves the peak,
# and that which uses up the reactive allowance.
_FIRM_OUTPUT_SHARE = 0.15
_ALLOWANCE_OUTPUT_SHARE = 0.8
# In putting like hours together, an output's range is cut into this many cells.
_CELLS = 12
# Losses as a share of the load, and the least price of energy as a part of the value of lost load. They only
# set the scale of the solver's money.
_TYPICAL_LOSS_SHARE = 0.05
_LEAST_PRICE_PART = 1000


@dataclass(frozen=True)
class OperatingPeriods:
    """Periods that are dispatched one by one: hours, or days if a battery ties hours together."""

    settings: FeederSettings
    weight_h: np.ndarray
    """By period: how often each of its hours comes in a year."""
    series: dict[str, np.ndarray]
    """By period and hour: the price, and each profile that a load or generator follows."""

    @classmethod
    def of(cls, frame: pl.DataFrame, settings: FeederSettings) -> "OperatingPeriods":
        def shaped(name: str) -> np.ndarray:
            return frame[name].cast(pl.Float64).to_numpy().reshape(-1, settings.hours_per_period)

        names = [DEMAND, "price", *map(output_profile, settings.generators)]
        names += [name for name in frame.columns if name.startswith(OWN_PROFILE)]
        return cls(settings, shaped("hours")[:, 0], {name: shaped(name) for name in names})

    def __len__(self) -> int:
        return len(self.weight_h)

    @property
    def hours_per_period(self) -> int:
        return self.settings.hours_per_period

    @property
    def price(self) -> np.ndarray:
        return self.series["price"]

    @property
    def load_level(self) -> np.ndarray:
        """The feeder's whole load, as a share of its peak."""
        return self.series[DEMAND]

    @property
    def outputs(self) -> list[np.ndarray]:
        """Each generator's output, per unit of its rating."""
        return [self.series[output_profile(name)] for name in self.settings.generators]

    def take(self, periods: np.ndarray) -> "OperatingPeriods":
        series = {name: values[periods] for name, values in self.series.items()}
        return OperatingPeriods(self.settings, self.weight_h[periods], series)

    def merged(self, groups: list[np.ndarray]) -> "OperatingPeriods":
        """One period for each group of periods, with the mean of every series."""
        weights = np.maximum(self.weight_h, 1e-12)
        series = {
            name: np.array([np.average(values[each], axis=0, weights=weights[each]) for each in groups])
            for name, values in self.series.items()
        }
        return OperatingPeriods(
            self.settings, np.array([self.weight_h[each].sum() for each in groups]), series
        )

    def by_stress(self, problem: Problem) -> np.ndarray:
        """The periods, from those that strain the network most to those that strain it least."""
        generators, demand = self.settings.generators, self.load_level
        output = np.mean(self.outputs or [0], axis=0)
        mixes = [demand - _FIRM_OUTPUT_SHARE * output]
        rule = self.settings.substation.power_factor
        if rule is not None and any(each.power_factor > rule for each in generators.values()):
            # Such output lowers the substation's reactive allowance by more than it gives in its place.
            mixes.append(demand + _ALLOWANCE_OUTPUT_SHARE * output)
        if problem.has_firm_supply or problem.peak_infeeds_mw.any():
            net_mw = problem.net_loads(self.profiles(), 0)[0].sum(axis=0)
            for name, rating_mw in problem.generation_mw(problem.existing).items():
                net_mw -= rating_mw[0] * self.series.get(output_profile(name), 1)
            mixes.insert(0 if -net_mw.min() > net_mw.max() else len(mixes), -net_mw)
        ranks = [np.argsort(np.argsort(-mix.max(axis=1), kind="stable")) for mix in mixes]
        return np.argsort(
            np.min([rank * (1 + index) + index / 2 for index, rank in enumerate(ranks)], axis=0),
            kind="stable",
        )

    def hours_in_order(self, problem: Problem, kinds: np.ndarray | int = 0) -> np.ndarray:
        """All periods' hours, each like the one before: by their `kinds`, then by cells of like output, and
        within each by demand.
        """
        outputs = list(self.outputs)
        if total_mw := problem.peak_infeeds_mw.sum():
            infeeds, profiles = [load for load in problem.loads if load.active < 0], self.profiles()
            outputs.insert(
                0, sum(load.size_by_year[0] * profiles[load.profile] for load in infeeds) / total_mw
            )
        cells = kinds + np.zeros_like(self.price)
        for values in [self.price < 0, *outputs[:3]]:
            cells = cells * 4 * _CELLS + np.round(_CELLS * values)
        _, number = np.unique(cells.ravel(), return_inverse=True)
        # Up through one cell's demands, and down through the next one's.
        return np.lexsort([self.load_level.ravel() * (1 - 2 * (number % 2)), number])

    def money_unit(self, problem: Problem) -> float:
        """A unit in which a plan costs some thousands, which suits the solver's tolerances."""
        peak_mw = np.abs(problem.peak_loads[0]).sum(axis=0)
        price = max(
            float(np.abs(self.price).mean()),
            self.settings.economics.unserved_cost_per_mwh / _LEAST_PRICE_PART,
        )
        share = _TYPICAL_LOSS_SHARE if self.settings.economics.viewpoint == "operator" else 1
        return float(problem.discount @ peak_mw * price * share) or 1.0

    def profile_hours(self) -> dict[str, float]:
        """By profile: its sum over a year, which is the full-load hours of what follows it."""
        return {name: float(self.weight_h @ each.sum(axis=1)) for name, each in self.profiles().items()}

    def profiles(self) -> dict[str, np.ndarray]:
        """The factors on a variable's ceiling, by name."""
        price = self.price
        return self.series | {
            FLAT: np.ones_like(price),
            "light_load": np.maximum(LIGHT_LOAD - self.load_level, 0),
        }
