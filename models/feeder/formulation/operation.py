"""The operation of one period, assembled from its parts: loads, assets, branches and the substation."""

from collections.abc import Sequence

import numpy as np

from ..inputs.hours import OperatingPeriods
from ..inputs.problem import Problem
from .builder import HourBuilder
from .calibration import Calibration
from .components import Components, Key
from .derived_profiles import Profiles
from .distflow import state_balances, state_branches
from .guards import state_export_guard, state_voltage_guards
from .loads import state_loads
from .loss_segments import BranchFit, fit_branches
from .phase_limits import PhaseRow, state_missed_losses, state_phase_voltages
from .prices import hourly_prices, reactive_price
from .published import counted_supply_share, state_published_substation
from .reactive_rules import state_reactive_rules
from .substation import state_emissions, state_substation
from .thermal import state_thermal_limits


class Operation:
    """States periods, all alike. The loss segments are fitted once, to the first."""

    def __init__(self, problem: Problem, hours: OperatingPeriods, calibration: Calibration) -> None:
        self.problem, self._calibration, self._network = problem, calibration, problem.network
        self.profiles = Profiles(problem, hours, calibration)
        self._reactive_price = reactive_price(hours)
        self._supply_share = counted_supply_share(problem, hours) if problem.settings.is_published else 1
        self._fits: dict[int, BranchFit] | None = None
        self._phase_rows: list[PhaseRow] = []
        if (correction := calibration.phases) is not None:
            self._phase_rows = correction.rows(hours)
            self.profiles.add_rule("phases", lambda: correction.offsets)

    def prices(self, hours: OperatingPeriods, year: int) -> dict[str, np.ndarray]:
        return hourly_prices(self.problem, hours, year, self._reactive_price)

    def state_period(self, components: Components, indices: Sequence[Key]) -> list[HourBuilder]:
        """One hour for each index. The injections come first, since the flows' ranges follow from them."""
        period = [HourBuilder(self.problem, components, index, self.profiles) for index in indices]
        for hour in period:
            state_loads(hour)
        for site in sorted(self.problem.sites, key=lambda each: each.asset.is_contract):
            site.asset.operate(period, site)
        if self._fits is None:
            self._fits = fit_branches(period[0], self._calibration)
        for hour in period:
            self._state_network(hour, self._fits)
        return period

    def _state_network(self, hour: HourBuilder, fits: dict[int, BranchFit]) -> None:
        calibration, rows = self._calibration, self._phase_rows
        if calibration.phases is not None:
            state_missed_losses(hour)
        branches = state_branches(hour, self._network, fits, calibration)
        if self.problem.settings.is_published:
            state_published_substation(hour, self._supply_share, float(calibration.rating_share[0]))
        else:
            state_thermal_limits(hour, self._network, branches, fits, calibration, rows)
            capped = [row.bus for row in rows if row.cause == "voltage_max"]
            state_voltage_guards(hour, self._network, branches, fits, calibration, capped)
            state_phase_voltages(hour, rows)
            state_substation(hour, fits[0], float(calibration.rating_share[0]))
            state_export_guard(hour, calibration)
            state_reactive_rules(hour, self._network, branches, calibration)
        state_emissions(hour)
        state_balances(hour, branches)
