"""A capacity study as arrays, and the account of a plan. Indices are item i, technology j and period t."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....schemas.study import Study
from .settings import CapacitySettings


@dataclass(frozen=True)
class Plant:
    settings: CapacitySettings
    items: list[str]
    technologies: list[str]
    periods: list[int]
    forecast: np.ndarray
    demand: np.ndarray
    """The top of each interval, by item and period."""
    units_per_hour: np.ndarray
    """By item and technology, with 0 where it cannot be made."""
    unit_cost: np.ndarray
    capex: np.ndarray
    crew: np.ndarray
    shift_hours: np.ndarray
    """By technology: the hours that one machine can work on one shift in a year."""
    machines_now: np.ndarray
    workers_now: np.ndarray
    shifts: tuple[int, ...]

    @cached_property
    def discount(self) -> np.ndarray:
        return (1 + self.settings.economics.discount_rate) ** -np.arange(len(self.periods), dtype=float)

    @cached_property
    def hours_per_unit(self) -> np.ndarray:
        rates = self.units_per_hour
        return np.divide(1, rates, out=np.zeros_like(rates), where=rates > 0)

    @cached_property
    def most_machine_shifts(self) -> np.ndarray:
        """By technology and period: what it would take to make all that the technology can make."""
        return self.hours_per_unit.T @ self.demand / self.shift_hours[:, None]

    def at_forecast(self) -> "Plant":
        return replace(self, demand=self.forecast)


@dataclass(frozen=True)
class Account:
    """A plan with the output that serves the plant's demand."""

    plant: Plant
    bought: np.ndarray
    running: np.ndarray
    shifts: np.ndarray
    output: np.ndarray
    """By item, technology and period."""

    @property
    def owned(self) -> np.ndarray:
        return self.plant.machines_now[:, None] + self.bought.cumsum(axis=1)

    @property
    def workers(self) -> np.ndarray:
        return self.plant.crew[:, None] * self.running * self.shifts

    @property
    def hired(self) -> np.ndarray:
        """Negative where workers go."""
        return np.diff(self.workers, prepend=self.plant.workers_now[:, None])

    @property
    def hours_available(self) -> np.ndarray:
        return self.plant.shift_hours[:, None] * self.running * self.shifts

    @property
    def hours_used(self) -> np.ndarray:
        return np.einsum("ij,ijt->jt", self.plant.hours_per_unit, self.output)

    @cached_property
    def costs(self) -> dict[str, float]:
        """Hiring and firing are not discounted, as in the paper."""
        plant, work = self.plant, self.plant.settings.work
        yearly = {
            "production": np.einsum("ij,ijt->t", plant.unit_cost, self.output),
            "machines": plant.capex @ self.bought,
            "idle": plant.settings.economics.idle_share * plant.capex @ (self.owned - self.running),
            "wages": work.wage * self.workers.sum(axis=0),
        }
        return {name: float(cost @ plant.discount) for name, cost in yearly.items()} | {
            "hiring": work.hire_cost * float(np.maximum(self.hired, 0).sum()),
            "firing": work.fire_cost * float(np.maximum(-self.hired, 0).sum()),
        }

    @property
    def cost(self) -> float:
        return sum(self.costs.values())


def plant_of(study: Study[CapacitySettings]) -> Plant:
    settings, demand = study.settings, study.tables["demand"].sort("item", "period")
    table = study.tables["technologies"].sort("technology")
    items, periods = (demand[key].unique().sort().to_list() for key in ("item", "period"))
    technologies = table["technology"].to_list()
    forecast, sigma = (demand[name].to_numpy().reshape(len(items), -1) for name in ("forecast", "sigma"))
    rates, unit_cost = (
        np.zeros((len(items), table.height)),
        np.tile(table["unit_cost"].to_numpy(), (len(items), 1)),
    )
    for row in study.tables["rates"].to_dicts():
        at = items.index(row["item"]), technologies.index(row["technology"])
        rates[at] = row["units_per_hour"]
        if row["unit_cost"] is not None:
            unit_cost[at] = row["unit_cost"]
    return Plant(
        settings,
        items,
        technologies,
        periods,
        forecast,
        demand=forecast + settings.safety.deviations * sigma,
        units_per_hour=rates,
        unit_cost=unit_cost,
        capex=table["capex"].to_numpy(),
        crew=table["crew"].to_numpy(),
        shift_hours=table["max_utilisation"].to_numpy() * settings.work.hours_per_shift,
        machines_now=table["machines_now"].to_numpy(),
        workers_now=table["workers_now"].to_numpy(),
        shifts=tuple(sorted(set(settings.work.shifts))),
    )
