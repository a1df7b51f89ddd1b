"""The keys of a stockyard study."""

from typing import Annotated

from pydantic import Field

from ....schemas.settings import Label, Settings, StudyPath
from ....schemas.study import StudySettings

MAX_PERIODS = 1000
MAX_ROUTES_PER_PAIR = 32

Price = Annotated[float, Field(ge=0, le=1e9)]
Lots = Annotated[int, Field(ge=0, le=10**5)]


class YardFiles(Settings):
    nodes: StudyPath
    belts: StudyPath
    arrivals: StudyPath | None = None
    demand: StudyPath | None = None
    opening_stock: StudyPath | None = None
    suppliers: StudyPath | None = None
    case: Label | None = Field(default=None, description="Which rows to use of tables with a column `case`")


class Horizon(Settings):
    first_period: int = Field(default=1, ge=0)
    last_period: int | None = Field(default=None, ge=0, description="By default, the last in the tables")
    period_h: float = Field(default=15, gt=0, le=8784, description="Hours that the belts run in a period")


class Prices(Settings):
    ship_holding: Price = Field(default=50, description="Per lot aboard at the end of a period")
    yard_holding: Price = Field(default=1, description="Per lot in the yard at the end of a period")
    shortage: Price = Field(default=100, description="Per lot of unmet demand")
    area: Price = Field(default=5, description="Per period in use, for an area without a `fixed_cost`")
    transport_per_h: Price = Field(default=1, description="Per hour that a transfer runs")


class Routes(Settings):
    shortest: int = Field(
        default=1,
        ge=1,
        le=MAX_ROUTES_PER_PAIR,
        description="Candidates for each pair of ends. Routes that tie for quickest are always included",
    )


class Rolling(Settings):
    window_periods: int = Field(default=3, ge=1, le=MAX_PERIODS, description="Periods seen at a time")
    safety_stock_lots: Lots = Field(default=0, description="For each material that has a supplier")
    order_lead_periods: int = Field(default=4, ge=0, le=MAX_PERIODS, description="From order to arrival")
    order_margin_lots: Lots = Field(default=2, description="Cover for the demand beyond the window")
    window_gap: float = Field(default=0.02, ge=0, lt=1, description="Gap at which a window is solved")


class YardSettings(StudySettings):
    tables: YardFiles
    horizon: Horizon = Horizon()
    costs: Prices = Prices()
    routes: Routes = Routes()
    rolling: Rolling | None = None
