"""What goes into a solve beside the study, and what comes out of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import polars as pl

Status = Literal["optimal", "feasible", "infeasible", "failed", "assessed"]
AcCheck = Literal["passed", "failed", "not_run"]


@dataclass(frozen=True)
class Kpi:
    """A named figure. In its unit, `currency` stands for the study's currency."""

    name: str
    value: float
    unit: str = ""


@dataclass(frozen=True)
class Bounds:
    """The best plan's objective and the proven bound, some seconds into a solve."""

    seconds: float
    objective: float | None
    bound: float | None


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    """The distance between objective and bound as a share of the objective, for either sense."""
    if objective is None or bound is None:
        return None
    return abs(objective - bound) / max(abs(objective), 1e-9)


def proven_status(objective: float, bound: float | None, gap_asked: float) -> Status:
    gap = relative_gap(objective, bound)
    # 1e-9 is the rounding between a solver's sum and ours, which matters only where a gap of 0 is asked.
    return "optimal" if gap is not None and gap <= gap_asked + 1e-9 else "feasible"


def _ignore(_: str | Bounds) -> None:
    """The default `report`, which discards the news."""


@dataclass(frozen=True)
class SolveContext:
    report: Callable[[str | Bounds], None] = _ignore
    """Tells the user of a new step, in a few words, or of new bounds."""
    threads: int = 1
    """Cores that the solve may use. The result does not depend on it."""
    start_plan: pl.DataFrame | None = None
    """An earlier plan, as a warm start. It is kept if it still fits the study and is within the gap."""
    memory: bytes | None = None
    """An earlier outcome's `memory`, perhaps from other inputs or another release. Only a hint."""


@dataclass(frozen=True)
class Outcome:
    """A solved or evaluated study. Without a plan, `summary` says why and `objective` is None."""

    status: Status
    summary: str
    """The decision, in a sentence or two."""
    objective: float | None = None
    bound: float | None = None
    plan: pl.DataFrame = field(default_factory=pl.DataFrame)
    kpis: tuple[Kpi, ...] = ()
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    """The kind's result tables by view name, apart from the plan. A table left out has no rows."""
    convergence: tuple[Bounds, ...] = ()
    notes: tuple[str, ...] = ()
    """What the reader must know before trusting the plan."""
    solve_seconds: float = 0.0
    memory: bytes | None = None
    """A warm start for a later solve of a similar study, such as Benders cuts. It may be lost."""
    ac_check: AcCheck | None = None
    """Whether the plan holds in an AC power flow. None for a kind that has no such check."""
    warnings: tuple[str, ...] = ()
    """Those of the `notes` that tell of a failed check or a missed aim of accuracy. They are shown first."""

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.bound)
