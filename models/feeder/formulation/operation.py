"""The operation of one period, assembled from its parts: loads, assets, branches and the substation."""

from collections.abc import Sequence

from ..inputs.hours import OperatingPeriods
from ..inputs.problem import Problem
from .builder import HourBuilder
from .components import Components, Key
from .distflow import state_balances, state_branches
from .loads import state_loads
from .loss_segments import BranchFit, Calibration, fit_branches
from .substation import counted_supply_share, state_emissions, state_substation


class Operation:
    """States periods, all alike. The loss segments are fitted once, to the first."""

    def __init__(self, problem: Problem, hours: OperatingPeriods, calibration: Calibration) -> None:
        self._problem, self._calibration = problem, calibration
        self._peaks = {name: max(1.0, float(values.max())) for name, values in hours.profiles().items()}
        self._supply_share = counted_supply_share(problem, hours)
        self._fits: dict[int, BranchFit] | None = None

    def state_period(self, components: Components, indices: Sequence[Key]) -> list[HourBuilder]:
        """One hour for each index. The injections come first, since the flows' ranges follow from them."""
        period = [HourBuilder(self._problem, components, index, self._peaks) for index in indices]
        for hour in period:
            state_loads(hour)
        for site in self._problem.sites:
            site.asset.operate(period, site)
        if self._fits is None:
            self._fits = fit_branches(period[0], self._calibration)
        for hour in period:
            flows = state_branches(hour, self._fits, self._calibration)
            state_substation(hour, self._supply_share, float(self._calibration.rating_share[0]))
            state_emissions(hour)
            state_balances(hour, flows)
        return period
