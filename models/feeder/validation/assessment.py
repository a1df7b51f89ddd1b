"""A plan's checks in AC, taken together: the verdict, tables, KPIs, and what the reader must be told."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from ....schemas.outcome import AcCheck, Kpi
from .. import tables
from ..inputs.problem import Problem
from ..results.futures import by_node
from .ac_check import QUANTITIES, CheckedHours

# The aims of accuracy.
LOSS_TOLERANCE = 0.03
VOLTAGE_TOLERANCE_PU = 0.002
COST_TOLERANCE = 0.001
UNSERVED_TOLERANCE = 0.15


def _error(model: float, true: float) -> float:
    return 0.0 if abs(model - true) < 1e-6 else (model - true) / max(abs(true), 1e-6)


def scenario_periods(history: pl.DataFrame, length: int) -> np.ndarray | None:
    """By period of history: the scenario period that stands for it. None if they were not made from it."""
    numbers = history["scenario"]
    return None if numbers.has_nulls() else (numbers.to_numpy()[::length] - 1) // length


@dataclass(frozen=True)
class Assessment:
    problem: Problem
    on_scenarios: dict[int, CheckedHours]
    """By year."""
    on_history: dict[int, CheckedHours]
    """For the years that were replayed on all hours."""
    scenarios: pl.DataFrame
    history: pl.DataFrame | None

    @cached_property
    def checks(self) -> list[CheckedHours]:
        """For each year, the more thorough one."""
        return list((self.on_scenarios | self.on_history).values())

    def total(self, name: str) -> float:
        return sum(each.total(name) for each in self.checks)

    def hours_with(self, flag: str) -> int:
        """A replayed year's scenarios count only if its hours have none."""
        return sum(
            each.hours_with(flag) or self.on_scenarios[each.year].hours_with(flag) for each in self.checks
        )

    def replayed_totals(self, name: str) -> tuple[float, float]:
        """Over the replayed years: on the scenarios, and on all hours."""
        return (
            sum(self.on_scenarios[year].total(name) for year in self.on_history),
            sum(each.total(name) for each in self.on_history.values()),
        )

    @property
    def verdict(self) -> AcCheck:
        return "failed" if self.hours_with("violated") else "passed"

    @property
    def loss_error(self) -> float:
        return _error(self.total("model_lost"), self.total("ac_lost"))

    @property
    def voltage_error_pu(self) -> float:
        return max(float(each.hourly["voltage_error"].max()) for each in self.checks)

    @property
    def cost_error(self) -> float:
        return _error(*self.replayed_totals("cost"))

    @property
    def misses_losses(self) -> bool:
        return abs(self.loss_error) > LOSS_TOLERANCE

    @property
    def misses_voltage(self) -> bool:
        return self.voltage_error_pu > VOLTAGE_TOLERANCE_PU

    @property
    def misses_cost(self) -> bool:
        """The error counts only if the gap asked would show it, where scenarios are dear or the cost small.

        A day costs 24 hours' work. The operator's cost is that of losses and curtailment alone.
        """
        settings = self.problem.settings
        is_relaxed = settings.hours_per_period > 1 or settings.economics.viewpoint == "operator"
        return abs(self.cost_error) > max(COST_TOLERANCE, settings.solver.gap * is_relaxed)

    @property
    def misses_unserved(self) -> bool:
        """A miss worth under a tenth of the cost tolerance does not count, whatever its share."""
        on_scenarios, on_history = self.replayed_totals("unserved")
        missed_mwh = abs(on_scenarios - on_history)
        missed = missed_mwh * self.problem.settings.economics.unserved_cost_per_mwh
        cost = abs(self.replayed_totals("cost")[1])
        return missed_mwh > UNSERVED_TOLERANCE * on_history and missed > 0.1 * COST_TOLERANCE * cost

    @property
    def misses_forbidden(self) -> bool:
        """Whether some hour of history needs what is forbidden, though no scenario does."""
        return self.replayed_totals("forbidden")[1] > 0

    def kpis(self) -> list[Kpi]:
        return [
            Kpi("ac_loss_error", self.loss_error, "share"),
            Kpi("ac_voltage_error_pu", self.voltage_error_pu, "pu"),
            Kpi("ac_violation_hours", self.hours_with("violated"), "h"),
            Kpi("scenario_cost_error", self.cost_error, "share"),
        ]

    def warnings(self) -> Iterator[str]:
        """The failed check, and each missed aim of accuracy."""
        if hours := self.hours_with("violated"):
            yield f"The AC check failed: a limit is broken in {hours:,} hours{self._worst_in_words()}."
        if hours := self.hours_with("unsolved"):
            yield f"The AC power flow has no solution in {hours:,} of them."
        if self.misses_losses:
            yield f"The model's losses differ from the AC losses by {self.loss_error:+.1%}."
        if self.misses_voltage:
            yield f"The model's voltages differ from AC by up to {self.voltage_error_pu:.4f} pu."
        if self.misses_cost:
            yield f"Operating cost on the scenarios differs from that on all hours by {self.cost_error:+.2%}."
        if self.misses_unserved:
            on_scenarios, on_history = self.replayed_totals("unserved")
            yield (
                f"The replayed years leave {on_history:,.1f} MWh unserved on all hours, "
                f"against {on_scenarios:,.1f} MWh on the scenarios."
            )

    def notes(self) -> Iterator[str]:
        yield from self._phase_notes()
        if self.misses_forbidden and self.verdict == "passed":
            yield "Some hours of history pass a limit, but by less than the AC check's tolerance."
        if hours := self.hours_with("over_reactive"):
            yield (
                f"In {hours:,} checked hours, local supply lowers the active import so far that the "
                "substation's power factor falls below its setting."
            )

    def _phase_notes(self) -> Iterator[str]:
        checks = [
            each.phases for each in (*self.on_scenarios.values(), *self.on_history.values()) if each.phases
        ]
        if not checks:
            return
        yield (
            "The plan is made on a balanced model that is corrected, hour by hour, by the power flow of all "
            "phases. The bound and the gap hold for that corrected model, and not for the unbalanced "
            "network itself."
        )
        if self.history is not None and self.on_history:
            years = f"{len(self.on_history)} of the {self.problem.years} years"
            if "row" in self.history:
                yield (
                    f"In {years}, the {self.history['row'].count():,} hours that strain the network most "
                    "were replayed phase by phase, and the others as the mean of each scenario. "
                    "replay.hours sets how many."
                )
            else:
                yield f"In {years}, all {self.history.height:,} hours were replayed phase by phase."
        if any(each.is_high_anyway for each in checks):
            yield (
                "In some hours a phase is above its voltage limit with the loads alone. The plan does not "
                "raise it further, and nothing that the study offers lowers it: check the settings of the "
                "circuit's regulators and capacitors, offer a regulator, or raise network.voltage_max_pu."
            )
        if any(each.is_hunting for each in checks):
            yield "In some hours, the circuit's regulators or capacitors do not come to rest."

    def tables(self) -> dict[str, pl.DataFrame]:
        years = by_node([tables.Replay.frame([self._year(each)]) for each in self.checks])
        return {"feeder_replay": years, "feeder_worst_hours": self._worst_hours}

    def _year(self, check: CheckedHours) -> dict[str, object]:
        network, on_scenarios = self.problem.network, self.on_scenarios[check.year]
        lowest = np.min(network.voltage_min_pu - check.excess[0], initial=network.source_voltage_pu)
        highest = np.max(network.voltage_max_pu + check.excess[1], initial=network.source_voltage_pu)
        is_solved = not check.hourly["unsolved"].all()
        return {
            "year": int(self.problem.tree.calendar[check.year]) + 1,
            "hours": len(check.counts),
            "scenario_cost": on_scenarios.total("cost"),
            "replay_cost": check.total("cost"),
            "ac_cost": check.total("ac_cost"),
            "scenario_unserved_mwh": on_scenarios.total("unserved"),
            "replay_unserved_mwh": check.total("unserved"),
            "model_lost_mwh": check.total("model_lost"),
            "ac_lost_mwh": check.total("ac_lost"),
            "ac_voltage_min_pu": float(lowest) if is_solved else None,
            "ac_voltage_max_pu": float(highest) if is_solved else None,
            "ac_voltage_error_pu": float(check.hourly["voltage_error"].max()),
            "ac_violation_hours": check.hours_with("violated") or on_scenarios.hours_with("violated"),
            "basis": "history" if check.year in self.on_history else "scenarios",
        }

    @cached_property
    def _worst_hours(self) -> pl.DataFrame:
        network, checks = self.problem.network, [*self.on_history.values(), *self.on_scenarios.values()]
        excess = np.array([each.excess for each in checks])
        counted = [
            np.where(each.violation_hours, each.violation_hours, self.on_scenarios[each.year].violation_hours)
            for each in self.checks
        ]
        violations = np.ceil(np.sum(counted, axis=0) - 1e-6)
        limits = (network.voltage_min_pu, -1), (network.voltage_max_pu, 1), (np.ones(len(network.buses)), 1)
        found = []
        for (quantity, bus), worst in np.ndenumerate(excess.max(axis=0)):
            if not np.isfinite(worst) or (QUANTITIES[quantity] == "thermal" and worst == -1):
                continue
            # The peak is a scenario of its own. It is then named by its hour of history.
            number = int(np.argmax(excess[:, quantity, bus] >= worst - 1e-6))
            row, (limit, sign) = int(checks[number].worst_hour[quantity, bus]), limits[quantity]
            is_history = self.history is not None and number < len(self.on_history)
            hours = self.history if is_history and self.history is not None else self.scenarios
            time = hours["time_utc"][row] if is_history else None
            when = time, None if time else hours["scenario"][row]
            place = network.buses[bus], QUANTITIES[quantity] if bus else "substation_capacity"
            figures = float(limit[bus] + sign * worst), float(limit[bus]), int(violations[quantity, bus])
            tree, year = self.problem.tree, checks[number].year
            by_phase = phases.worst_place(quantity, bus) if (phases := checks[number].phases) else ()
            found.append(
                (*place, int(tree.calendar[year]) + 1, *when, *figures, tree.future[year], *by_phase)
            )
        return tables.WorstHours.frame(found)

    def _worst_in_words(self) -> str:
        broken = self._worst_hours.filter(pl.col("violation_hours") > 0)
        if broken.is_empty():
            return ""
        row = broken.sort((pl.col("ac_value") - pl.col("limit_value")).abs()).row(-1, named=True)
        what = {
            "thermal": f"the branch to bus {row['bus']} is loaded to {row['ac_value']:.1%}",
            "substation_capacity": f"the substation is loaded to {row['ac_value']:.1%}",
        }.get(row["quantity"], f"bus {row['bus']} is at {row['ac_value']:.4f} pu")
        if row["phase"]:
            value = (
                f"loaded to {row['ac_value']:.1%}"
                if row["quantity"] == "thermal"
                else f"at {row['ac_value']:.4f} pu"
            )
            what = (
                f"phase {row['phase']} of {'bus ' * (row['quantity'] != 'thermal')}{row['place']} is {value}"
            )
        return f". At worst, {what} in year {row['year']}" + (
            f" of the future {row['future']!r}" if row["future"] else ""
        )
