"""A study: its common settings, and the inputs that a study kind plans from."""

from dataclasses import dataclass, field
from datetime import date
from typing import Generic, TypeVar

import polars as pl
from pydantic import Field

from .history import PROFILE_KEY, HistoryKind, HistorySource, ProfileSource, Series
from .settings import Label, Settings, SolverSettings

ASSESSMENT_SUFFIX = " (assessment)"
"""Where a study's assessments are listed apart from its plans, this follows its name."""


class DataSettings(Settings):
    """Which history a run uses, and how complete it must be."""

    window_days: int | None = Field(
        default=None, ge=1, description="Use only this much before the as-of date"
    )
    max_age_days: float | None = Field(
        default=None, gt=0, description="Older history is stale: the run fails"
    )
    min_coverage: float = Field(
        default=0.95, gt=0, le=1, description="Share of a year's hours that is needed"
    )
    max_gap_hours: int = Field(default=3, ge=0, le=168, description="Gaps up to this long are filled")


class StudySettings(Settings):
    name: str = Field(min_length=1, max_length=200)
    kind: str
    currency: str = Field(default="EUR", min_length=1)
    timezone: str | None = Field(default=None, description="Local time; also for stamps that name no zone")
    history: dict[HistoryKind, HistorySource] = Field(default_factory=dict)
    profiles: dict[Label, ProfileSource] = Field(default_factory=dict)
    data: DataSettings = DataSettings()
    solver: SolverSettings = SolverSettings()

    @property
    def is_assessment(self) -> bool:
        """Whether a run only assesses what stands, and so has no plan. Its status is then `assessed`."""
        return False

    @property
    def night_name(self) -> str:
        """Its nights are scheduled and watched under this name, so that an assessment hides no missed
        plan.
        """
        return self.name + ASSESSMENT_SUFFIX * self.is_assessment

    @property
    def history_sources(self) -> dict[str, HistorySource]:
        """Every series that the study names, by its key in `Study.history`."""
        return {**self.history, **{PROFILE_KEY + name: each for name, each in self.profiles.items()}}


SettingsT = TypeVar("SettingsT", bound=StudySettings)


@dataclass(frozen=True, repr=False)
class Study(Generic[SettingsT]):
    """All that a run plans from. It holds no open file, so it can travel to another machine."""

    settings: SettingsT
    tables: dict[str, pl.DataFrame]
    """The input tables by name, and those that `StudyKind.make_scenarios` added."""
    history: dict[str, Series] = field(default_factory=dict)
    """Cut to the as-of date and window, with prices in the study's currency."""
    files: dict[str, str] = field(default_factory=dict)
    """The file of each table, for messages. The file of a plan to evaluate has the key `plan`."""
    as_of: date | None = None
    warnings: tuple[str, ...] = ()
    """What is odd about the inputs, such as the history's gaps, or what is left out of a network."""

    def __repr__(self) -> str:
        dated = f", as of {self.as_of}" if self.as_of else ""
        tables = ", ".join(f"{name} ({table.height:,} rows)" for name, table in self.tables.items())
        history = ", ".join(f"{kind} ({each.hours.height:,} h)" for kind, each in self.history.items())
        lines = [f"Study {self.settings.name!r} of kind {self.settings.kind}{dated}"]
        lines += [f"{title}: {text}" for title, text in (("Tables", tables), ("History", history)) if text]
        return "\n  ".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def place(self, table: str, row: int | None = None) -> str:
        """Where a fault is, for its message."""
        file = self.files.get(table, table)
        return file if row is None else f"{file}, row {row}"
