"""The keys of a fleet-charging study."""

from typing import Literal

from pydantic import Field, field_validator

from ....schemas.settings import Settings, StudyPath
from ....schemas.study import StudySettings


class FleetFiles(Settings):
    stops: StudyPath
    sites: StudyPath


class Vehicles(Settings):
    range_km: float = Field(default=300, gt=0, le=1e5, description="On a full battery")
    start_share: float = Field(default=0.5, ge=0, le=1, description="Of the range, when the log begins")
    end_share: float = Field(default=0, ge=0, le=1, description="The least that is left when the log ends")
    kwh_per_km: float = Field(default=0.2, gt=0, le=100, description="From the grid, with charging losses")


class Charging(Settings):
    km_per_minute: float = Field(default=5, ge=1e-3, le=1e4, description="Range that a point adds")
    plug_rule: Literal["slots", "stay"] = Field(
        default="slots",
        description="A scheduled vehicle holds its point for clock slots, or for a whole stop",
    )
    slot_minutes: int = Field(default=15, ge=1, le=1440)
    size_for: Literal["schedule", "first_come"] = Field(
        default="schedule", description="The operation under which no vehicle may run flat"
    )
    first_come_unplugs: Literal["when_full", "at_departure"] = Field(
        default="when_full", description="When a driver frees the point, first come, first served"
    )
    max_sites: int | None = Field(default=None, ge=0, description="The most sites with points")
    points_now: Literal["keep", "compare"] = Field(
        default="keep", description="The sites' points_now stay and cost nothing, or are only a baseline"
    )

    @field_validator("slot_minutes")
    @classmethod
    def _divides_a_day(cls, minutes: int) -> int:
        if 1440 % minutes:
            raise ValueError("must divide a day of 1,440 minutes, as 5, 10, 15, 30 and 60 do")
        return minutes


class FleetSettings(StudySettings):
    tables: FleetFiles
    vehicles: Vehicles = Vehicles()
    charging: Charging = Charging()

    @property
    def point_kw(self) -> float:
        return 60 * self.charging.km_per_minute * self.vehicles.kwh_per_km
