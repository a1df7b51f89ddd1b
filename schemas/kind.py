"""The interface of a study kind. Nothing generic knows more of a kind than this."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Generic

import polars as pl

from .errors import Fault
from .outcome import Outcome, SolveContext
from .page import Page, StoredRun
from .study import SettingsT, Study
from .tables import NetworkFile, Table, TableFile


class StudyKind(ABC, Generic[SettingsT]):
    """Importing a kind is quick: it imports its solver and figures inside the methods that use them."""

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

    def name_objective(self, settings: SettingsT) -> tuple[str, str]:
        """Its label and unit, for a kind in which they depend on the settings."""
        return self.objective_label, self.objective_unit

    @abstractmethod
    def input_files(self, settings: SettingsT) -> dict[str, TableFile | NetworkFile]:
        """The files to read, by the name that their table gets in `Study.tables`."""

    @abstractmethod
    def input_faults(self, study: Study[SettingsT]) -> list[Fault]:
        """All that is wrong between settings, tables and history. Each table is valid by itself.

        A table or series that could not be read is absent: check what can be checked without it.
        """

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
        """The kind's part of the report."""

    def generate_example(self, directory: Path) -> None:
        """Write those files of the example that are computed. `init` has copied `examples/NAME` there."""
        return None
