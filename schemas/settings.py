"""The settings that every study has. A study kind extends `StudySettings` with its own."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo


class Settings(BaseModel):
    """Frozen settings that reject unknown keys and numbers that are not finite."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def _beside_study(path: Path, info: ValidationInfo) -> Path:
    return (info.context or {}).get("directory", Path()) / path.expanduser()


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


StudyPath = Annotated[Path, AfterValidator(_beside_study)]
"""A path relative to the study file, whose folder is the validation context's `directory`."""

Label = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
"""An id. It is text, but a study may write `12` for `"12"`."""


class SolverSettings(Settings):
    gap: float = Field(default=0.001, ge=0, lt=1, description="Relative gap at which a plan is optimal")
    time_limit_s: float = Field(default=600, gt=0, description="After this, the best plan so far is stored")
