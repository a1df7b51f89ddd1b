"""What given machines can make: the cheapest output of each year, and a first plan that needs no search."""

import numpy as np
from scipy import sparse

from ...common.highs import Matrices, solve_matrices
from .problem import Account, Plant

SLACK_SHIFTS = 1e-6
"""The tolerance within which the MILP's solver keeps to the hours, in machine shifts."""


def cheapest_output(plant: Plant, machine_shifts: np.ndarray, period: int) -> np.ndarray | None:
    """By item and technology. None if the year's machines cannot make its demand."""
    demand = plant.demand[:, period, None]
    item, technology = np.nonzero(demand * plant.units_per_hour * machine_shifts)
    need, columns = (
        (demand * plant.hours_per_unit / plant.shift_hours)[item, technology],
        np.arange(len(item)),
    )
    entries = (
        np.append(np.ones(len(item)), need),
        (np.append(item, len(demand) + technology), np.tile(columns, 2)),
    )
    is_wanted, output = 1.0 * (demand[:, 0] > 0), np.zeros_like(plant.unit_cost)
    for slack in (0, SLACK_SHIFTS):
        problem = Matrices(
            cost=(demand * plant.unit_cost)[item, technology],
            offset=0,
            matrix=sparse.csr_array(entries, shape=(len(demand) + len(machine_shifts), len(item))),
            row_lower=np.append(is_wanted, np.zeros(len(machine_shifts))),
            row_upper=np.append(is_wanted, machine_shifts + slack),
            lower=np.zeros(len(item)),
            upper=np.ones(len(item)),
            integer=np.zeros(len(item), dtype=bool),
        )
        if (shares := solve_matrices(problem).values) is not None:
            output[item, technology] = np.maximum(shares, 0)
            return output * demand
    return None


def operate(plant: Plant, bought: np.ndarray, running: np.ndarray, shifts: np.ndarray) -> Account | list[int]:
    """The plan's account, or the periods in which it falls short."""
    outputs = [cheapest_output(plant, running[:, t] * count, t) for t, count in enumerate(shifts)]
    if short := [period for period, output in zip(plant.periods, outputs, strict=True) if output is None]:
        return short
    return Account(
        plant, bought, running, shifts, np.stack([each for each in outputs if each is not None], axis=2)
    )


def first_plan(plant: Plant) -> Account:
    """The most shifts, with each item on the technology that is cheapest when its machines are kept busy."""
    shifts = plant.shifts[-1]
    yearly_cost = plant.capex / plant.discount.sum() + plant.settings.work.wage * plant.crew * shifts
    cost = plant.unit_cost + plant.hours_per_unit * yearly_cost / (plant.shift_hours * shifts)
    chosen = np.where(plant.units_per_hour > 0, cost, np.inf).argmin(axis=1)
    output = np.eye(len(plant.technologies))[chosen][:, :, None] * plant.demand[:, None, :]
    hours = np.einsum("ij,ijt->jt", plant.hours_per_unit, output)
    running = np.ceil(hours / (plant.shift_hours[:, None] * shifts)).astype(np.int64)
    owned = np.maximum.accumulate(np.column_stack([plant.machines_now, running]), axis=1)
    account = operate(plant, np.diff(owned), running, np.full(len(plant.periods), shifts))
    assert isinstance(account, Account)
    return account
