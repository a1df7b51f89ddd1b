"""Solves and checks the cases of a study kind's benchmark, and prints a table row for each."""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import polars as pl
from studies import ROOT, load_study

from nightplan.models.registry import find_kind
from nightplan.schemas.outcome import Outcome, SolveContext, relative_gap
from nightplan.schemas.page import in_words
from nightplan.schemas.study import Study


def example(kind: str, *overrides: str) -> Study:
    return load_study(ROOT / "examples" / kind / "study.toml", overrides)


def with_tables(study: Study, **tables: pl.DataFrame) -> Study:
    return replace(study, tables=study.tables | tables)


class Aim(NamedTuple):
    """A proven gap, and the seconds in which to reach it."""

    gap: float
    seconds: float

    def __str__(self) -> str:
        return f"{f'{100 * self.gap:g} %' if self.gap else 'proven'} in {self.seconds:g} s"


def solve_checked(study: Study, context: SolveContext | None = None) -> tuple[Outcome, float]:
    """The outcome and its CPU seconds. It ends the program if the independent check objects."""
    kind = find_kind(study.settings.kind)
    kind.preload()
    began_s = time.process_time()
    outcome = kind.solve(study, context or SolveContext())
    cpu_s = time.process_time() - began_s
    if outcome.objective is not None and (objections := kind.verify(study, outcome)):
        sys.exit("\n".join(objections))
    return outcome, cpu_s


def kpis_of(outcome: Outcome) -> dict[str, float]:
    return {kpi.name: kpi.value for kpi in outcome.kpis}


def main(cases: dict[str, Aim | None], study_of: Callable[[str], Study], kpis: list[str]) -> None:
    """The command line names cases, and may change settings by KEY=VALUE in the section `solver`."""
    solver = {key: float(value) for key, _, value in (each.partition("=") for each in sys.argv[1:]) if value}
    solve_checked(study_of(next(iter(cases))))  # Imports and compiling are not timed.
    titles = ["case", "objective", "bound", "gap", *kpis, "s", "CPU s", "aim", "reached"]
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    for case in [each for each in sys.argv[1:] if "=" not in each] or cases:
        study = study_of(case)
        settings = study.settings.model_copy(
            update={"solver": study.settings.solver.model_copy(update=solver)}
        )
        cells = _run(replace(study, settings=settings), kpis, cases.get(case))
        print(f"| {' | '.join([case, *cells])} |", flush=True)


def _run(study: Study, kpis: list[str], aim: Aim | None) -> list[str]:
    outcome, cpu_s = solve_checked(study)
    if outcome.objective is None:
        return [outcome.summary]
    figures = kpis_of(outcome)
    return [
        *(
            "" if each is None else f"{each:,.4f}".rstrip("0").rstrip(".")
            for each in (outcome.objective, outcome.bound)
        ),
        "" if outcome.gap is None else f"{100 * outcome.gap:.2f} %",
        *(in_words(figures[name]) if name in figures else "" for name in kpis),
        f"{outcome.solve_seconds:.1f}",
        f"{cpu_s:.1f}",
        *(("", "") if aim is None else (str(aim), _verdict(outcome, aim))),
    ]


def _verdict(outcome: Outcome, aim: Aim) -> str:
    for step in outcome.convergence:
        gap = relative_gap(step.objective, step.bound)
        if gap is not None and gap <= aim.gap + 1e-7:
            return f"after {step.seconds:.1f} s" + ": MISSED" * (step.seconds > aim.seconds)
    return "MISSED"
