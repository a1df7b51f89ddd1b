"""Objections that the independent checks of several study kinds share."""

import math
from collections.abc import Mapping

from ...schemas.outcome import Outcome


def mismatch(what: str, stated: float | None, recomputed: float) -> list[str]:
    """An objection, unless the two figures agree but for rounding."""
    if stated is not None and math.isclose(stated, recomputed, rel_tol=1e-9, abs_tol=1e-6):
        return []
    return [f"{what} is given as {stated}, but comes to {recomputed}"]


def objective_objections(outcome: Outcome, recomputed: float, *, maximise: bool = False) -> list[str]:
    """The objective must be the recomputed one, and no plan can beat a true bound."""
    objections = mismatch("The objective", outcome.objective, recomputed)
    if outcome.bound is not None:
        excess = recomputed - outcome.bound if maximise else outcome.bound - recomputed
        if excess > 1e-6 * max(abs(recomputed), 1):
            objections.append(f"The plan, at {recomputed}, beats the bound of {outcome.bound}")
    return objections


def kpi_objections(outcome: Outcome, recomputed: Mapping[str, float]) -> list[str]:
    """Each of these KPIs must be the recomputed one."""
    stated = {kpi.name: kpi.value for kpi in outcome.kpis}
    return [each for name, value in recomputed.items() for each in mismatch(name, stated.get(name), value)]
