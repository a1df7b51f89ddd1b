"""A line or transformer as a two-port, and the exact ways to turn it round, merge it or make it a shunt."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from .network import TapChanger


@dataclass(frozen=True)
class Circuit:
    """An ideal transformer at `from_bus`, and then a symmetric pi section, per unit on 1 MVA.

    The fields are those of `schemas.network.FileBranches`. A missing rating is infinite.
    """

    name: str
    kind: str
    from_bus: str
    to_bus: str
    impedance_pu: complex
    shunt_pu: complex = 0
    ratio: float = 1
    shift_degree: float = 0
    from_rating_mva: float = math.inf
    to_rating_mva: float = math.inf
    loading_limit: float = 1
    circuits: int = 1
    length_km: float = math.nan
    open_bus: str | None = None
    changer: TapChanger | None = None
    held_bus: str | None = None
    phases: int = 3
    row: int | None = None
    """In a plain table of branches."""

    @property
    def rating_mva(self) -> float:
        """The current in the pi section at which the first of its two ends is fully loaded."""
        return min(self.from_rating_mva * self.ratio, self.to_rating_mva)

    def reversed(self) -> "Circuit":
        changer = self.changer
        return replace(
            self,
            from_bus=self.to_bus,
            to_bus=self.from_bus,
            impedance_pu=self.impedance_pu * self.ratio**2,
            shunt_pu=self.shunt_pu / self.ratio**2,
            ratio=1 / self.ratio,
            shift_degree=-self.shift_degree,
            from_rating_mva=self.to_rating_mva,
            to_rating_mva=self.from_rating_mva,
            changer=changer
            and replace(changer, ratios=1 / changer.ratios[::-1], is_at_fed_end=not changer.is_at_fed_end),
        )

    def as_shunt(self) -> tuple[str, complex]:
        """The bus and admittance of a circuit that is open at one end, or has both ends at one node."""
        half = self.shunt_pu / 2
        if self.open_bus is None:
            turns = self.ratio * np.exp(1j * np.radians(self.shift_degree))
            circulating = abs(1 / turns - 1) ** 2 / self.impedance_pu if self.impedance_pu else 0
            return self.from_bus, half / self.ratio**2 + half + circulating
        if self.open_bus == self.from_bus:
            return self.reversed().as_shunt()
        return self.from_bus, (half + half / (1 + half * self.impedance_pu)) / self.ratio**2


def file_circuits(tables: Mapping[str, pl.DataFrame], is_controlled: bool) -> list[Circuit]:
    """A network file's branches. Without control, they have no tap changers."""
    controls = tables["tap_controls"].partition_by("branch", as_dict=True) if is_controlled else {}
    circuits = []
    for row in tables["branches"].iter_rows(named=True):
        given = {key: value for key, value in row.items() if value is not None}
        impedance = complex(given.pop("resistance_pu"), given.pop("reactance_pu"))
        shunt = complex(given.pop("iron_loss_mw"), given.pop("charging_mvar"))
        if (positions := controls.get((row["name"],))) is not None:
            first, ratios = positions.row(0, named=True), np.sort(positions["ratio"].to_numpy())
            changer = TapChanger(ratios, first["target_pu"], first["dead_band_pu"], first["is_at_to_bus"])
            given |= {"changer": changer, "held_bus": first["held_bus"]}
        circuits.append(Circuit(**given, impedance_pu=impedance, shunt_pu=shunt))
    return circuits


def table_circuits(branches: pl.DataFrame, base_kv: float) -> list[Circuit]:
    """The rows of a plain table of branches."""
    return [
        Circuit(
            f"the branch from {row['from_bus']!r} to {row['to_bus']!r}",
            "line",
            row["from_bus"],
            row["to_bus"],
            complex(row["r_ohm"], row["x_ohm"]) / base_kv**2,
            1j * (row["charging_kvar"] or 0) / 1000,
            to_rating_mva=row["rating_mva"] or math.inf,
            length_km=math.nan if row["length_km"] is None else row["length_km"],
            row=row.get("source_row"),
        )
        for row in branches.iter_rows(named=True)
    ]


@dataclass(frozen=True)
class Bundle:
    """Circuits in parallel, all in one direction, and the single circuit that stands for them."""

    members: Sequence[Circuit]

    def merged(self) -> tuple[Circuit, complex, complex]:
        """The single circuit, and the shunts at its two buses that make it exact if the ratios differ."""
        first = self.members[0]
        if len(self.members) == 1:
            return first, 0, 0
        series, ratios = self._admittances(), np.array([each.ratio for each in self.members])
        halves = np.array([each.shunt_pu / 2 for each in self.members])
        ratio = self._ratio(ratios)
        joint = ratio * (series / ratios).sum()
        nameplate_mva = self._rating_mva(with_limits=False)
        lengths = [each.length_km for each in self.members if not math.isnan(each.length_km)]
        circuit = Circuit(
            " and ".join(each.name for each in self.members),
            "transformer" if any(each.kind == "transformer" for each in self.members) else first.kind,
            first.from_bus,
            first.to_bus,
            1 / joint if all(each.impedance_pu for each in self.members) else 0,
            2 * halves.sum(),
            ratio,
            to_rating_mva=nameplate_mva,
            loading_limit=self._rating_mva() / nameplate_mva if math.isfinite(nameplate_mva) else 1,
            length_km=max(lengths, default=math.nan),
            changer=self._changer(),
            held_bus=next((each.held_bus for each in self.members if each.changer), None),
        )
        if not self.has_circulating_current:
            return circuit, 0, 0
        at_from = ((series + halves) / ratios**2).sum() - (joint + halves.sum()) / ratio**2
        return circuit, at_from, series.sum() - joint

    @property
    def has_circulating_current(self) -> bool:
        return not all(math.isclose(each.ratio, self.members[0].ratio) for each in self.members)

    @property
    def has_unlike_changers(self) -> bool:
        first, *others = (each.changer for each in self.members)
        return not all(
            first is other
            or (
                (first and other and first.ratios.shape == other.ratios.shape)
                and np.allclose([*first.ratios, first.target_pu], [*other.ratios, other.target_pu])
            )
            for other in others
        )

    def firm_rating_mva(self) -> float:
        """What may flow in the worst case of one circuit out. It is 0 for a single circuit."""
        ratings = []
        for place, lost in enumerate(self.members):
            rest = [*self.members[:place], *self.members[place + 1 :]]
            if left := (lost.circuits - 1) / lost.circuits:
                rest.append(
                    replace(lost, impedance_pu=lost.impedance_pu / left, to_rating_mva=lost.rating_mva * left)
                )
            ratings.append(Bundle(rest)._rating_mva() if rest else 0)
        return min(ratings)

    def _admittances(self) -> np.ndarray:
        # A circuit without impedance takes all of the current.
        return np.array([1 / (each.impedance_pu or 1e-12) for each in self.members], dtype=complex)

    def _ratio(self, ratios: np.ndarray) -> float:
        series = self._admittances()
        return float(abs(series.sum() / (series / ratios).sum()))

    def _rating_mva(self, with_limits: bool = True) -> float:
        """The current divides as the admittances do, so the circuit that is full first sets the rating."""
        series, ratios = self._admittances(), np.array([each.ratio for each in self.members])
        own = np.array(
            [each.rating_mva * (each.loading_limit if with_limits else 1) for each in self.members]
        )
        circulating = np.abs(series * (1 / ratios - 1 / self._ratio(ratios))) * self.has_circulating_current
        # A rating must stay above zero, even where the circulating current alone fills a circuit.
        return float((np.maximum(own - circulating, own / 1000) / np.abs(series / series.sum())).min())

    def _changer(self) -> TapChanger | None:
        """The tap changers step together, from their saved positions."""
        moving = {place: each.changer for place, each in enumerate(self.members) if each.changer}
        if not moving:
            return None
        most = max(len(changer.ratios) for changer in moving.values())
        ratios = np.tile([each.ratio for each in self.members], (2 * most + 1, 1)).astype(float)
        for place, changer in moving.items():
            saved = np.abs(changer.ratios - self.members[place].ratio).argmin()
            ratios[:, place] = changer.ratios.take(saved + np.arange(-most, most + 1), mode="clip")
        return replace(next(iter(moving.values())), ratios=np.unique([self._ratio(each) for each in ratios]))
