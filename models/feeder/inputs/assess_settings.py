"""The keys of a feeder study's `[assess]`."""

from typing import Literal

from pydantic import Field

from ....schemas.settings import Label, Settings
from .profiles import FLAT
from .ranges import PowerFactor, Year


class AssessSettings(Settings):
    hosting_years: Literal["ends", "all", "none"] | tuple[Year, ...] = Field(
        default="ends", description="The years that get a hosting capacity. `ends` is the first and the last"
    )
    generation_profile: Label = Field(default=FLAT, description="flat, or the name of a wind or PV asset")
    generation_power_factor: PowerFactor = Field(default=1, description="Below 1, it absorbs reactive power")
    load_profile: Label = Field(default=FLAT, description="flat, demand, or the NAME of [profiles.NAME]")
    load_power_factor: PowerFactor = Field(default=1, description="Below 1, it draws reactive power")

    def years_with_hosting(self, horizon_years: int) -> list[int]:
        """Counted from 1."""
        if isinstance(self.hosting_years, tuple):
            return sorted(set(self.hosting_years))
        named = {"ends": {1, horizon_years}, "all": range(1, horizon_years + 1), "none": ()}
        return sorted(named[self.hosting_years])
