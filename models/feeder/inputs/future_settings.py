"""The keys of a feeder study's `[futures.NAME]`."""

from pydantic import Field

from ....schemas.settings import Label, Settings
from .load_settings import NewLoad
from .ranges import Growth, Year


class NewPlant(Settings):
    """Units of one of the study's assets that customers connect at their own cost."""

    asset: Label
    bus: Label
    units: int = Field(default=1, ge=1)
    first_year: Year = 1


class Future(Settings):
    """From `first_year` on, it is known to have come. A rate that is left out stays that of its parent.

    The `first_year` of a new load or plant is by default the future's own.
    """

    first_year: Year
    probability: float = Field(gt=0, le=1, description="Given its parent")
    parent: Label | None = None
    demand_growth: Growth | None = None
    price_growth: Growth | None = None
    co2_price_growth: Growth | None = None
    capex_growth: Growth | dict[Label, Growth] | None = Field(
        default=None, description="For all assets, or by name"
    )
    new_loads: tuple[NewLoad, ...] = ()
    new_plant: tuple[NewPlant, ...] = ()

    def capex_rate(self, asset: str) -> float | None:
        return self.capex_growth.get(asset) if isinstance(self.capex_growth, dict) else self.capex_growth
