"""A feeder in one year with nothing built: what it draws in each hour, and how its own equipment acts."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from ...scenarios.align import HOURS_PER_YEAR
from ..inputs.in_service import network_in_service
from ..inputs.loads import Load
from ..inputs.network import Network
from ..inputs.problem import Problem, Site
from ..inputs.profiles import FLAT, output_profile
from ..validation.ac_grid import Complexes
from ..validation.power_flow import PowerFlow, run_power_flow
from ..validation.worst_phase import highest_voltage_pu
from .limits import Limits

_LEAP_YEAR_HOURS = HOURS_PER_YEAR + 24


@dataclass(frozen=True)
class Hours:
    """The hours of the history, or else the rows of a ready table of scenarios."""

    table: pl.DataFrame

    def __len__(self) -> int:
        return self.table.height

    @property
    def is_history(self) -> bool:
        return "time_utc" in self.table.columns

    @cached_property
    def weights_h(self) -> np.ndarray:
        """The hours of a year that each stands for. One whole year counts as it is, even a leap year."""
        if self.is_history and HOURS_PER_YEAR <= len(self) <= _LEAP_YEAR_HOURS:
            return np.ones(len(self))
        return self.table["hours"].cast(pl.Float64).to_numpy()

    @cached_property
    def _profiles(self) -> dict[str, np.ndarray]:
        return {FLAT: np.ones(len(self))}

    def profile(self, name: str) -> np.ndarray:
        if name not in self._profiles:
            self._profiles[name] = self.table[name].cast(pl.Float64).to_numpy()
        return self._profiles[name]

    def when(self, row: int) -> tuple[object, object]:
        """A row's `time_utc` and `scenario`, of which it has one."""
        return (self.table["time_utc"][row], None) if self.is_history else (None, self.table["scenario"][row])


def whole_hours(hours: np.ndarray | float) -> np.ndarray:
    """Rounded up, so that a limit that breaks once in several years of history still shows."""
    return np.ceil(np.asarray(hours) - 1e-6).clip(0).astype(int)


@dataclass(frozen=True)
class StandingFeeder:
    hours: Hours
    limits: Limits
    drawn_mva: Complexes
    """By hour and bus: the complex power of the loads, less that of the plant."""
    totals_mw: dict[str, np.ndarray]
    """By hour: `load`, `generation`, and what `storage` takes."""
    capacitors: dict[int, np.ndarray]
    """By bus: the Mvar at 1 pu of each number of switched units, from none to all."""
    regulators: dict[int, np.ndarray]
    """By bus: the factor on its voltage of each step."""

    @classmethod
    def of(cls, problem: Problem, hours: Hours, year: int) -> Self:
        fleet = problem.existing[year]
        network = network_in_service(problem, fleet)
        drawn = np.zeros((len(network.buses), len(hours)), dtype=complex)
        totals = {name: np.zeros(len(hours)) for name in ("load", "generation", "storage")}
        for load in problem.loads:
            size = load.size_by_year[year] * hours.profile(load.profile)
            drawn[load.bus] += complex(load.active, load.reactive) * size
            role = _role(load)
            totals[role] += (-1 if role == "generation" else 1) * load.active * size
        units_mvar: dict[int, list[float]] = {}
        regulators = {}
        for site, units in zip(problem.sites, fleet.astype(int), strict=True):
            if not units:
                continue
            if _follows_weather(problem, site):
                output = units * site.asset.generation_kw / 1000 * hours.profile(output_profile(site.name))
                drawn[site.bus] -= output
                totals["generation"] += output
            elif site.asset.compensation_mvar:
                units_mvar.setdefault(site.bus, []).extend([site.asset.compensation_mvar] * units)
            elif (steps := site.asset.tap_ratios()) is not None:
                regulators[site.bus] = steps
        capacitors = {bus: np.cumsum([0, *sorted(each)]) for bus, each in units_mvar.items()}
        limits = Limits(network, (problem.settings.substation.export_limit_kw or np.inf) / 1000)
        return cls(hours, limits, drawn.T, totals, capacitors, regulators)

    @property
    def network(self) -> Network:
        return self.limits.network

    @property
    def has_controls(self) -> bool:
        return bool(self.capacitors or self.regulators)

    def solve(
        self, drawn_mva: Complexes, rows: np.ndarray, shunt_mvar: np.ndarray, ratios: dict[int, np.ndarray]
    ) -> PowerFlow:
        return run_power_flow(self.network, -drawn_mva.real, -drawn_mva.imag, shunt_mvar, ratios)

    def worst_place(self, extremes: list[np.ndarray], sort: int, bus: int) -> tuple[str | None, str | None]:
        """On an unbalanced network, the worst phase at a bus and the file's name for its place."""
        return None, None

    def flow(
        self, drawn_mva: Complexes, rows: np.ndarray | None = None, *, holds_voltage: bool = True
    ) -> PowerFlow:
        """Solve the hours `rows`, or all. Tap changers always act, and capacitors cancel the reactive load
        beyond them.

        If it `holds_voltage`, then in an hour outside the band all capacitors are switched in or out, and
        each regulator centres the voltages beyond it in their band.
        """
        network, shunts = self.network, self._compensation_mvar(drawn_mva)
        ratios = {bus: np.ones(len(drawn_mva)) for bus in self.regulators}
        hours = np.arange(len(drawn_mva)) if rows is None else rows
        flow = self.solve(drawn_mva, hours, shunts, {})
        if not holds_voltage:
            return flow

        def solve_again(rows: np.ndarray) -> None:
            if rows.any():
                steps = {bus: each[rows] for bus, each in ratios.items()}
                again = self.solve(drawn_mva[rows], hours[rows], shunts[rows], steps)
                for each in fields(flow):
                    getattr(flow, each.name)[rows] = getattr(again, each.name)

        if self.capacitors:
            least, most = self._allowed_factors(flow, np.arange(1, len(network.buses)))
            is_low, is_high = ~(least <= 1), most < 1
            for bus, steps in self.capacitors.items():
                shunts[is_low & ~is_high, bus], shunts[is_high & ~is_low, bus] = steps[-1], 0
            solve_again(is_low != is_high)
        for bus, steps in sorted(self.regulators.items()):
            least, most = self._allowed_factors(flow, self._regulated_by(bus))
            acts = (least > 1) | (most < 1)
            ratios[bus][acts] = 1 / steps[np.abs(steps - (least + most)[acts, None] / 2).argmin(axis=1)]
            solve_again(acts)
        return flow

    def _compensation_mvar(self, drawn_mva: Complexes) -> np.ndarray:
        """From the far end inwards, each bank takes the step nearest the reactive load that is left."""
        network, shunts = self.network, np.zeros(drawn_mva.shape)
        if self.capacitors:
            left = drawn_mva.imag - network.fixed_mvar
            for bus in reversed(range(len(network.buses))):
                if (steps := self.capacitors.get(bus)) is not None:
                    shunts[:, bus] = steps[np.searchsorted((steps[1:] + steps[:-1]) / 2, left[:, bus])]
                if bus:
                    left[:, network.parent[bus]] += left[:, bus] - shunts[:, bus]
        return shunts

    def _regulated_by(self, regulator: int) -> np.ndarray:
        """The buses at and beyond a regulator, as far as the next one or a tap changer."""
        inside = np.arange(len(self.network.buses)) == regulator
        for bus in range(regulator + 1, len(inside)):
            is_held = bus in self.regulators or bus in self.network.tap_changers
            inside[bus] = inside[self.network.parent[bus]] and not is_held
        return np.flatnonzero(inside)

    def _allowed_factors(self, flow: PowerFlow, buses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By hour: the least and the greatest factor on these buses' voltages that keeps them in band."""
        network, lowest, highest = self.network, flow.voltage_pu[:, buses], highest_voltage_pu(flow)[:, buses]
        return (
            (network.voltage_min_pu[buses] / lowest).max(axis=1, initial=0),
            (network.voltage_max_pu[buses] / highest).min(axis=1, initial=np.inf),
        )


def _role(load: Load) -> str:
    if "storage" in load.name.split("_"):
        return "storage"
    return "generation" if load.active < 0 else "load"


def _follows_weather(problem: Problem, site: Site) -> bool:
    return site.name in problem.settings.generators


def is_idle(problem: Problem, site: Site) -> bool:
    """Whether an assessment has no rule by which this site's units would run, as for a battery."""
    return not (_follows_weather(problem, site) or site.asset.is_grid_equipment)
