"""Solves every hour of one year, and keeps what the tables need."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..solving.threads import in_threads
from ..validation.worst_phase import FIGURES, WorstPhaseFlow, extremes_of
from .limits import ROUNDING, THERMAL, VOLTAGE_MAX, VOLTAGE_MIN
from .standing import StandingFeeder, whole_hours

# Hours are solved in parts of about this many voltages, which bounds the memory.
_VOLTAGES_PER_PART = 200_000


def in_parts(row_count: int, bus_count: int) -> list[np.ndarray]:
    """The numbers of so many power flows, in parts that are solved as one batch each."""
    return np.array_split(
        np.arange(row_count), min(row_count, 1 + row_count * bus_count // _VOLTAGES_PER_PART)
    )


@dataclass(frozen=True)
class SolvedYear:
    """Extremes and energy are those of the hours that have a solution."""

    feeder: StandingFeeder
    worst_excess: np.ndarray
    """By sort of limit and bus. Minus infinity if no hour has a solution."""
    worst_hour: np.ndarray
    broken_h: np.ndarray
    peak_current_pu: np.ndarray
    lost_mwh: np.ndarray
    series_lost_mwh: np.ndarray
    import_mw: np.ndarray
    """By hour. NaN without a solution."""
    flags: dict[str, np.ndarray]
    """By hour, under the name of the column that counts them."""
    extremes: list[np.ndarray]
    """On an unbalanced network: see `extremes_of`."""
    figures: dict[str, np.ndarray]
    """There, by hour: those of `worst_phase.FIGURES`."""

    @classmethod
    def of(cls, feeder: StandingFeeder, threads: int) -> Self:
        parts = in_threads(lambda rows: _solve(feeder, rows), in_parts(*feeder.drawn_mva.shape), threads)

        def stacked(name: str) -> np.ndarray:
            return np.array([each[name] for each in parts])

        worst = stacked("excess").argmax(axis=0)[None]
        return cls(
            feeder,
            worst_excess=stacked("excess").max(axis=0),
            worst_hour=np.take_along_axis(stacked("hour"), worst, axis=0)[0],
            broken_h=stacked("broken_h").sum(axis=0),
            peak_current_pu=stacked("current").max(axis=0),
            lost_mwh=stacked("lost").sum(axis=0),
            series_lost_mwh=stacked("series_lost").sum(axis=0),
            import_mw=np.concatenate([each["import"] for each in parts]),
            flags={
                name: np.concatenate([each["flags"][name] for each in parts]) for name in parts[0]["flags"]
            },
            extremes=[
                np.max(each, axis=0) for each in zip(*(part["extremes"] for part in parts), strict=True)
            ],
            figures=dict(zip(FIGURES, np.concatenate([each["figures"] for each in parts]).T, strict=False)),
        )

    @property
    def is_broken(self) -> np.ndarray:
        return self.worst_excess > ROUNDING

    @property
    def voltage_range_pu(self) -> np.ndarray:
        """The lowest and then the highest voltage, by bus."""
        network, excess = self.feeder.network, self.worst_excess
        both = np.array(
            [network.voltage_min_pu - excess[VOLTAGE_MIN], network.voltage_max_pu + excess[VOLTAGE_MAX]]
        )
        both[:, 0] = network.source_voltage_pu
        return np.where(np.isfinite(both), both, np.nan)

    def summary_row(self) -> dict[str, Any]:
        """A row of `AssessedYears`, without the columns that name it."""
        network, weights, totals = self.feeder.network, self.feeder.hours.weights_h, self.feeder.totals_mw
        totals = {name: each + np.nan_to_num(self.figures.get(name, 0)) for name, each in totals.items()}
        imported, exported = (np.nan_to_num(sign * self.import_mw).clip(0) for sign in (1, -1))
        is_fed = np.arange(len(network.buses)) > 0
        is_line, is_rated = is_fed & ~network.is_transformer, np.isfinite(network.rating_mva)
        current = np.where(np.isfinite(self.peak_current_pu), self.peak_current_pu, np.nan)
        percent = 100 * self.feeder.limits.loading(current) * network.loading_limit
        counted = is_fed if network.phases is None else is_fed & ~network.phases.is_upstream
        counted = counted if counted.any() else ~is_fed
        lowest, highest = self.voltage_range_pu
        flags = self.flags | {"hours_beyond_limits": np.any(list(self.flags.values()), axis=0)}
        return {
            "hours": round(weights.sum()),
            "load_mwh": weights @ totals["load"],
            "peak_load_mw": totals["load"].max(),
            "generation_mwh": weights @ totals["generation"],
            "storage_net_mwh": weights @ totals["storage"],
            "import_mwh": weights @ imported,
            "export_mwh": weights @ exported,
            "peak_import_mw": imported.max(),
            "peak_export_mw": exported.max(),
            "losses_mwh": self.lost_mwh.sum(),
            "line_losses_mwh": self.series_lost_mwh[is_line].sum(),
            "v_min_pu": lowest[counted].min(),
            "v_max_pu": highest[counted].max(),
            "line_loading_pct": _highest(percent[is_line & is_rated]),
            "transformer_loading_pct": _highest(percent[is_fed & ~is_line & is_rated]),
            "substation_loading_pct": _highest(percent[~is_fed & is_rated]),
            "max_phase_amps": _highest((1000 * current / (3**0.5 * network.bus_kv))[is_line]),
            "band_min_pu": _commonest(network.voltage_min_pu[counted]),
            "band_max_pu": _commonest(network.voltage_max_pu[counted]),
            **{name: int(whole_hours(weights @ flag)) for name, flag in flags.items()},
        } | self._phase_figures(np.where(counted, lowest, np.nan), np.where(counted, highest, np.nan))

    def _phase_figures(self, lowest_pu: np.ndarray, highest_pu: np.ndarray) -> dict[str, Any]:
        if not self.figures or np.isnan(lowest_pu).all():
            return {}
        found = {name: np.nanmax(self.figures[name]) for name in FIGURES[5:8]}
        worst = (VOLTAGE_MIN, int(np.nanargmin(lowest_pu))), (VOLTAGE_MAX, int(np.nanargmax(highest_pu)))
        phases = [self.feeder.worst_place(self.extremes, *each)[0] for each in worst]
        return {name: each if np.isfinite(each) else None for name, each in found.items()} | {
            "line_losses_mwh": self.feeder.hours.weights_h @ np.nan_to_num(self.figures["line_losses"]),
            "v_min_all_pu": np.nanmin(self.figures["v_min_all_pu"]),
            "v_min_phase": phases[0],
            "v_max_phase": phases[1],
        }


def _solve(feeder: StandingFeeder, rows: np.ndarray) -> dict[str, Any]:
    flow, weights = feeder.flow(feeder.drawn_mva[rows], rows), feeder.hours.weights_h[rows]
    excess, unsolved = feeder.limits.excess(flow), np.isnan(flow.import_mw)
    excess[unsolved] = -np.inf
    broken = excess > ROUNDING
    return {
        "excess": excess.max(axis=0),
        "hour": rows[excess.argmax(axis=0)],
        "broken_h": np.tensordot(weights, broken, 1),
        "current": flow.current_pu[~unsolved].max(axis=0, initial=-np.inf),
        "lost": weights @ np.nan_to_num(flow.lost_mw),
        "series_lost": weights @ np.nan_to_num(flow.series_lost_mw),
        "import": flow.import_mw,
        "extremes": extremes_of(flow),
        "figures": flow.figures if isinstance(flow, WorstPhaseFlow) else np.zeros((len(rows), 0)),
        "flags": {
            "hours_above_band": broken[:, VOLTAGE_MAX, 1:].any(axis=1),
            "hours_below_band": broken[:, VOLTAGE_MIN, 1:].any(axis=1),
            "hours_overloaded": broken[:, THERMAL].any(axis=1),
            "hours_over_export_limit": broken[:, VOLTAGE_MAX, 0],
            "hours_unsolved": unsolved,
        },
    }


def _highest(values: np.ndarray) -> float:
    return float(values.max()) if len(values) else np.nan


def _commonest(values: np.ndarray) -> float:
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])
