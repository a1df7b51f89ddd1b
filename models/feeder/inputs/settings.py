"""The keys of a feeder study."""

from typing import Annotated, Literal

from pydantic import Field

from ....schemas.limits import MAX_SCENARIOS, MAX_YEARS
from ....schemas.settings import Label, Settings, SolverSettings, StudyPath
from ....schemas.study import StudySettings

Growth = Annotated[float, Field(gt=-1, le=1)]
Share = Annotated[float, Field(ge=0, le=1)]
PowerFactor = Annotated[float, Field(ge=0.1, le=1)]
Amount = Annotated[float, Field(ge=0, le=1e15)]
Size = Annotated[float, Field(gt=0, le=1e9)]
Year = Annotated[int, Field(ge=1, le=1000)]
Voltage = Annotated[float, Field(ge=0.1, le=2)]


class NetworkSettings(Settings):
    file: StudyPath | None = None
    buses: StudyPath | None = None
    branches: StudyPath | None = None
    base_kv: Size | None = None
    rating_mva: Size | None = None
    voltage_min_pu: Voltage = 0.95
    voltage_max_pu: Voltage = 1.05
    max_generation_kw: Amount | None = None
    loss_model: Literal["adaptive", "uniform"] = "adaptive"
    loss_segments: int = Field(default=2, ge=1, le=200)


class SubstationSettings(Settings):
    bus: Label | None = None
    voltage_pu: Voltage = 1.0
    capacity_mva: Annotated[float, Field(ge=0, le=1e6)]
    power_factor: PowerFactor = 0.9
    co2_t_per_mwh: Amount = 0
    export_limit_kw: Amount = 0
    export_price_share: Share = 1


class HorizonSettings(Settings):
    years: int = Field(ge=1, le=MAX_YEARS)
    demand_growth: Growth = 0
    price_growth: Growth = 0
    co2_price_growth: Growth = 0


class EconomicsSettings(Settings):
    discount_rate: Share
    interest_rate: Share
    unserved_cost_per_mwh: Size
    co2_price_per_t: Amount = 0
    loss_surcharge: bool = False
    annuity_budget: Amount | None = None
    capex_budget: Amount | None = None
    yearly_capex_budget: Amount | None = None


class NewLoad(Settings):
    bus: Label
    p_kw: Size
    q_kvar: float = 0
    first_year: Year = 1
    growth: Growth = 0
    profile: Literal["demand", "flat"] = "demand"


class LoadSettings(Settings):
    growth_by_bus: dict[Label, Growth] = Field(default_factory=dict)
    new: tuple[NewLoad, ...] = ()


class PolicySettings(Settings):
    """Each is one figure for all years, or figures by the year from which they hold."""

    co2_cap_t: Amount | dict[Year, Amount] | None = None
    min_renewable_share: Share | dict[Year, Share] | None = None


class RiskSettings(Settings):
    cvar_level: float = Field(default=0.95, ge=0, lt=1)
    cvar_weight: Share = 0


class Existing(Settings):
    bus: Label | None = None
    units: int = Field(default=1, ge=1)
    last_year: Year | None = None


class Committed(Settings):
    bus: Label | None = None
    units: int = Field(default=1, ge=1)
    year: Year


class RuledOut(Settings):
    bus: Label | None = None
    first_year: Year = 1
    last_year: Year | None = None


class Asset(Settings):
    """What every asset type has. A `bus` left out is the only candidate, or in `ruled_out` all of them."""

    max_units: int = Field(ge=0, le=1_000_000)
    capex: Amount
    capex_growth: Growth = 0
    lifetime_years: Year
    subsidy: Share = 0
    existing: tuple[Existing, ...] = ()
    committed: tuple[Committed, ...] = ()
    ruled_out: tuple[RuledOut, ...] = ()


class SitedAsset(Asset):
    buses: tuple[Label, ...] | Literal["all"]


class Generator(SitedAsset):
    unit_kw: Size
    om_per_mwh: Amount = 0
    co2_t_per_mwh: Amount = 0
    power_factor: PowerFactor = 1


class Wind(Generator):
    type: Literal["wind"]
    hub_height_m: Size | None = None
    shear_exponent: Share = 1 / 7
    power_curve: StudyPath | None = None


class Pv(Generator):
    type: Literal["pv"]
    temperature_coefficient_per_k: float = Field(default=-0.004, ge=-0.02, le=0)
    system_losses: Share = 0.1


class Capacitor(SitedAsset):
    type: Literal["capacitor"]
    unit_kvar: Size
    om_per_mvarh: Amount = 0


class Transformer(Asset):
    type: Literal["transformer"]
    unit_kva: Size


class Battery(SitedAsset):
    type: Literal["battery"]
    unit_kw: Size
    unit_kwh: Size
    round_trip_efficiency: float = Field(default=0.88, gt=0, le=1)
    om_per_mwh: Amount = 0


class Reinforcement(SitedAsset):
    type: Literal["reinforcement"]
    impedance_share: float = Field(gt=0, le=1)
    rating_mva: Size
    max_units: int = Field(default=1, ge=0, le=1)


GridAsset = Capacitor | Transformer | Reinforcement
AnyAsset = Wind | Pv | Battery | GridAsset


def unit_size(asset: AnyAsset) -> tuple[float, str]:
    if isinstance(asset, Capacitor):
        return asset.unit_kvar, "kvar"
    if isinstance(asset, Transformer):
        return asset.unit_kva, "kVA"
    return (asset.rating_mva * 1000, "kVA") if isinstance(asset, Reinforcement) else (asset.unit_kw, "kW")


class ScenarioSettings(Settings):
    table: StudyPath | None = None
    method: Literal["joint", "staged"] = "joint"
    count: int = Field(default=216, ge=1, le=MAX_SCENARIOS)
    days: int = Field(default=12, ge=1, le=MAX_SCENARIOS // 24)
    blocks: int = Field(default=4, ge=1, le=100)
    demand_levels: int = Field(default=3, ge=1, le=100)
    wind_levels: int = Field(default=3, ge=1, le=100)
    pv_levels: int = Field(default=3, ge=1, le=100)


class ReplaySettings(Settings):
    years: Literal["sample", "all", "none"] = "sample"
    max_rounds: int = Field(default=3, ge=0, le=20)


class ValuationSettings(Settings):
    grid_only: bool = True
    stochastic: bool = False


class FeederSolverSettings(SolverSettings):
    method: Literal["decomposition", "extensive"] = "decomposition"


class FeederSettings(StudySettings):
    network: NetworkSettings
    substation: SubstationSettings
    horizon: HorizonSettings
    economics: EconomicsSettings
    assets: dict[str, Annotated[AnyAsset, Field(discriminator="type")]] = Field(default_factory=dict)
    loads: LoadSettings = LoadSettings()
    policy: PolicySettings = PolicySettings()
    risk: RiskSettings = RiskSettings()
    scenarios: ScenarioSettings = ScenarioSettings()
    replay: ReplaySettings = ReplaySettings()
    valuation: ValuationSettings = ValuationSettings()
    solver: FeederSolverSettings = FeederSolverSettings()  # pyright: ignore[reportIncompatibleVariableOverride]

    @property
    def generators(self) -> dict[str, Wind | Pv]:
        return {name: asset for name, asset in self.assets.items() if isinstance(asset, Wind | Pv)}

    @property
    def hours_per_period(self) -> int:
        """A battery ties the hours of a day together. Without one, each hour stands alone."""
        return 24 if any(isinstance(asset, Battery) for asset in self.assets.values()) else 1
