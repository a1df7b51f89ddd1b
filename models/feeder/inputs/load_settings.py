"""The keys of a feeder study's `[loads]`, `[existing_plant]`, `[site]`, `[data]` and `[scenarios]`."""

from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, Strict, model_validator

from ....schemas.limits import MAX_SCENARIOS
from ....schemas.settings import Label, Settings, StudyPath
from ....schemas.study import DataSettings
from ....schemas.suspects import Check
from ..assets.generator import Generator
from ..assets.pv import Pv
from ..assets.wind import Wind
from .profiles import DEMAND
from .ranges import Growth, Share, Size, Year


class NewLoad(Settings):
    bus: Label
    p_kw: Size | None = Field(default=None, description="At its peak. A profile of its own has a level too")
    q_kvar: float = 0
    first_year: Year = 1
    growth: Growth = 0
    profile: Label = Field(default=DEMAND, description="demand, flat, or the NAME of [profiles.NAME]")


class LoadSettings(Settings):
    growth_by_bus: dict[Label, Growth] = Field(default_factory=dict)
    new: tuple[NewLoad, ...] = ()
    ignored_columns: tuple[Label, ...] = Field(default=(), description="Of history.loads. They may hold *")


class ExistingPlantSettings(Settings):
    """For the generators and storage of a network file."""

    curtailable: bool | tuple[Label, ...] = Field(
        default=True, description="All, none, or these technologies and names"
    )
    tilt_deg: float | None = Field(default=None, ge=0, le=90)
    azimuth_deg: float | None = Field(default=None, ge=0, le=360)
    hub_height_m: Size | None = None

    def weather_models(self) -> dict[str, Generator]:
        """By technology, what turns the weather into the output of a generator without a profile."""
        return {
            "wind": Wind.model_construct(hub_height_m=self.hub_height_m),  # pyright: ignore[reportCallIssue]
            "pv": Pv.model_construct(tilt_deg=self.tilt_deg, azimuth_deg=self.azimuth_deg),  # pyright: ignore[reportCallIssue]
        }


class SiteSettings(Settings):
    latitude_deg: float = Field(ge=-90, le=90)
    longitude_deg: float = Field(ge=-180, le=180)
    albedo: Share = Field(default=0.2, description="The share of light that the ground reflects")


def _as_moment(value: Any) -> Any:
    if isinstance(value, str):
        return date.fromisoformat(value) if len(value) <= len("2024-01-31") else datetime.fromisoformat(value)
    return value


Moment = Annotated[Annotated[date, Strict()] | Annotated[datetime, Strict()], BeforeValidator(_as_moment)]
"""A whole day, or a time. Without an offset it is in the study's timezone."""


class Span(Settings):
    first: Moment
    last: Moment | None = Field(default=None, description="It is included. Without it, the span is `first`")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        first, last = (each.isoformat()[:19] for each in (self.first, self.last or self.first))
        if last < first[: len(last)]:
            raise ValueError("last is before first")
        return self


class FeederDataSettings(DataSettings):
    leave_out: tuple[Span, ...] = Field(default=(), description="Spans of history that no plan is made on")
    leave_out_flagged: bool | tuple[Check, ...] = Field(
        default=False, description="Leave out all hours of demand that look wrong, or those of these checks"
    )


class ScenarioSettings(Settings):
    table: StudyPath | None = None
    method: Literal["joint", "staged"] = "joint"
    count: int = Field(default=216, ge=1, le=MAX_SCENARIOS)
    days: int = Field(default=12, ge=1, le=MAX_SCENARIOS // 24)
    blocks: int = Field(default=4, ge=1, le=100)
    demand_levels: int = Field(default=3, ge=1, le=100)
    wind_levels: int = Field(default=3, ge=1, le=100)
    pv_levels: int = Field(default=3, ge=1, le=100)
