"""The keys of a robust-capacity study."""

from statistics import NormalDist
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ....schemas.settings import Settings, SolverSettings, StudyPath
from ....schemas.study import StudySettings

Money = Annotated[float, Field(ge=0, le=1e12)]


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, int) else value


class CapacityFiles(Settings):
    demand: StudyPath
    technologies: StudyPath
    rates: StudyPath


class Safety(Settings):
    factor: float | None = Field(
        default=None, ge=0, le=100, description="Standard deviations above the forecast"
    )
    confidence: float | None = Field(
        default=None, ge=0, lt=1, description="Two-sided; in place of the factor"
    )

    @property
    def deviations(self) -> float:
        return (
            (self.factor or 0) if self.confidence is None else NormalDist().inv_cdf((1 + self.confidence) / 2)
        )


class Work(Settings):
    shifts: Annotated[tuple[Annotated[int, Field(ge=1, le=6)], ...], BeforeValidator(_as_list)] = Field(
        default=(1, 2, 3), min_length=1, description="The numbers of shifts that a year may have"
    )
    hours_per_shift: float = Field(default=2080, ge=1, le=8784, description="In a year")
    wage: Money = Field(description="For a worker and year")
    hire_cost: Money = 0
    fire_cost: Money = 0


class Economics(Settings):
    discount_rate: float = Field(ge=0, le=1)
    idle_share: float = Field(default=0, ge=0, le=1, description="Of its capex, for a machine's idle year")


class CapacitySolver(SolverSettings):
    gap: float = Field(default=1e-7, ge=0, lt=1, description="Relative gap at which a plan is optimal")


class CapacitySettings(StudySettings):
    tables: CapacityFiles
    safety: Safety
    work: Work
    economics: Economics
    solver: CapacitySolver = CapacitySolver()  # pyright: ignore[reportIncompatibleVariableOverride]
