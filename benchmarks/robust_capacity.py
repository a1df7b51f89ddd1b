"""Times robust capacity on random plants. Name cases, such as 10-5-10-0, to run only those."""

import numpy as np
from kind_runs import Aim, example, main, with_tables

from nightplan.models.kinds.robust_capacity.tables import Demand, Rates, Technologies
from nightplan.schemas.study import Study

CASES = {"example": Aim(0, 5), **{f"10-5-10-{seed}": Aim(0.001, 60) for seed in range(3)}}
"""The items, technologies and years, and the seed. Dearer machines are cheaper to run."""


def study_of(case: str) -> Study:
    if case == "example":
        return example("robust-capacity")
    items, technologies, years, seed = map(int, case.split("-"))
    draw = np.random.default_rng(seed).uniform
    demand = [
        (f"I{item}", year + 1, first * growth**year, first * growth**year * 0.03 * (year + 1))
        for item, (first, growth) in enumerate(draw((1e5, 1), (4e5, 1.3), (items, 2)))
        for year in range(years)
    ]
    machines = [
        (
            f"T{index}",
            25e3 + 75e3 * level,
            (1 - level / 2) * draw(0.9, 1.1),
            round(3 - 2 * level),
            draw(0.8, 0.98),
            0,
            0,
        )
        for index, level in enumerate(draw(size=technologies).tolist())
    ]
    rates = [
        (f"I{item}", f"T{index}", draw(100, 600), None)
        for item in range(items)
        for index in range(technologies)
        if index == item % technologies or draw() < 0.7
    ]
    return with_tables(
        example("robust-capacity", "solver.gap=0.001"),
        demand=Demand.frame(demand),
        technologies=Technologies.frame(machines),
        rates=Rates.frame(rates),
    )


if __name__ == "__main__":
    main(CASES, study_of, ["machines_bought"])
