"""The keys of a pallet-pool study."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from ....schemas.settings import Settings, SolverSettings, StudyPath
from ....schemas.study import StudySettings


def _one_message(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    try:
        return validate(value)
    except ValidationError:
        raise ValueError('must be a number from 0 to 1, "none" or "best"') from None


SafetyLevel = Annotated[
    Annotated[float, Field(ge=0, le=1)] | Literal["none", "best"], WrapValidator(_one_message)
]


class PoolFiles(Settings):
    flows: StudyPath
    pallet_types: StudyPath
    centres: StudyPath
    lanes: StudyPath


class Policy(Settings):
    safety_level: SafetyLevel = Field(
        default="none", description="Safety stock, from the opening stock (0) to the capacity (1)"
    )
    return_lag: int = Field(default=0, ge=0, le=1, description="With 1, only last period's stock can go back")


class Simulation(Settings):
    forecast_error: float | None = Field(
        default=None, ge=0, le=1e7, description="Standard deviation of a type's net demand in a period"
    )
    paths: int = Field(default=20_000, ge=1, le=1_000_000)
    seed: int = Field(default=0, ge=0)


class PoolSolver(SolverSettings):
    gap: float = Field(default=1e-6, ge=0, lt=1, description="Relative gap at which a plan is optimal")


class PoolSettings(StudySettings):
    tables: PoolFiles
    policy: Policy = Policy()
    simulation: Simulation = Simulation()
    solver: PoolSolver = PoolSolver()  # pyright: ignore[reportIncompatibleVariableOverride]
