"""Pricing a layout that the user brings."""

import polars as pl

from ....schemas.errors import Fault, refuse
from ....schemas.outcome import Outcome
from ....schemas.tables import SOURCE_ROW
from .inputs import CableStudy, cable_rows
from .results import Design


def evaluate(study: CableStudy, plan: pl.DataFrame) -> Outcome:
    design, rows = Design.of(study), plan[SOURCE_ROW]
    refuse(
        Fault(study.place("plan", None if row is None else rows[row]), problem, cure)
        for row, problem, cure in design.breaches(plan)
    )
    # A price list that names no types has none to choose from: the names in a plan are only labels.
    named = cable_rows(study)["cable_type"].count()
    types = dict(plan.select("from_node", "cable_type").drop_nulls().rows()) if named else {}
    cables = design.cables(design.layout(plan), types=types)
    names = ", ".join(design.offered["cable_type"].unique(maintain_order=True))
    unpriced = plan.join(cables, on="from_node", how="anti", maintain_order="left")
    refuse(
        Fault(
            study.place("plan", row),
            f"no cable of the type {name!r} can carry the turbines behind {turbine!r}",
            f"Use one of {names} that is large enough, or leave cable_type empty",
        )
        for turbine, name, row in unpriced.select("from_node", "cable_type", SOURCE_ROW).rows()
    )
    return design.outcome(cables)
