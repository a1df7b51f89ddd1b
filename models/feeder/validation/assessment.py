"""The replayed years set against the scenarios: tables, KPIs, and what the reader must be told."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from ....schemas.outcome import Kpi
from .. import tables
from ..inputs.problem import Problem
from ..solving.subproblems.dispatch import Dispatch
from .replay import QUANTITIES, ReplayedYear

LOSS_TOLERANCE = 0.03
VOLTAGE_TOLERANCE_PU = 0.002
COST_TOLERANCE = 0.001
UNSERVED_TOLERANCE = 0.15


def _error(model: float, true: float) -> float:
    return 0.0 if abs(model - true) < 1e-6 else (model - true) / max(abs(true), 1e-6)


@dataclass(frozen=True)
class Assessment:
    problem: Problem
    replays: list[ReplayedYear]
    on_scenarios: list[Dispatch]
    """The same years."""
    rows: pl.DataFrame
    """The table of hours, or of scenarios, that was replayed."""

    def total(self, name: str) -> float:
        return sum(each.total(name) for each in self.replays)

    def hours_with(self, flag: str) -> int:
        return sum(each.hours_with(flag) for each in self.replays)

    @property
    def loss_error(self) -> float:
        return _error(self.total("model_lost"), self.total("ac_lost"))

    @property
    def voltage_error_pu(self) -> float:
        return max(float(each.hourly["voltage_error"].max()) for each in self.replays)

    @property
    def cost_error(self) -> float:
        return _error(sum(map(_expected_cost, self.on_scenarios)), self.total("cost"))

    @property
    def scenario_unserved_mwh(self) -> float:
        return sum(map(_unserved_mwh, self.on_scenarios))

    @property
    def misses_unserved(self) -> bool:
        """A miss worth under a tenth of the cost tolerance does not count, whatever its share."""
        missed_mwh = abs(self.scenario_unserved_mwh - self.total("unserved"))
        missed = missed_mwh * self.problem.settings.economics.unserved_cost_per_mwh
        return missed_mwh > UNSERVED_TOLERANCE * self.total(
            "unserved"
        ) and missed > 0.1 * COST_TOLERANCE * abs(self.total("cost"))

    def kpis(self) -> list[Kpi]:
        return [
            Kpi("ac_loss_error", self.loss_error, "share"),
            Kpi("ac_voltage_error_pu", self.voltage_error_pu, "pu"),
            Kpi("ac_violation_hours", self.hours_with("violated"), "h"),
            Kpi("scenario_cost_error", self.cost_error, "share"),
        ]

    def notes(self) -> Iterator[str]:
        if hours := self.hours_with("violated"):
            yield f"The AC replay breaks a limit in {hours:,} hours: see feeder_worst_hours."
        if hours := self.hours_with("unsolved"):
            yield f"The AC power flow has no solution in {hours:,} of them."
        if abs(self.loss_error) > LOSS_TOLERANCE:
            yield f"The model's losses differ from the AC losses by {self.loss_error:+.1%}."
        if self.voltage_error_pu > VOLTAGE_TOLERANCE_PU:
            yield f"The model's voltages differ from AC by up to {self.voltage_error_pu:.4f} pu."
        if abs(self.cost_error) > COST_TOLERANCE:
            yield f"Operating cost on the scenarios differs from that on all hours by {self.cost_error:+.2%}."
        if self.misses_unserved:
            yield (
                f"The replayed years leave {self.total('unserved'):,.1f} MWh unserved on all hours, "
                f"against {self.scenario_unserved_mwh:,.1f} MWh on the scenarios."
            )
        if hours := self.hours_with("over_reactive"):
            yield (
                f"In {hours:,} replayed hours, local supply lowers the active import so far that the "
                "substation's power factor falls below its setting."
            )

    def tables(self) -> dict[str, pl.DataFrame]:
        years = [self._year(*pair) for pair in zip(self.replays, self.on_scenarios, strict=True)]
        return {"feeder_replay": tables.Replay.frame(years), "feeder_worst_hours": self._worst_hours()}

    def _year(self, replay: ReplayedYear, dispatch: Dispatch) -> tuple[object, ...]:
        band = self.problem.settings.network
        extremes = band.voltage_min_pu - replay.excess[0].max(), band.voltage_max_pu + replay.excess[1].max()
        return (
            *(
                replay.year + 1,
                len(replay.counts),
                _expected_cost(dispatch),
                replay.total("cost"),
                replay.total("ac_cost"),
            ),
            *(
                _unserved_mwh(dispatch),
                replay.total("unserved"),
                replay.total("model_lost"),
                replay.total("ac_lost"),
            ),
            *(float(each) if np.isfinite(each) else None for each in extremes),
            float(replay.hourly["voltage_error"].max()),
            replay.hours_with("violated"),
        )

    def _worst_hours(self) -> pl.DataFrame:
        network, band = self.problem.network, self.problem.settings.network
        excess = np.array([each.excess for each in self.replays])
        violations = np.ceil(np.sum([each.violation_hours for each in self.replays], axis=0) - 1e-6)
        limits = (band.voltage_min_pu, -1), (band.voltage_max_pu, 1), (1.0, 1)
        found = []
        for (quantity, bus), worst in np.ndenumerate(excess.max(axis=0)):
            thermal = QUANTITIES[quantity] == "thermal"
            if not np.isfinite(worst) or (thermal and worst == -1) or (bus == 0 and not thermal):
                continue
            replay, (limit, sign) = self.replays[excess[:, quantity, bus].argmax()], limits[quantity]
            hour = self.rows.row(int(replay.worst_hour[quantity, bus]), named=True)
            when = (hour["time_utc"], None) if "time_utc" in hour else (None, hour["scenario"])
            name = QUANTITIES[quantity] if bus else "substation_capacity"
            found.append(
                (
                    network.buses[bus],
                    name,
                    replay.year + 1,
                    *when,
                    limit + sign * worst,
                    limit,
                    int(violations[quantity, bus]),
                )
            )
        return tables.WorstHours.frame(found)


def _expected_cost(dispatch: Dispatch) -> float:
    return float(dispatch.hours.weight_h @ dispatch.total_costs())


def _unserved_mwh(dispatch: Dispatch) -> float:
    return float(dispatch.hour_weights @ dispatch.unused("load"))
