"""Solves and checks the cases of a study kind's benchmark, and prints a table row for each."""

import sys
import time
from collections.abc import Callable
from dataclasses import replace

import polars as pl
from studies import ROOT, load_study

from nightplan.models.registry import find_kind
from nightplan.schemas.outcome import Bounds, SolveContext, relative_gap
from nightplan.schemas.page import in_words
from nightplan.schemas.study import Study


def example(kind: str, *overrides: str) -> Study:
    return load_study(ROOT / "examples" / kind / "study.toml", overrides)


def with_tables(study: Study, **tables: pl.DataFrame) -> Study:
    return replace(study, tables=study.tables | tables)


def main(cases: list[str], study_of: Callable[[str], Study], kpis: list[str], target_gap: float) -> None:
    """The command line names cases, and may change settings by KEY=VALUE in the section `solver`."""
    solver = {key: float(value) for key, _, value in (each.partition("=") for each in sys.argv[1:]) if value}
    first = study_of(cases[0])
    find_kind(first.settings.kind).solve(first, SolveContext())  # Imports and compiling are not timed.
    titles = [
        "case",
        "objective",
        "bound",
        "gap",
        *kpis,
        f"CPU s to {in_words(target_gap, 'share')}",
        "CPU s",
        "s",
    ]
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    for case in [each for each in sys.argv[1:] if "=" not in each] or cases:
        study = study_of(case)
        settings = study.settings.model_copy(
            update={"solver": study.settings.solver.model_copy(update=solver)}
        )
        print(
            f"| {' | '.join([case, *_run(replace(study, settings=settings), kpis, target_gap)])} |",
            flush=True,
        )


def _run(study: Study, kpis: list[str], target_gap: float) -> list[str]:
    kind, began_s, reached_s = find_kind(study.settings.kind), time.process_time(), []

    def listen(news: str | Bounds) -> None:
        gap = relative_gap(news.objective, news.bound) if isinstance(news, Bounds) else None
        if gap is not None and gap <= target_gap + 1e-9:
            reached_s.append(time.process_time() - began_s)

    outcome = kind.solve(study, SolveContext(report=listen))
    cpu_s = time.process_time() - began_s
    listen(Bounds(0, outcome.objective, outcome.bound))
    if outcome.objective is None:
        return [outcome.summary]
    if objections := kind.verify(study, outcome):
        sys.exit("\n".join(objections))
    figures = {kpi.name: kpi.value for kpi in outcome.kpis}
    return [
        *(f"{figure:,.4f}".rstrip("0").rstrip(".") for figure in (outcome.objective, outcome.bound)),
        f"{100 * (outcome.gap or 0):.2f} %",
        *(in_words(figures[name]) if name in figures else "" for name in kpis),
        f"{reached_s[0]:.1f}" if reached_s else "not reached",
        f"{cpu_s:.1f}",
        f"{outcome.solve_seconds:.1f}",
    ]
