"""The settings of a rack consolidation study."""

from typing import Literal

from pydantic import Field

from ....schemas.settings import Settings, StudyPath
from ....schemas.study import StudySettings

DAY_S = 86_400


class RackFiles(Settings):
    cells: StudyPath = Field(description="The table of cells with their places and fills")


class Goal(Settings):
    problem: Literal["C2", "C3", "GQ", "GT"] = Field(
        description="C2, C3: the most cells, at two or three loads a cell. GQ: `cells_to_free` in the least"
        " time. GT: the most cells within `time_budget_s`"
    )
    cells_to_free: int | None = Field(default=None, ge=0, description="For GQ: how many cells are needed")
    time_budget_s: float | None = Field(default=None, ge=0, description="For GT: the forklift time at hand")

    @property
    def loads_per_cell(self) -> int:
        return 3 if self.problem == "C3" else 2


class Forklift(Settings):
    column_s: float = Field(default=18, ge=0, le=DAY_S, description="To travel past one column")
    level_s: float = Field(default=36, ge=0, le=DAY_S, description="To lift or lower by one level")
    restack_s: float = Field(default=239, ge=0, le=DAY_S, description="To restack a full load")
    handling_s: float = Field(default=10, ge=0, le=DAY_S, description="For one pick-up or set-down")


class RackSettings(StudySettings):
    tables: RackFiles
    goal: Goal
    forklift: Forklift = Forklift()
