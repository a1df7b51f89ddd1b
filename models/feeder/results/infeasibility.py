"""Says why a study has no plan, or why a given plan does not hold, with the place and the year."""

import numpy as np

from ..formulation.calibration import Calibration
from ..formulation.period_lp import PeriodLp
from ..inputs.firm_capacity import firm_shortfall_mva
from ..inputs.hours import OperatingPeriods
from ..inputs.problem import Problem
from ..solving.dispatcher import missed_policy
from ..solving.subproblems.dispatch import Dispatch
from ..solving.subproblems.recourse import LEAST_FORBIDDEN_MW, Recourse
from .explain import CAUSES_IN_WORDS, binding_limits


def why_no_plan(problem: Problem, hours: OperatingPeriods, calibration: Calibration, threads: int) -> str:
    """For a study that is proven to have none."""

    def failure(fleet: np.ndarray) -> str | None:
        kept = ~problem.replacing | fleet.any(axis=0)
        return why_not(
            Recourse(PeriodLp(problem.with_sites(kept), hours, calibration), hours, threads), fleet[:, kept]
        )

    if reason := failure(_strongest_fleet(problem)):
        return f"Even with every candidate built, no plan can {reason}. Ease that, or offer more."
    reason = failure(problem.fleet(problem.least_built)) or "meet the policies"
    return (
        f"Without building, the feeder cannot {reason}. The candidates could mend that, but not within the "
        "budgets and the limits on building. Ease one of them."
    )


def why_not(recourse: Recourse, fleet: np.ndarray) -> str | None:
    """The first thing that a fleet cannot do, as in "serve all load in year 3: ...". None if it holds."""
    problem = recourse.period_lp.problem
    if (short := np.flatnonzero(shortfall := firm_shortfall_mva(problem, fleet))).size:
        year = int(short[problem.tree.calendar[short].argmin()])
        return (
            f"keep its firm capacity in {problem.tree.in_words(year)}: with the largest transformer out, the "
            f"peak of {problem.peak_mva[year]:,.4g} MVA is {shortfall[year]:,.3g} MVA too high"
        )
    if recourse.period_lp.forbidden.any():
        for year in np.argsort(problem.tree.calendar, kind="stable").tolist():
            if reason := _forbidden_in_words(recourse.dispatch(year, fleet[year])):
                return reason
    missed = missed_policy(recourse, fleet)
    return missed and f"meet {missed}"


def _forbidden_in_words(dispatch: Dispatch) -> str | None:
    if not (needy := dispatch.amount("forbidden") > LEAST_FORBIDDEN_MW).any():
        return None
    buses, year = (
        dispatch.period_lp.problem.network.buses,
        dispatch.period_lp.problem.tree.in_words(dispatch.year),
    )
    beyond = dispatch.amount("voltage_beyond_band", by_bus=True)
    if beyond.max() > 1e-9:
        hour, bus = np.unravel_index(beyond.argmax(), beyond.shape)
        if dispatch.period_lp.problem.network.phases is not None:
            return f"keep the voltage band in {year}: a phase at or near bus {buses[bus]} is too high"
        voltage_pu = np.sqrt(dispatch.amount("voltage", by_bus=True)[hour, bus])
        return (
            f"keep the voltage band in {year}: the source voltage, the taps and the cables' charging "
            f"put bus {buses[bus]} at {voltage_pu:.4f} pu"
        )
    held_back = dispatch.unused("firm_active", by_bus=True)
    is_shed = -held_back.min() >= held_back.max()
    hour, bus = np.unravel_index(np.abs(held_back).argmax(), held_back.shape)
    rows = [
        row for row in binding_limits(dispatch, needy) if row[1] == ("unserved" if is_shed else "curtailed")
    ]
    cause = ""
    if rows:
        *_, limit, place, _, _ = max(rows, key=lambda row: row[-1])
        cause = f", because of {CAUSES_IN_WORDS[limit].format(place)}"
    amount = f"up to {1000 * np.abs(held_back).sum(axis=1).max():,.4g} kW, most of it at bus {buses[bus]}"
    if is_shed:
        return f"serve all load in {year}: it falls short by {amount}{cause}"
    return f"take the output that may not be curtailed in {year}: it is too much by {amount}{cause}"


def _strongest_fleet(problem: Problem) -> np.ndarray:
    """All that may be built by each year, with each branch's heaviest conductor and no output that is forced
    on the network.
    """
    fleet, heaviest = problem.fleet(problem.least_built), {}
    for site in problem.sites:
        figures = site.option.figures
        if figures is not None and site.may_build.any() and site.asset.max_units:
            heaviest[site.bus] = max(
                heaviest.get(site.bus, ()), (figures.rating_mva, -figures.resistance_pu, site.index)
            )
    settled = {
        site.bus for site in problem.sites if site.asset.replaces_branch and fleet[:, site.index].any()
    }
    for site in problem.sites:
        if site.asset.replaces_branch:
            own = problem.network.figures(site.bus)
            *strength, best = heaviest.get(site.bus, (0, 0, -1))
            is_wanted = best == site.index and site.bus not in settled
            is_wanted = is_wanted and (strength[0] > own.rating_mva or -strength[1] < own.resistance_pu)
        else:
            is_wanted = not site.asset.is_firm_supply(site, False)
        if is_wanted:
            fleet[problem.tree.lineage @ site.may_build > 0, site.index] = site.asset.max_units
    return fleet
