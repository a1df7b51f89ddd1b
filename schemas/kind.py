"""The interface of a study kind. Commands, flows, warehouse and reports use a kind only through it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Any, Generic

import polars as pl

from .errors import Fault, InputError
from .outcome import Outcome, SolveContext
from .page import Headline, Page, StoredRun
from .study import SettingsT, Study
from .tables import NetworkFile, Table, TableFile

COMMON_VIEWS = frozenset(
    {"runs", "latest_runs", "kpis", "convergence", "result_columns", "run_inputs", "run_libraries"}
    | {"run_loads", "run_notes", "run_timings", "history", "history_versions", "loads", "findings"}
    | {"meter_versions"}
)
"""The warehouse's own views, whose names no kind may give to a result table."""


def cannot_assess(kind: str) -> Fault:
    return Fault("kind", f"a study of the kind {kind} cannot be assessed", "Plan it with `nightplan run`")


@dataclass(frozen=True)
class Backtest:
    """A figure that runs measure. The dashboard sets it against the paths that the first one forecast."""

    title: str
    caption: str
    kpi: str
    """The figure of the year up to a run's as-of date."""
    view: str
    """It has a row for each `future`, with its `probability`, and each `year` after that date, from 1."""
    column: str
    """The view's forecast of the figure."""


class StudyKind(ABC, Generic[SettingsT]):
    """One sort of planning problem, such as the feeder: its inputs, its solver, its check and its report.

    Import the solver and the figures inside the methods that use them, so that `check` starts quickly.
    """

    name: str
    settings: type[SettingsT]
    objective_label: str
    objective_unit: str = "currency"
    plan_view: str
    """The entry of `result_tables` that holds the plan."""
    plan_table: type[Table]
    """The columns that `evaluate` reads: all or some of the plan view's."""
    result_tables: Mapping[str, type[Table]]
    """By view name. The warehouse adds `run_id`. Columns may be added later, but never removed."""
    headline_kpis: tuple[str, ...]
    """The few KPIs that summaries, sweeps and trends show."""
    assessment_views: Mapping[str, str] = MappingProxyType({})
    """For a kind that can assess: the entries of `result_tables` that join its JSON, by their key there."""
    added_plan_columns: tuple[str, ...] = ()
    """The plan's columns that earlier releases left empty. They are compared if both runs have them."""
    backtest: Backtest | None = None
    example_folder: Path | None = None
    """The folder with a `study.toml` that `init` copies. Nightplan's own kinds keep theirs in `examples/`."""

    def name_objective(self, settings: SettingsT) -> tuple[str, str]:
        """The objective's label and unit. Override this if they depend on the settings."""
        return self.objective_label, self.objective_unit

    @abstractmethod
    def input_files(self, settings: SettingsT) -> dict[str, TableFile | NetworkFile]:
        """The files to read, by the name that their table gets in `Study.tables`."""

    @abstractmethod
    def input_faults(self, study: Study[SettingsT]) -> list[Fault]:
        """All that is wrong between settings, tables and history. Each table is valid by itself.

        A table or series that could not be read is absent: check what can be checked without it.
        """

    def input_warnings(self, study: Study[SettingsT]) -> list[str]:
        """What `check` should say of a study without faults, such as the inputs that planning leaves out."""
        return []

    def preload(self) -> None:
        """Import what solving needs. The solver's process calls this while the study is still being read."""
        return None

    def make_scenarios(self, study: Study[SettingsT]) -> dict[str, pl.DataFrame]:
        """Tables made from the history, which join `Study.tables` before `solve` or `evaluate`."""
        return {}

    @abstractmethod
    def solve(self, study: Study[SettingsT], context: SolveContext) -> Outcome:
        """The best plan found within `solver.time_limit_s`."""

    @abstractmethod
    def evaluate(self, study: Study[SettingsT], plan: pl.DataFrame, context: SolveContext) -> Outcome:
        """Price a given plan. Raise `InputError` if it does not fit the study."""

    @abstractmethod
    def verify(self, study: Study[SettingsT], outcome: Outcome) -> list[str]:
        """Check a plan and its figures without the solver's model. Any objection fails the run."""

    @abstractmethod
    def page(self, run: StoredRun) -> Page:
        """The kind's part of the report. Its headlines also end the terminal's summary of a run."""

    def preload_page(self) -> None:
        """Import what `verify` and `page` need. A thread calls this while the solver works."""
        return None

    def headlines(self, run: StoredRun) -> list[Headline]:
        """Those of `page`. Override this if the rest of the page is slow to make."""
        return self.page(run).headlines

    def build_model(self, study: Study[SettingsT]) -> Any:
        """The whole problem as one Pyomo model, for a study whose scenarios are made."""
        problem = f"the kind {self.name} cannot be written as one optimisation model"
        raise InputError(Fault(f"study {study.settings.name!r}", problem, "Solve it with `nightplan run`"))

    def generate_example(self, directory: Path) -> None:
        """Write those files of the example that are computed. `init` has copied the others there."""
        return None

    def write_first_study(
        self,
        directory: Path,
        file: Path,
        named_as: str,
        tables: dict[str, pl.DataFrame],
        substation: str | None,
    ) -> list[str]:
        """Write a `study.toml` for a network file, whose tables are given and which the study calls
        `named_as`. Returns what the user must be told of it.
        """
        raise InputError(Fault("--network", f"the kind {self.name} has no network", "Use the kind feeder"))
