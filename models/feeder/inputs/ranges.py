"""The ranges that a feeder study's numbers must lie in."""

from typing import Annotated

from pydantic import Field

Growth = Annotated[float, Field(gt=-1, le=1)]
Share = Annotated[float, Field(ge=0, le=1)]
PowerFactor = Annotated[float, Field(ge=0.1, le=1)]
Amount = Annotated[float, Field(ge=0, le=1e15)]
Size = Annotated[float, Field(gt=0, le=1e9)]
Year = Annotated[int, Field(ge=1, le=1000)]
Voltage = Annotated[float, Field(ge=0.1, le=2)]
