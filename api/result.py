"""The result of solving or evaluating a study, as a Python program sees it."""

from dataclasses import dataclass, field
from typing import Any, Self

import polars as pl

from ..schemas.kind import StudyKind
from ..schemas.outcome import AcCheck, Outcome, Status, relative_gap
from ..schemas.page import in_words
from ..schemas.study import Study


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result:
    """A plan with its figures. Without a plan, `objective` is None and `summary` says why."""

    study: str
    """The study's name."""
    kind: str
    status: Status
    """`optimal` is proven to be within `solver.gap` of the best plan; `feasible` is not."""
    summary: str
    """The decision, in a sentence or two."""
    objective: float | None
    objective_label: str
    objective_unit: str
    bound: float | None
    """No plan can have a better objective than this. None if no bound is proven."""
    notes: list[str]
    """What you should know before you trust the plan."""
    warnings: list[str]
    """Those of the notes that tell of a failed check or a missed aim of accuracy."""
    ac_check: AcCheck
    """Whether the plan holds in an AC power flow. It is `not_run` for a kind that has no such check."""
    kpis: dict[str, float]
    kpi_units: dict[str, str]
    plan: pl.DataFrame
    tables: dict[str, pl.DataFrame]
    """All of the kind's result tables, under the names of their views in the warehouse."""
    solve_seconds: float
    _memory: bytes | None = field(default=None)

    @property
    def gap(self) -> float | None:
        """The distance between objective and bound, as a share of the objective."""
        return relative_gap(self.objective, self.bound)

    @property
    def gap_money(self) -> float | None:
        """The distance between objective and bound, in `objective_unit`."""
        return None if self.objective is None or self.bound is None else abs(self.objective - self.bound)

    def __repr__(self) -> str:
        lines = [f"Result of {self.study!r}: {self.status}"]
        lines += [*(f"Warning: {warning}" for warning in self.warnings), self.summary]
        if self.objective is not None:
            proof = "" if self.gap is None else f", proven within {in_words(self.gap, 'share')} of the best"
            lines.append(f"{self.objective_label}: {in_words(self.objective, self.objective_unit)}{proof}")
        return "\n  ".join([*lines, *(f"Note: {note}" for note in self.notes if note not in self.warnings)])

    @classmethod
    def _from_outcome(cls, kind: StudyKind[Any], study: Study[Any], outcome: Outcome) -> Self:
        settings = study.settings
        label, unit = kind.name_objective(settings)
        tables = {view: table.frame() for view, table in kind.result_tables.items()} | outcome.tables
        if outcome.plan.width:
            tables[kind.plan_view] = outcome.plan
        return cls(
            study=settings.name,
            kind=kind.name,
            status=outcome.status,
            summary=outcome.summary,
            objective=outcome.objective,
            objective_label=label,
            objective_unit=unit.replace("currency", settings.currency),
            bound=outcome.bound,
            notes=list(dict.fromkeys((*outcome.warnings, *outcome.notes))),
            warnings=list(outcome.warnings),
            ac_check=outcome.ac_check or "not_run",
            kpis={kpi.name: float(kpi.value) for kpi in outcome.kpis},
            kpi_units={kpi.name: kpi.unit.replace("currency", settings.currency) for kpi in outcome.kpis},
            plan=tables[kind.plan_view],
            tables=tables,
            solve_seconds=outcome.solve_seconds,
            _memory=outcome.memory,
        )
