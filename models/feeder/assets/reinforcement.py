"""A heavier conductor in place of a branch's own: one that the study describes, or any of a catalogue."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ....schemas.errors import Fault
from ....schemas.page import COLOURS, in_words
from ....schemas.settings import StudyPath
from ....schemas.study import Study
from ....schemas.tables import Table, TableFile, column
from ..inputs.network import BranchFigures, Network
from ..inputs.ranges import Amount, Size
from .base import Option
from .branch_asset import BranchReplacement, counted

if TYPE_CHECKING:
    pass


# A conductor suits a branch whose nominal voltage is within this share of its own.
_VOLTAGE_MATCH = 0.15
# By number of phases: the factor on the impedance for the way back, through a neutral like the conductor.
_RETURN_FACTORS = {1: 2.0, 2: 1.5, 3: 1.0}


class Catalogue(Table):
    """The conductors that can be laid."""

    conductor: str = column("Its name", unique=True)
    r_ohm_km: float = column("Resistance", unit="ohm/km", gt=0)
    x_ohm_km: float = column("Reactance", unit="ohm/km", ge=0)
    max_amps: float = column("Current rating", unit="A", gt=0)
    cost_per_km: float = column("Cost of laying it", unit="currency/km", ge=0)
    charging_kvar_km: float = column(
        "Charging at 1 pu; empty keeps the branch's own", unit="kvar/km", nullable=True, ge=0
    )
    voltage_kv: float = column(
        "The network voltage that it is for; empty for any", unit="kV", nullable=True, gt=0
    )


def _table(name: str) -> str:
    return f"catalogue:{name}"


def _is_laid_by_length(network: Network) -> np.ndarray:
    return ~network.is_transformer & (np.nan_to_num(network.length_km) > 0)


class Reinforcement(BranchReplacement):
    label, symbol, colour, kpi = "Reinforced branch", "cross", COLOURS["red"], "reinforced_branches"

    type: Literal["reinforcement"]
    catalogue: StudyPath | None = None
    impedance_share: float | None = Field(default=None, gt=0, le=1)
    rating_mva: Size | None = None
    capex: Amount = 0
    """With a catalogue, a fixed cost for each branch on top of that by length."""

    @model_validator(mode="after")
    def _is_described_once(self) -> Self:
        described = {"impedance_share": self.impedance_share, "rating_mva": self.rating_mva}
        if self.catalogue is not None:
            if given := [key for key, value in described.items() if value is not None]:
                raise ValueError(f"{given[0]} stands beside catalogue. Remove one of them")
        else:
            described["capex"] = self.capex if "capex" in self.model_fields_set else None
            if missing := [key for key, value in described.items() if value is None]:
                raise ValueError(
                    f"it lacks {' and '.join(missing)}. Add what is missing, or name a catalogue"
                )
        return self

    @property
    def unit_size(self) -> float:
        return (self.rating_mva or 0) * 1000

    def input_files(self, name: str) -> dict[str, TableFile]:
        if self.catalogue is None:
            return {}
        return {_table(name): TableFile(f"assets.{name}.catalogue", self.catalogue, Catalogue)}

    def options(self, name: str, study: Study[Any], network: Network, bus: int) -> list[Option]:
        own, limit = network.figures(bus), float(network.loading_limit[bus])
        if self.impedance_share is not None and self.rating_mva is not None:
            figures = replace(
                own,
                resistance_pu=self.impedance_share * own.resistance_pu,
                reactance_pu=self.impedance_share * own.reactance_pu,
                rating_mva=limit * self.rating_mva,
            )
            return [Option(self.capex, self.unit_size, None, figures)]
        if not _is_laid_by_length(network)[bus]:
            return []
        options, length_km, voltage_kv = [], float(network.length_km[bus]), float(network.bus_kv[bus])
        count = 3 if network.phases is None else int(network.phases.phase_counts[bus])
        lateral = 3 / count * _RETURN_FACTORS[count]
        for row in study.tables[_table(name)].sort("conductor").iter_rows(named=True):
            if abs((row["voltage_kv"] or voltage_kv) / voltage_kv - 1) > _VOLTAGE_MATCH:
                continue
            rating_mva, charging = (
                3**0.5 * voltage_kv * row["max_amps"] / 1000 * (count / 3),
                row["charging_kvar_km"],
            )
            figures = BranchFigures(
                resistance_pu=row["r_ohm_km"] * length_km / voltage_kv**2 * lateral,
                reactance_pu=row["x_ohm_km"] * length_km / voltage_kv**2 * lateral,
                rating_mva=limit * rating_mva,
                charging_mvar=own.charging_mvar
                if charging is None
                else charging * length_km / 1000 * (count / 3),
                iron_loss_mw=0.0,
            )
            capex = self.capex + row["cost_per_km"] * length_km
            options.append(Option(capex, 1000 * rating_mva, row["conductor"], figures))
        return options

    def network_faults(self, name: str, study: Study[Any], network: Network) -> Iterator[Fault]:
        if self.catalogue is None:
            yield from super().network_faults(name, study, network)
            return
        key, catalogue, usable = f"assets.{name}", study.tables[_table(name)], _is_laid_by_length(network)
        cure = "Give the branches a length_km"
        for bus in self.named_branches(network):
            if not usable[bus]:
                problem = f"the branch to bus {network.buses[bus]!r} is no line with a length"
                yield Fault(f"{key}.buses", problem, f"{cure}, or leave it out")
        candidates = [network.index[bus] for bus in self.candidate_buses(network.buses, network.buses[0])]
        levels = sorted({float(network.bus_kv[bus]) for bus in candidates if usable[bus]})
        if self.buses == "all" and not levels:
            yield Fault(f"{key}.catalogue", "it is priced by length, and no line has one", cure)
        elif levels and levels[-1] / levels[0] > 1 + _VOLTAGE_MATCH and catalogue["voltage_kv"].has_nulls():
            problem = f"the candidate branches are at {' and '.join(f'{each:g}' for each in levels)} kV"
            cure = "Give each conductor a voltage_kv, or list the buses of one voltage"
            yield Fault(study.place(_table(name)), problem, cure)
        elif levels and not any(self.options(name, study, network, bus) for bus in candidates):
            problem = f"no conductor is for the branches' {levels[0]:g} kV"
            yield Fault(study.place(_table(name)), problem, "Correct its voltage_kv")
        known = catalogue["conductor"].to_list()
        for part in ("existing", "committed", "ruled_out"):
            for entry in getattr(self, part):
                if entry.conductor not in known and (entry.conductor or part != "ruled_out"):
                    problem = (
                        f"there is no conductor {entry.conductor!r}"
                        if entry.conductor
                        else "an entry names no conductor"
                    )
                    yield Fault(f"{key}.{part}", problem, f"Set `conductor` to one of {', '.join(known)}")

    def notes(self, name: str, network: Network) -> Iterator[str]:
        unknown = int((np.isnan(network.length_km) & ~network.is_transformer)[1:].sum())
        if self.catalogue is not None and self.buses == "all" and unknown:
            yield f"{name}: not offered on {counted(unknown, 'branch', 'branches')} without a length."

    def rating_in_words(self, units: int) -> str:
        branches = counted(units, "branch", "branches")
        return branches if self.rating_mva is None else f"{branches} of {in_words(self.rating_mva, 'MVA')}"

    def build_in_words(self, name: str, units: int, length_km: float) -> str:
        length = "" if np.isnan(length_km) else f", {length_km:,.{1 if length_km >= 1 else 2}f} km"
        return f"reinforce {counted(units, 'branch', 'branches')}{length}"
