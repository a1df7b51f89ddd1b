"""The base of Nightplan's own kinds, whose packages have like modules with like names."""

from collections.abc import Mapping
from importlib import import_module
from types import ModuleType

import polars as pl

from ...schemas.errors import Fault
from ...schemas.kind import StudyKind
from ...schemas.outcome import Outcome, SolveContext
from ...schemas.page import Page, StoredRun
from ...schemas.study import SettingsT, Study
from ...schemas.tables import NetworkFile, Table, TableFile


class PackagedKind(StudyKind[SettingsT]):
    """Hands each job to a module beside the subclass, which is imported only when it is needed."""

    input_tables: Mapping[str, type[Table]]
    """The table of each key in the study's section `[tables]`."""

    def input_files(self, settings: SettingsT) -> dict[str, TableFile | NetworkFile]:
        return {
            name: TableFile(f"tables.{name}", path, self.input_tables[name], timezone=settings.timezone)
            for name, path in dict(settings)["tables"]
            if path is not None
        }

    def input_faults(self, study: Study[SettingsT]) -> list[Fault]:
        return list(self._module("faults").input_faults(study))

    def preload(self) -> None:
        self._module("planning")

    def solve(self, study: Study[SettingsT], context: SolveContext) -> Outcome:
        return self._module("planning").solve(study, context)

    def evaluate(self, study: Study[SettingsT], plan: pl.DataFrame, context: SolveContext) -> Outcome:
        return self._module("planning").evaluate(study, plan, context)

    def verify(self, study: Study[SettingsT], outcome: Outcome) -> list[str]:
        return list(self._module("verification").objections(study, outcome))

    def page(self, run: StoredRun) -> Page:
        return self._module("figures").page(run)

    def _module(self, name: str) -> ModuleType:
        return import_module(f"..{name}", type(self).__module__)
