"""The settings of a split delivery study."""

from typing import Literal

from pydantic import Field

from ....schemas.settings import Label, Settings, StudyPath
from ....schemas.study import StudySettings


class DeliveryFiles(Settings):
    nodes: StudyPath = Field(description="The depot and the customers, with their orders")
    distances: StudyPath | None = Field(default=None, description="Road distances; else straight lines")


class Fleet(Settings):
    capacity: int = Field(ge=1, le=10**9, description="A truckload, in the unit of the orders")
    max_trucks: int | None = Field(default=None, ge=1, description="Left out, there are as many as needed")
    depot: Label = Field(default="0", description="The node where every route starts and ends")


class Distance(Settings):
    rounding: Literal["none", "nearest"] = Field(default="none", description="Of each leg, to a whole number")
    best_known: float | None = Field(default=None, gt=0, description="A total to compare the plan with")


class Search(Settings):
    seed: int = Field(default=0, ge=0)
    rounds: int | None = Field(default=None, ge=0, description="Left out, it grows with the customers")


class DeliverySettings(StudySettings):
    tables: DeliveryFiles
    fleet: Fleet
    distance: Distance = Distance()
    search: Search = Search()
