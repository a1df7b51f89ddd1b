"""The keys of an array-cables study."""

from typing import Annotated

from pydantic import Field

from ....schemas.settings import Label, Settings, SolverSettings, StudyPath
from ....schemas.study import StudySettings


class FarmSettings(Settings):
    nodes: StudyPath
    name: Label | None = Field(default=None, description="Use the rows with this in the column `farm`")
    max_feeders: int | None = Field(default=None, ge=1, le=10_000, description="At each substation")


class CableSettings(Settings):
    types: StudyPath | None = None
    prices: StudyPath | None = None
    set: Label | None = Field(default=None, description="Use the rows with this in the column `cable_set`")


class TurbineSettings(Settings):
    rating_mw: float = Field(gt=0, le=100)
    voltage_kv: float = Field(ge=0.1, le=1000, description="Of the cables, line to line")
    power_factor: float = Field(default=1, ge=0.1, le=1)
    hub_height_m: Annotated[float, Field(gt=0, le=1000)] | None = None
    shear_exponent: float = Field(default=1 / 7, ge=0, le=1)
    power_curve: StudyPath | None = None


class WindSettings(Settings):
    scenarios: StudyPath | None = None
    weibull_scale_ms: float | None = Field(default=None, ge=1, le=50, description="At the hub")
    weibull_shape: float = Field(default=2, ge=0.5, le=20)
    bins: int = Field(default=25, ge=1, le=1000)


class EconomicsSettings(Settings):
    energy_value_per_mwh: float | None = Field(
        default=None, ge=0, le=1e7, description="Present value of 1 MWh in every year of the farm's life"
    )


class CableSolverSettings(SolverSettings):
    """Good layouts lie within 0.01 % of each other, and large farms are never proven: hence the defaults."""

    gap: float = Field(default=0, ge=0, lt=1)
    time_limit_s: float = Field(default=60, gt=0)


class ArrayCablesSettings(StudySettings):
    farm: FarmSettings
    cables: CableSettings
    turbine: TurbineSettings | None = None
    wind: WindSettings = WindSettings()
    economics: EconomicsSettings = EconomicsSettings()
    solver: CableSolverSettings = CableSolverSettings()  # pyright: ignore[reportIncompatibleVariableOverride]

    @property
    def wind_sources(self) -> list[str]:
        """The keys that say how the wind blows."""
        keys = {"wind.scenarios": self.wind.scenarios, "wind.weibull_scale_ms": self.wind.weibull_scale_ms}
        return [*(key for key, value in keys.items() if value), *(f"history.{kind}" for kind in self.history)]
