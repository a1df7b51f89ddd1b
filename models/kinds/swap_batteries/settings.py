"""The keys of a swap-batteries study."""

from typing import Literal

from pydantic import Field

from ....schemas.settings import Settings, StudyPath
from ....schemas.study import StudySettings
from .tables import MAX_MINUTES, MAX_SPARES


class SwapFiles(Settings):
    stations: StudyPath | None = None
    swaps: StudyPath | None = Field(default=None, description="A log, which gives rates by the time of day")
    day_profile: StudyPath | None = Field(default=None, description="Rates by the time of day, without a log")


class Service(Settings):
    wait_minutes: float = Field(ge=0, le=MAX_MINUTES, description="The promised time from arrival to leaving")
    swap_minutes: float = Field(
        default=0, ge=0, le=MAX_MINUTES, description="The part of it that the swap takes"
    )
    min_station_fill_rate: float = Field(default=0, ge=0, lt=1, description="A floor for every station")

    @property
    def window_minutes(self) -> float:
        """How long a customer may wait for a full battery."""
        return self.wait_minutes - self.swap_minutes


class Charging(Settings):
    mean_minutes: float | None = Field(default=None, gt=0, le=MAX_MINUTES)
    deviation_minutes: float = Field(default=0, ge=0, le=MAX_MINUTES)
    use_logged: bool = Field(default=True, description="Take the log's charge times, if it has any")


class Goal(Settings):
    """The keys that are given decide the question."""

    spares: int | None = Field(
        default=None, ge=0, le=MAX_SPARES, description="To share out for the best service"
    )
    target_fill_rate: float | None = Field(default=None, ge=0, lt=1, description="For the fewest spares")
    battery_cost: float | None = Field(default=None, ge=0, le=1e12, description="For the least cost")
    late_penalty: float | None = Field(default=None, ge=0, le=1e12, description="For each late customer")
    battery_life_hours: float | None = Field(default=None, gt=0, le=1e7, description="In opening hours")

    @property
    def question(self) -> Literal["best_service", "fewest_spares", "least_cost"]:
        if self.spares is not None:
            return "best_service"
        return "least_cost" if self.target_fill_rate is None else "fewest_spares"


class SwapSettings(StudySettings):
    tables: SwapFiles
    service: Service
    charging: Charging = Charging()
    goal: Goal
