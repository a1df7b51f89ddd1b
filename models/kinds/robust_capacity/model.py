"""The MILP of Weston et al. (2017), with each shift paid.

Output is a share of demand, which keeps the numbers near 1. It is also split by the number of shifts, so that
the relaxation cannot make a year's demand on a blend of shift patterns that no plan could have.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from .problem import Account, Plant


def most_running(plant: Plant) -> np.ndarray:
    """By technology: a number of running machines that some best plan never exceeds.

    A year's own need is too low a limit: running spare machines can be cheaper than idling them, or than
    firing a crew that a later year wants back.
    """
    need = plant.most_machine_shifts.max(axis=1)
    machines = {k: np.maximum(np.ceil(need / k), plant.machines_now) for k in plant.shifts}
    staffed = np.divide(plant.workers_now, plant.crew, out=np.zeros(len(need)), where=plant.crew > 0)
    machine_shifts = np.max([staffed, *(k * each for k, each in machines.items())], axis=0)
    return np.ceil(machine_shifts / plant.shifts[0])


def build_model(plant: Plant) -> Any:
    work, idle_share, most = plant.settings.work, plant.settings.economics.idle_share, most_running(plant)
    technologies, periods, shifts = range(len(plant.technologies)), range(len(plant.periods)), plant.shifts
    wanted = [tuple(each) for each in np.argwhere(plant.demand > 0).tolist()]
    makers = [np.flatnonzero(rates).tolist() for rates in plant.units_per_hour]
    model: Any = pyo.ConcreteModel("robust_capacity")
    model.share = pyo.Var([(i, j, k, t) for i, t in wanted for j in makers[i] for k in shifts], bounds=(0, 1))
    model.owned = pyo.Var(
        technologies, periods, domain=pyo.Integers, bounds=lambda _, j, t: (plant.machines_now[j], most[j])
    )
    model.running = pyo.Var(technologies, shifts, periods, domain=pyo.NonNegativeIntegers)
    model.works = pyo.Var(shifts, periods, domain=pyo.Binary)
    model.hired = pyo.Var(technologies, periods, bounds=(0, None))
    model.fired = pyo.Var(technologies, periods, bounds=(0, None))

    def bought(j: int, t: int) -> Any:
        return model.owned[j, t] - (model.owned[j, t - 1] if t else plant.machines_now[j])

    def idle(j: int, t: int) -> Any:
        return model.owned[j, t] - sum(model.running[j, k, t] for k in shifts)

    def workers(j: int, t: int) -> Any:
        return (
            plant.crew[j] * sum(k * model.running[j, k, t] for k in shifts)
            if t >= 0
            else plant.workers_now[j]
        )

    def turnover_cost(j: int, t: int) -> Any:
        return work.hire_cost * model.hired[j, t] + work.fire_cost * model.fired[j, t]

    def within_hours(_: Any, j: int, k: int, t: int) -> Any:
        need = plant.demand[:, t] * plant.hours_per_unit[:, j] / plant.shift_hours[j]
        return (
            sum(need[i] * model.share[i, j, k, t] for i in np.flatnonzero(need).tolist())
            <= k * model.running[j, k, t]
        )

    model.meet_demand = pyo.Constraint(
        wanted,
        shifts,
        rule=lambda _, i, t, k: sum(model.share[i, j, k, t] for j in makers[i]) == model.works[k, t],
    )
    model.within_hours = pyo.Constraint(technologies, shifts, periods, rule=within_hours)
    model.output_needs_machine = pyo.Constraint(
        list(model.share), rule=lambda _, i, j, k, t: model.share[i, j, k, t] <= model.running[j, k, t]
    )
    model.no_resale = pyo.Constraint(technologies, periods, rule=lambda _, j, t: bought(j, t) >= 0)
    model.run_owned = pyo.Constraint(technologies, periods, rule=lambda _, j, t: idle(j, t) >= 0)
    model.one_pattern = pyo.Constraint(periods, rule=lambda _, t: sum(model.works[k, t] for k in shifts) == 1)
    model.run_on_pattern = pyo.Constraint(
        technologies,
        shifts,
        periods,
        rule=lambda _, j, k, t: model.running[j, k, t] <= most[j] * model.works[k, t],
    )
    model.staffing = pyo.Constraint(
        technologies,
        periods,
        rule=lambda _, j, t: model.hired[j, t] - model.fired[j, t] == workers(j, t) - workers(j, t - 1),
    )
    production = sum(
        plant.discount[t] * plant.unit_cost[i, j] * plant.demand[i, t] * share
        for (i, j, _, t), share in model.share.items()
    )
    model.cost = pyo.Objective(
        expr=production
        + sum(
            plant.discount[t]
            * (plant.capex[j] * (bought(j, t) + idle_share * idle(j, t)) + work.wage * workers(j, t))
            + turnover_cost(j, t)
            for j in technologies
            for t in periods
        )
    )
    return model


def start_from(model: Any, account: Account) -> None:
    plant, owned, hired = account.plant, account.owned, account.hired
    for (i, j, k, t), share in model.share.items():
        share.set_value(
            account.output[i, j, t] / plant.demand[i, t] * (account.shifts[t] == k), skip_validation=True
        )
    for (j, k, t), running in model.running.items():
        running.value = int(account.running[j, t] * (account.shifts[t] == k))
    for (k, t), works in model.works.items():
        works.value = int(account.shifts[t] == k)
    for at in model.owned:
        model.owned[at].set_value(int(owned[at]), skip_validation=True)
        model.hired[at].value, model.fired[at].value = max(hired[at], 0), max(-hired[at], 0)


def decisions_of(model: Any, plant: Plant) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The machines bought and running, and the shifts."""
    shape = len(plant.technologies), -1, len(plant.periods)
    owned, running = (
        np.array([each.value for each in var.values()], dtype=np.int64).reshape(shape)
        for var in (model.owned, model.running)
    )
    works = np.array([each.value for each in model.works.values()], dtype=np.int64).reshape(shape[1:])
    return (
        np.diff(owned[:, 0], prepend=plant.machines_now[:, None]),
        running.sum(axis=1),
        plant.shifts @ works,
    )
