"""Operating hours as arrays, and the prices and profiles that the model reads from them."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from .problem import Problem
from .profiles import DEMAND, FLAT, output_profile
from .settings import FeederSettings

LIGHT_LOAD = 0.2
"""The share of peak demand below which the profile `light_load` makes up the difference."""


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

    def by_stress(self) -> np.ndarray:
        """The periods, from those that strain the network most to those that strain it least."""
        generators, demand = self.settings.generators, self.load_level
        output = np.mean(self.outputs or [0], axis=0)
        mixes = [demand - 0.15 * output]
        if any(each.power_factor > self.settings.substation.power_factor for each in generators.values()):
            # Such output lowers the substation's reactive allowance by more than it gives in its place.
            mixes.append(demand + 0.8 * output)
        ranks = [np.argsort(np.argsort(-mix.max(axis=1), kind="stable")) for mix in mixes]
        return np.argsort(
            np.min([rank * (1 + index) + index / 2 for index, rank in enumerate(ranks)], axis=0),
            kind="stable",
        )

    def money_unit(self, problem: Problem) -> float:
        """A unit in which a plan costs some thousands, which suits the solver's tolerances."""
        peak_mw = np.abs(problem.peak_loads[0]).sum(axis=0)
        price = max(float(np.abs(self.price).mean()), self.settings.economics.unserved_cost_per_mwh / 1000)
        return float(problem.discount @ peak_mw * price) or 1.0

    def profile_hours(self) -> dict[str, float]:
        """By profile: its sum over a year, which is the full-load hours of what follows it."""
        return {name: float(self.weight_h @ each.sum(axis=1)) for name, each in self.profiles().items()}

    def profiles(self) -> dict[str, np.ndarray]:
        """The factors on a variable's ceiling, by name."""
        price = self.price
        return self.series | {
            FLAT: np.ones_like(price),
            # Exporting at a negative price costs money, unless the same power is imported in the same hour.
            "export": (price >= 0).astype(float),
            "light_load": np.maximum(LIGHT_LOAD - self.load_level, 0),
        }

    def prices(self, year: int) -> dict[str, np.ndarray]:
        """What the model's quantities are charged at in a year, by name."""
        horizon, economics = self.settings.horizon, self.settings.economics
        price = self.price
        energy = price * (1 + horizon.price_growth) ** year
        co2 = np.full_like(price, economics.co2_price_per_t * (1 + horizon.co2_price_growth) ** year)
        surcharge = price * economics.loss_surcharge
        # Wasted energy earns nothing, or an LP would invent losses whenever importing pays.
        paid_to_import = np.maximum(0, -(energy + co2 * self.settings.substation.co2_t_per_mwh))
        return {
            "fixed": np.ones_like(price),
            "energy": energy,
            "co2": co2,
            "surcharge": surcharge,
            "waste": paid_to_import,
            "branch_waste": np.maximum(0, paid_to_import - surcharge),
        }
