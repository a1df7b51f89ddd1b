"""What every asset type has, and what the rest of the feeder model may ask of it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, get_args

import numpy as np
from pydantic import Field

from ....schemas.errors import Fault
from ....schemas.page import COLOURS, in_words
from ....schemas.settings import Label, Settings
from ....schemas.study import Study
from ....schemas.tables import TableFile
from ..inputs.network import BranchFigures, Network
from ..inputs.ranges import Amount, Growth, Share, Year

if TYPE_CHECKING:  # The settings are built from the asset types, so these cannot be imported at run time.
    from ..formulation.builder import HourBuilder
    from ..inputs.problem import Site


class _Place(Settings):
    bus: Label | None = None
    conductor: Label | None = None
    """Only for an asset with a catalogue."""


class Existing(_Place):
    units: int = Field(default=1, ge=1)
    last_year: Year | None = None


class Committed(_Place):
    units: int = Field(default=1, ge=1)
    year: Year


class RuledOut(_Place):
    first_year: Year = 1
    last_year: Year | None = None


@dataclass(frozen=True)
class Option:
    """One way to build an asset at a bus."""

    capex: float
    size: float
    """The rating of one unit, in the asset's `size_unit`."""
    conductor: str | None = None
    figures: BranchFigures | None = None
    """What it makes of the branch that feeds the bus, if it replaces that."""


class Asset(Settings):
    """Equipment that is built in whole units. Its fields are the keys of a study's `[assets.NAME]`.

    A subclass adds the field `type`, a `Literal` with the name that studies use for it. In `existing` and
    `committed`, a `bus` left out is the only candidate. In `ruled_out` it is all of them.
    """

    label: ClassVar[str]
    """The type's name in a report."""
    symbol: ClassVar[str] = "circle"
    """Its Plotly marker."""
    colour: ClassVar[str] = COLOURS["grey"]
    size_unit: ClassVar[str] = "kW"
    """The unit of `unit_size`."""
    kpi: ClassVar[str]
    """The KPI that says how much of the type is in service in the last year."""
    is_grid_equipment: ClassVar[bool] = False
    """It carries or relieves the load without giving energy, so a plan of grid assets alone may use it."""
    replaces_branch: ClassVar[bool] = False
    """It takes the place of the branch that feeds its bus. Each branch is replaced at most once."""
    needs_whole_days: ClassVar[bool] = False
    """It ties the hours of a day together, as storage does."""

    is_contract: ClassVar[bool] = False
    """It acts on the loads and generation at its bus. Its options' `capex` is a yearly fee, and no
    capital.
    """

    max_units: int = Field(ge=0, le=1_000_000)
    capex: Amount
    capex_growth: Growth = 0
    lifetime_years: Year
    subsidy: Share = 0
    lead_time_years: int = Field(default=0, ge=0, le=100)
    existing: tuple[Existing, ...] = ()
    committed: tuple[Committed, ...] = ()
    ruled_out: tuple[RuledOut, ...] = ()

    @property
    @abstractmethod
    def unit_size(self) -> float:
        """The rating of one unit, in `size_unit`."""

    @abstractmethod
    def operate(self, period: list[HourBuilder], site: Site) -> None:
        """Add a site's variables, constraints, injections and costs to each hour of a period."""

    @abstractmethod
    def candidate_buses(self, buses: list[str], substation: str) -> list[str]:
        """Where it may be built."""

    def options(self, name: str, study: Study[Any], network: Network, bus: int) -> list[Option]:
        """The ways to build it at a bus. Each becomes a site."""
        return [Option(self.capex, self.unit_size)]

    def change_network(self, network: Network, site: Site, units: float) -> None:
        """Write what its units do to impedances and ratings into `network`, for the AC power flow."""

    def input_files(self, name: str) -> dict[str, TableFile]:
        """The tables that its keys name, by their name in `Study.tables`."""
        return {}

    def bus_faults(self, name: str, buses: list[str], substation: str) -> Iterator[Fault]:
        """What is wrong, for this type, with the buses that it names."""
        return iter(())

    def network_faults(self, name: str, study: Study[Any], network: Network) -> Iterator[Fault]:
        """What keeps it from being built on this network. The buses that it names exist."""
        for part in ("existing", "committed", "ruled_out"):
            if any(entry.conductor for entry in getattr(self, part)):
                yield Fault(f"assets.{name}.{part}", "a conductor needs a catalogue", "Remove `conductor`")

    def notes(self, name: str, network: Network) -> Iterator[str]:
        """What the reader of a plan must know about how it was offered."""
        return iter(())

    def is_firm_supply(self, site: Site, curtailment_is_paid: bool) -> bool:
        """Whether turning its output down at this site has a price or is forbidden."""
        return False

    def tap_ratios(self) -> np.ndarray | None:
        """If it regulates the voltage, the ratio of each of its steps."""
        return None

    @classmethod
    def type_name(cls) -> str:
        return get_args(cls.model_fields["type"].annotation)[0]

    @property
    def generation_kw(self) -> float:
        """What one unit counts towards `network.max_generation_kw`."""
        return 0

    @property
    def compensation_mvar(self) -> float:
        """The reactive power of one unit that is built for nothing else. It guides the first guess."""
        return 0

    @property
    def transformer_mva(self) -> float:
        """What one unit adds to the substation's capacity."""
        return 0

    @property
    def firm_support_mva(self) -> float:
        """What one unit is sure to take off the peak while a transformer is out."""
        return 0

    @property
    def storage_loss_mw(self) -> float:
        """The most power that one unit can lose in storing energy."""
        return 0

    def rating_in_words(self, units: int) -> str:
        """For a report, as in "500 kW"."""
        return in_words(units * self.unit_size, self.size_unit)

    def build_in_words(self, name: str, units: int, length_km: float) -> str:
        """For the summary, as in "build 500 kW of wind". `length_km` is that of the branches that feed the
        units' buses, or NaN.
        """
        return f"build {units * self.unit_size:,.10g} {self.size_unit} of {name}"


class SitedAsset(Asset):
    """An asset whose candidate buses the study lists."""

    buses: tuple[Label, ...] | Literal["all"]

    def candidate_buses(self, buses: list[str], substation: str) -> list[str]:
        return [bus for bus in buses if bus != substation] if self.buses == "all" else list(self.buses)
