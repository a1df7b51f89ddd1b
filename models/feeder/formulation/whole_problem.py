"""The extensive form: investment, and the operation of every year and scenario, as one plain Pyomo model.

It shares the equations of an hour with the decomposition, but none of its matrix code. The objective, the
link from dispatch to units, the risk measure and the policies are stated here a second time, so that
agreement between the two methods checks them.

Operating variables are indexed by year, scenario, and then bus, or asset and bus. Both count from 1. In a
study with futures, the name of the future follows the year.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ....schemas.study import Study
from ..inputs.hours import OperatingPeriods
from ..inputs.problem import Problem, build_problem
from ..inputs.settings import FeederSettings
from .builder import HourBuilder
from .calibration import Calibration
from .components import Components
from .derived_profiles import Values
from .investment import present_cost, state_investment
from .operation import Operation
from .policy import policies


def build_whole_problem(study: Study[FeederSettings]) -> Any:
    """For a study whose scenarios are made. It is the model before any refinement by the AC replay."""
    problem = build_problem(study)
    hours = OperatingPeriods.of(study.tables["scenarios"], study.settings)
    return state_whole_problem(problem, hours, Calibration.none(problem))


def state_whole_problem(
    problem: Problem,
    hours: OperatingPeriods,
    calibration: Calibration,
    give_up: Callable[[], bool] = lambda: False,
) -> Any:
    """The model, or None if `give_up` says so on the way."""
    components, operation = Components(problem.settings.name), Operation(problem, hours, calibration)
    model, investment_cost = components.model, present_cost(problem, state_investment(components, problem))
    model.investment_cost = pyo.Expression(expr=investment_cost)
    operating_cost, length = 0, problem.settings.hours_per_period
    for year in range(problem.years):
        profiles, prices = {}, operation.prices(hours, year)
        periods, costs = [], []
        for number in range(len(hours)):
            if give_up():
                return None
            indices = [(*problem.tree.key(year), number * length + offset + 1) for offset in range(length)]
            periods.append(operation.state_period(components, indices))
            profiles = profiles or operation.profiles.values(
                hours, year, {each.profile for each in periods[0][0].ceilings}
            )
            cost = 0
            for offset, hour in enumerate(periods[-1]):
                _link_to_units(hour, year, profiles, (number, offset))
                _exclude_forbidden(hour)
                for (_, price), quantities in hour.charges.items():
                    cost += float(prices[price][number, offset]) * pyo.quicksum(quantities)
            costs.append(components.expression("period_cost", (*problem.tree.key(year), number + 1), cost))
        _keep_policies(components, problem, hours, year, periods)
        yearly = _risk_weighted_cost(components, problem, year, costs, hours.weight_h)
        operating_cost += float(problem.discount[year]) * components.expression(
            "operating_cost", problem.tree.key(year), yearly
        )
    model.present_cost = pyo.Objective(expr=investment_cost + operating_cost)
    return model


def _link_to_units(hour: HourBuilder, year: int, profiles: Values, place: tuple[int, int]) -> None:
    """Each ceiling becomes a bound or, if it depends on what is built, a constraint named `..._limit`."""
    model, sites = hour.components.model, hour.problem.sites
    for ceiling in hour.ceilings:
        variable, share = ceiling.variable, float(profiles[ceiling.profile][place])
        base = float(np.broadcast_to(ceiling.base, hour.problem.years)[year])
        if ceiling.per_unit and share:
            added = sum(
                size * model.in_service[*hour.problem.tree.key(year), *sites[site].key]
                for site, size in ceiling.per_unit.items()
            )
            name = f"{variable.parent_component().local_name}_limit"
            most = share * (base + added)
            hour.components.constraint(
                name, variable.index(), variable == most if ceiling.exact else variable <= most
            )
        else:
            variable.bounds = share * base if ceiling.exact else 0, share * base


def _exclude_forbidden(hour: HourBuilder) -> None:
    forbidden = hour.total("forbidden")
    if not isinstance(forbidden, int | float):
        hour.require("nothing_forbidden", (), forbidden <= 0)


def _keep_policies(
    components: Components,
    problem: Problem,
    hours: OperatingPeriods,
    year: int,
    periods: list[list[HourBuilder]],
) -> None:
    for policy in policies(problem, hours, year):
        amount = pyo.quicksum(
            float(weight_h) * hour.total(policy.quantity)
            for weight_h, period in zip(hours.weight_h, periods, strict=True)
            for hour in period
        )
        components.constraint(policy.key, problem.tree.key(year), (None, amount, policy.limit))


def _risk_weighted_cost(
    components: Components, problem: Problem, year: int, costs: list[Any], weights_h: np.ndarray
) -> Any:
    """(1 - weight) x expected cost + weight x CVaR, in the linear form of Rockafellar and Uryasev.

    CVaR = threshold + expected excess / (1 - level), with excess >= a period's cost - threshold, and >= 0.
    """
    risk = problem.settings.risk
    expected = pyo.quicksum(float(weight) * cost for weight, cost in zip(weights_h, costs, strict=True))
    if not risk.cvar_weight:
        return expected
    threshold = components.variable("value_at_risk", problem.tree.key(year), lower=None)
    tail = float(weights_h.sum()) * threshold
    for number, (weight, cost) in enumerate(zip(weights_h, costs, strict=True), 1):
        excess = components.variable("cost_above_value_at_risk", (*problem.tree.key(year), number))
        components.constraint("cvar_excess", (*problem.tree.key(year), number), excess >= cost - threshold)
        tail += float(weight) / (1 - risk.cvar_level) * excess
    return (1 - risk.cvar_weight) * expected + risk.cvar_weight * tail
