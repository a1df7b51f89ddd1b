"""Times plate cutting on the example and on random orders. Name cases, such as 60-12-0, to run only those."""

import numpy as np
from kind_runs import Aim, example, main, with_tables

from nightplan.models.kinds.plate_cutting.tables import Items, Slabs
from nightplan.schemas.study import Study

CASES = {
    **dict.fromkeys(["example", "12-3-0", "12-12-0"], Aim(0, 10)),
    **dict.fromkeys(["60-12-0", "60-12-1", "60-12-2"], Aim(0.03, 30)),
    "300-60-0": None,
}
"""The items, the slabs and the seed. Items have sides of 30 to 150 mm, and slabs of 150 to 500 mm."""


def study_of(case: str) -> Study:
    if case == "example":
        return example("plate-cutting")
    items, slabs, seed = map(int, case.split("-"))
    draw = np.random.default_rng(seed).integers
    return with_tables(
        example("plate-cutting", f"solver.time_limit_s={10 if items <= 12 else 30}"),
        items=Items.frame([(f"I{index}", *draw(30, 151, 2).tolist(), 45, None, 1) for index in range(items)]),
        slabs=Slabs.frame(
            [(f"S{index}", *draw(150, 501, 2).tolist(), 45, None, None, None, 1) for index in range(slabs)]
        ),
    )


if __name__ == "__main__":
    main(CASES, study_of, ["no_turning_cost", "first_fit_cost"])
