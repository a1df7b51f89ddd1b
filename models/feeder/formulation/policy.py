"""Yearly limits on emissions and on energy that is not renewable."""

from dataclasses import dataclass

from ..inputs.hours import OperatingPeriods
from ..inputs.problem import Problem


@dataclass(frozen=True)
class Policy:
    """A year's sum of a recorded quantity may not exceed `limit`."""

    key: str
    quantity: str
    limit: float
    load_mwh: float | None = None
    """For the renewable share, what it is a share of."""

    def shortfall(self, least: float) -> str:
        if self.load_mwh is None:
            return f"emissions are at least {least:,.0f} t, against a cap of {self.limit:,.0f} t"
        reached, asked = max(1 - least / self.load_mwh, 0), 1 - self.limit / self.load_mwh
        return f"at most {reached:.1%} of the load is met without imports, against {asked:.1%}"


def in_force(setting: float | dict[int, float] | None, year: int) -> float | None:
    if not isinstance(setting, dict):
        return setting
    started = [first for first in setting if first <= year + 1]
    return setting[max(started)] if started else None


def policies(problem: Problem, hours: OperatingPeriods, year: int) -> list[Policy]:
    """The renewable share is held on the load, so losses count against it and are never invented for it."""
    found, settings, calendar_year = [], problem.settings.policy, int(problem.tree.calendar[year])
    if (cap_t := in_force(settings.co2_cap_t, calendar_year)) is not None:
        found.append(Policy("co2_cap_t", "capped_co2", cap_t))
    if share := in_force(settings.min_renewable_share, calendar_year):
        profile_hours = hours.profile_hours()
        loads = [load for load in problem.loads if load.active > 0]
        load_mwh = float(sum(load.size_by_year[year] * profile_hours[load.profile] for load in loads))
        found.append(Policy("min_renewable_share", "not_renewable", (1 - share) * load_mwh, load_mwh))
    return found
