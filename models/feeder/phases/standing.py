"""An unbalanced feeder as it stands, for an assessment."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..assessing.standing import StandingFeeder
from ..validation.ac_grid import Complexes
from ..validation.worst_phase import WorstPhaseFlow
from .feeder import Loading, PhaseFeeder
from .grid import FINE_PU, ROUGH_PU, Setting

_STRETCH_HOURS, _RUN_IN_HOURS = 168, 24


@dataclass(frozen=True)
class StandingPhases(StandingFeeder):
    phases: PhaseFeeder
    year: int

    def loading(self, drawn_mva: Complexes, rows: np.ndarray) -> Loading:
        parts_mva = self.phases.demand.parts_mva(lambda name: self.hours.profile(name)[rows], self.year)
        return Loading(parts_mva, drawn_mva.T - self.phases.demand.at_buses(parts_mva))

    def solve(
        self, drawn_mva: Complexes, rows: np.ndarray, shunt_mvar: np.ndarray, ratios: dict[int, np.ndarray]
    ) -> WorstPhaseFlow:
        loading = self.loading(drawn_mva, rows)
        loading = replace(loading, shunt_mvar=shunt_mvar.T if self.capacitors else None, ratios=ratios)
        return self.phases.flow(self.network, loading, start=self.carried.take(rows), tolerance_pu=FINE_PU)

    @cached_property
    def carried(self) -> Setting:
        """By hour: where the controls stand once they have come from the hour before.

        Stretches of the history are solved side by side. Each begins a day early, with the controls as saved.
        """
        grid, count = self.phases.grid(self.network), len(self.hours)
        found, starts, voltage = grid.saved(count), np.arange(0, count, _STRETCH_HOURS), None
        if not self.hours.is_history or not (found.taps.size or found.steps.size):
            return found
        setting = grid.saved(len(starts))
        for offset in range(-_RUN_IN_HOURS, _STRETCH_HOURS):
            rows = (starts + offset).clip(0, count - 1)
            legs, power = self.phases.legs_of(self.loading(self.drawn_mva[rows], rows))
            solution = grid.solve(legs, power, setting, start=voltage, tolerance_pu=ROUGH_PU)
            setting, voltage = solution.setting, solution.voltage
            if offset >= 0:
                found.taps[:, rows], found.steps[:, rows] = setting.taps, setting.steps
        return found

    def worst_place(self, extremes: list[np.ndarray], sort: int, bus: int) -> tuple[str | None, str | None]:
        return self.phases.worst_place(sort, bus, extremes) if bus else (None, None)
