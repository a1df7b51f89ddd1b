"""Solves each grade of a cutting study, or prices a given plan."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from ....schemas.errors import refuse
from ....schemas.outcome import Kpi, Outcome, SolveContext, proven_status
from ....schemas.study import Study
from ...common.compiling import announce_compiling
from ...common.progress import Progress
from ...common.words import listed
from .exact import solve_exactly
from .faults import plan_faults
from .problem import Grade, Layout, grades_of
from .relaxation import relax
from .results import account_of, outcome_of, plan_of
from .search import Annealing, first_fit
from .settings import PlateSettings

BASELINE_TIME_SHARE = 0.2
BASELINE_RUNS = 2
"""Of annealing, for the layout in which no block turns."""
HURRIED = (
    "The time limit hurried the search, so another run may find another layout. Raise solver.time_limit_s or "
    "lower search.runs to make it repeatable."
)


@dataclass(frozen=True)
class Found:
    layout: Layout | None
    bound: float | None = None
    is_exact: bool = False
    """The layout is optimal, or there is proven to be none."""
    is_hurried: bool = False


def solve(study: Study[PlateSettings], context: SolveContext) -> Outcome:
    grades = grades_of(study)
    if misfits := [
        each.items[block] for each in grades for block in np.flatnonzero(~each.arrays.fits.any(axis=(1, 2)))
    ]:
        return Outcome("infeasible", f"No slab can give {listed(dict.fromkeys(misfits))}.")
    with announce_compiling(context.report):
        _compile(grades)
    progress, found, unturned = Progress(study.settings.solver, context), [], []
    start = progress.priced_start(partial(_price, study))
    for index, grade in enumerate(grades):
        context.report("Laying out the blocks" + (f" of grade {grade.name}" if grade.name else ""))
        seconds = progress.remaining_s * len(grade.items) / sum(len(each.items) for each in grades[index:])
        deadline_s, straight = progress.seconds + seconds, grade.without_turning()
        is_choice = grade.arrays.fits[:, :, 1].any() and straight.arrays.fits.any(axis=(1, 2)).all()
        plain = Found(None)
        if is_choice:
            early_s = progress.seconds + BASELINE_TIME_SHARE * seconds
            plain = _solve_grade(study, straight, BASELINE_RUNS, progress, early_s, None, is_whole=False)
        runs, is_whole = study.settings.search.runs, len(grades) == 1
        found.append(_solve_grade(study, grade, runs, progress, deadline_s, plain.layout, is_whole=is_whole))
        layout = found[-1].layout
        if layout is None:
            return progress.finish(_without_layout(grade, found[-1].is_exact), None, start)
        unturned.append(plain.layout if grade.arrays.fits[:, :, 1].any() else layout)
    outcome = outcome_of(study, plan_of(grades, [each.layout for each in found]))
    bounds = [
        _cost(study, [grade], [each.layout]) if each.is_exact else each.bound
        for grade, each in zip(grades, found, strict=True)
    ]
    bound = None if None in bounds else sum(filter(None, bounds))
    outcome = _with_baselines(study, grades, progress.finish(outcome, bound, start), unturned)
    return replace(outcome, notes=outcome.notes + (HURRIED,) * any(each.is_hurried for each in found))


def evaluate(study: Study[PlateSettings], plan: pl.DataFrame, context: SolveContext) -> Outcome:
    progress, grades = Progress(study.settings.solver, context), grades_of(study)
    return _with_baselines(study, grades, progress.finish(_price(study, plan), None), [None])


def _price(study: Study[PlateSettings], plan: pl.DataFrame) -> Outcome:
    refuse(plan_faults(study, plan))
    return outcome_of(study, plan)


def _compile(grades: list[Grade]) -> None:
    """The first run after installing compiles for some seconds, which a short time limit should not lose."""
    arrays = grades[0].arrays
    arrays = arrays._replace(items=arrays.items[:1], fits=arrays.fits[:1])
    one_block = replace(grades[0], items=grades[0].items[:1], arrays=arrays)
    solve_exactly(one_block, lambda: True)
    Annealing(one_block, 0)


def _solve_grade(
    study: Study[PlateSettings],
    grade: Grade,
    runs: int,
    progress: Progress,
    deadline_s: float,
    known: Layout | None,
    *,
    is_whole: bool,
) -> Found:
    """`known` is a layout to beat. Bounds are recorded only if the grade `is_whole` study."""

    def left_s() -> float:
        return deadline_s - progress.seconds

    # If the recursion is too slow, annealing should still have a third of the time.
    reserve_s = left_s() / 3
    if (solved := solve_exactly(grade, lambda: left_s() > reserve_s)) is not None:
        return Found(solved.layout, is_exact=True)
    relaxed = relax(grade, max(left_s() / 5, 0.5))
    if relaxed.infeasible:
        return Found(None, is_exact=True)
    annealing, is_calm = Annealing(grade, study.settings.search.seed), True
    if known is not None:
        annealing.offer(known)
    for run in range(runs):
        if annealing.best is not None:
            if is_whole:
                progress.record(annealing.cost, relaxed.bound)
            if proven_status(annealing.cost, relaxed.bound, max(progress.solver.gap, 1e-8)) == "optimal":
                break
        began_s, seconds = progress.seconds, max(left_s(), 1e-9)
        if not annealing.run(run % 2 == 1, lambda at=began_s, of=seconds: (progress.seconds - at) / of):
            is_calm = False
            break
    return Found(annealing.best, relaxed.bound, is_hurried=not is_calm)


def _without_layout(grade: Grade, is_proven: bool) -> Outcome:
    which = f" of grade {grade.name!r}" if grade.name else ""
    if is_proven:
        return Outcome("infeasible", f"The slabs{which} cannot hold all the blocks.")
    cure = "Add a slab, or raise search.runs and solver.time_limit_s."
    return Outcome("failed", f"No layout was found in which the slabs{which} hold all the blocks. {cure}")


def _cost(study: Study[PlateSettings], grades: list[Grade], layouts: list[Layout | None]) -> float:
    return account_of(study, plan_of(grades, layouts)).cost


def _with_baselines(
    study: Study[PlateSettings], grades: list[Grade], outcome: Outcome, unturned: list[Layout | None]
) -> Outcome:
    """A baseline is left out if it has no layout for some grade."""
    by_rule = [layout if is_complete else None for layout, is_complete in map(first_fit, grades)]
    kpis = list(outcome.kpis)
    for name, layouts in (("first_fit", by_rule), ("no_turning", unturned)):
        if all(layout is not None for layout in layouts):
            cost = _cost(study, grades, layouts)
            kpis.append(Kpi(f"{name}_cost", cost, "currency"))
            kpis.append(Kpi(f"saving_vs_{name}", round(cost - (outcome.objective or 0), 9), "currency"))
    return replace(outcome, kpis=tuple(kpis))
