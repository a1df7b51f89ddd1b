"""The keys of a feeder study's `[network]`."""

from typing import Literal

from pydantic import Field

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
    max_generation_kw: Amount | None = None
    loss_model: Literal["adaptive", "uniform"] = "adaptive"
    loss_segments: int = Field(default=2, ge=1, le=200)
