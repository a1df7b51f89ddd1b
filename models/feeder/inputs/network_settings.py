"""The keys of a feeder study's `[network]`."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, ValidationInfo, model_validator

from ....schemas.limits import CIRCUIT_TIME_LIMIT_S
from ....schemas.settings import Label, Settings, StudyPath
from .ranges import Amount, Size, Voltage

DEFAULT_BAND_PU = (0.95, 1.05)
DEFAULT_SOURCE_VOLTAGE_PU = 1.0


class NetworkSettings(Settings):
    file: StudyPath | None = None
    buses: StudyPath | None = None
    branches: StudyPath | None = None
    base_kv: Size | None = None
    rating_mva: Size | None = None
    voltage_min_pu: Voltage | None = None
    voltage_max_pu: Voltage | None = None
    """Without a band, a network file's own holds, and else `DEFAULT_BAND_PU`."""
    taps: Literal["controlled", "fixed"] = "controlled"
    open: tuple[Label | tuple[Label, Label], ...] = ()
    """Branches to take out of service, each by its name in a network file or by its two buses."""
    balanced: bool = False
    """Take an unbalanced network as its balanced equivalent."""
    secondaries: Literal["lumped", "kept"] = "lumped"
    """Those of an OpenDSS circuit. Kept, their buses have limits and their transformers ratings."""
    model_buses: int = Field(default=250, ge=2)
    """A plan's model of an unbalanced network aims at no more buses than this."""
    allowed_folders: tuple[Path, ...] = ()
    """Where the files that an OpenDSS circuit names may lie, besides its own folder and the study's."""
    time_limit_s: float = Field(default=CIRCUIT_TIME_LIMIT_S, gt=0, le=86_400)
    """For OpenDSS to build the circuit."""
    max_generation_kw: Amount | None = None
    loss_model: Literal["adaptive", "uniform"] = "adaptive"
    loss_segments: int = Field(default=2, ge=1, le=200)
    _study_folder: Path | None = None

    @model_validator(mode="after")
    def _keep_study_folder(self, info: ValidationInfo) -> Self:
        if self.file is not None and isinstance(info.context, dict) and info.context.get("directory"):
            self._study_folder = Path(info.context["directory"])
        return self

    @property
    def readable_folders(self) -> tuple[Path, ...]:
        own = () if self._study_folder is None else (self._study_folder,)
        return (*own, *(Path(*own, each.expanduser()) for each in self.allowed_folders))
