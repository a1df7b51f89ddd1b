"""The keys of a feeder study."""

from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, model_validator

from ....schemas.limits import MAX_YEARS
from ....schemas.settings import Label, Settings, SolverSettings
from ....schemas.study import StudySettings
from ..assets.base import Asset
from ..assets.generator import Generator
from ..assets.registry import asset_types
from .assess_settings import AssessSettings
from .future_settings import Future
from .load_settings import (
    ExistingPlantSettings,
    FeederDataSettings,
    LoadSettings,
    NewLoad,
    ScenarioSettings,
    SiteSettings,
)
from .network_settings import DEFAULT_BAND_PU, DEFAULT_SOURCE_VOLTAGE_PU, NetworkSettings
from .ranges import Amount, Growth, PowerFactor, Share, Size, Voltage, Year

if TYPE_CHECKING:
    AnyAsset = Asset
else:
    AnyAsset = Annotated[reduce(or_, asset_types().values()), Field(discriminator="type")]


PUBLISHED_POWER_FACTOR = 0.9


class SubstationSettings(Settings):
    """With a network file, what is left out here comes from the file."""

    bus: Label | None = None
    voltage_pu: Voltage | None = None
    capacity_mva: Annotated[float, Field(ge=0, le=1e6)] | None = None
    largest_transformer_mva: Size | None = None
    power_factor: PowerFactor | None = None
    reactive_limit_mvar: Amount | None = None
    excess_reactive_cost_per_mvarh: Size | None = None
    co2_t_per_mwh: Amount = 0
    export_limit_kw: Amount | None = None
    export_price_share: Share = 1


class HorizonSettings(Settings):
    years: int = Field(ge=1, le=MAX_YEARS)
    demand_growth: Growth = 0
    price_growth: Growth = 0
    co2_price_growth: Growth = 0


class EconomicsSettings(Settings):
    viewpoint: Literal["system", "operator"] = "system"
    discount_rate: Share
    interest_rate: Share
    unserved_cost_per_mwh: Size
    co2_price_per_t: Amount = 0
    loss_surcharge: bool = False
    annuity_budget: Amount | None = None
    capex_budget: Amount | None = None
    yearly_capex_budget: Amount | None = None
    price_per_mwh: Annotated[float, Field(ge=-1e15, le=1e15)] | None = None
    curtailment_cost_per_mwh: Amount | None = None

    @property
    def pays_for_curtailment(self) -> bool:
        """The operator does by default, at the hour's price. It would otherwise curtail to save losses."""
        cost = self.curtailment_cost_per_mwh
        return self.viewpoint == "operator" if cost is None else cost > 0


class PolicySettings(Settings):
    """A cap or share is one figure for all years, or figures by the year from which they hold."""

    serve_all_load: bool = False
    firm_capacity: bool = False
    co2_cap_t: Amount | dict[Year, Amount] | None = None
    min_renewable_share: Share | dict[Year, Share] | None = None


class RiskSettings(Settings):
    cvar_level: float = Field(default=0.95, ge=0, lt=1)
    cvar_weight: Share = 0
    criterion: Literal["expected_cost", "least_worst_regret"] = "expected_cost"


class ReplaySettings(Settings):
    years: Literal["sample", "all", "none"] = "sample"
    hours: Literal["all"] | Annotated[int, Field(ge=24)] | None = None
    """On an unbalanced network, how many hours of a year are replayed one by one. By default, as its size
    allows.
    """
    max_rounds: int = Field(default=3, ge=0, le=20)


class ValuationSettings(Settings):
    grid_only: bool = True
    stochastic: bool = False
    futures: bool = True
    deferral: bool = True


class FeederSolverSettings(SolverSettings):
    method: Literal["decomposition", "extensive"] = "decomposition"
    gap_money: Amount | None = None


class FeederSettings(StudySettings):
    task: Literal["plan", "assess"] = "plan"
    network: NetworkSettings
    substation: SubstationSettings = SubstationSettings()
    horizon: HorizonSettings
    economics: EconomicsSettings
    assets: dict[str, AnyAsset] = Field(default_factory=dict)
    loads: LoadSettings = LoadSettings()
    existing_plant: ExistingPlantSettings = ExistingPlantSettings()
    data: FeederDataSettings = FeederDataSettings()  # pyright: ignore[reportIncompatibleVariableOverride]
    site: SiteSettings | None = None
    futures: dict[Label, Future] = Field(default_factory=dict)
    policy: PolicySettings = PolicySettings()
    risk: RiskSettings = RiskSettings()
    scenarios: ScenarioSettings = ScenarioSettings()
    assess: AssessSettings = AssessSettings()
    replay: ReplaySettings = ReplaySettings()
    valuation: ValuationSettings = ValuationSettings()
    solver: FeederSolverSettings = FeederSolverSettings()  # pyright: ignore[reportIncompatibleVariableOverride]

    @model_validator(mode="before")
    @classmethod
    def _fill_defaults(cls, data: Any) -> Any:
        """Write out the defaults that depend on other keys, so that a run's stored settings show them."""
        if not isinstance(data, dict) or not isinstance(network := data.get("network"), dict):
            return data
        if not isinstance(substation := data.get("substation", {}), dict):
            return data
        defaults: dict[str, float] = {}
        if network.get("loss_model") == "uniform":
            defaults["power_factor"] = PUBLISHED_POWER_FACTOR
        if network.get("file") is None:
            defaults["voltage_pu"] = DEFAULT_SOURCE_VOLTAGE_PU
            history = data.get("history")
            # Measured loads may flow back to the grid, and nobody could stop that.
            if not (isinstance(history, dict) and history.keys() & {"net_demand", "loads"}):
                defaults["export_limit_kw"] = 0
            network = dict(zip(("voltage_min_pu", "voltage_max_pu"), DEFAULT_BAND_PU, strict=True)) | network
        return data | {"network": network, "substation": defaults | substation}

    @model_validator(mode="before")
    @classmethod
    def _spare_money(cls, data: Any) -> Any:
        """An assessment prices nothing, so a study that is only assessed may leave all money out."""
        if not isinstance(data, dict) or data.get("task") != "assess":
            return data
        economics, history, scenarios = (data.get(key, {}) for key in ("economics", "history", "scenarios"))
        if not all(isinstance(each, dict) for each in (economics, history, scenarios)):
            return data
        unused = {"discount_rate": 0, "interest_rate": 0, "unserved_cost_per_mwh": 1}
        if "price" not in history and not scenarios.get("table"):
            unused["price_per_mwh"] = 0
        return {"horizon": {"years": 1}} | data | {"economics": unused | economics}

    @property
    def is_assessment(self) -> bool:
        return self.task == "assess"

    @property
    def is_published(self) -> bool:
        """Whether the study keeps the conventions of Tanaka and Ohmori (2017)."""
        return self.network.loss_model == "uniform"

    @property
    def new_loads(self) -> list[tuple[str, str | None, NewLoad]]:
        """Each with the key that lists it, and the future that brings it, if only one does."""
        own = [
            (f"futures.{name}.new_loads", name, load)
            for name, each in self.futures.items()
            for load in each.new_loads
        ]
        return [*(("loads.new", None, load) for load in self.loads.new), *own]

    @property
    def generators(self) -> dict[str, Generator]:
        return {name: asset for name, asset in self.assets.items() if isinstance(asset, Generator)}

    @property
    def hours_per_period(self) -> int:
        """A battery ties the hours of a day together. Without one, or in an assessment, each stands alone."""
        has_storage = any(asset.needs_whole_days for asset in self.assets.values())
        return 24 if has_storage and not self.is_assessment else 1
