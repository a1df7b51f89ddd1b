"""Puts a dispatch through the AC power flow, and compares the result with the limits and with the model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..assets.generator import reactive_ratio
from ..inputs.in_service import network_in_service
from ..inputs.network import Network
from ..solving.subproblems.dispatch import Dispatch
from ..solving.subproblems.recourse import LEAST_FORBIDDEN_MW
from .corrections import Corrections, joined_corrections, measure_corrections
from .power_flow import PowerFlow, run_power_flow
from .shunt_fit import ShuntFit, fit_shunt_voltages
from .worst_phase import WorstPhaseFlow, highest_voltage_pu

if TYPE_CHECKING:
    from ..phases.checking import DispatchByPhase, PhaseCheck

QUANTITIES = ("voltage_min", "voltage_max", "thermal")
"""The thermal limit at bus 0 is the substation's capacity."""
TOLERANCES = np.array([0.001, 0.001, 0.01])
"""How far a limit may be passed before it counts as broken: in pu, and as a share of the rating."""
# Stands in for the loading of a branch whose rating is zero.
_MOST_LOADING = 1e6
_RECENTRING_ERROR_PU = 0.0015


@dataclass(frozen=True)
class CheckedHours:
    year: int
    weights_h: np.ndarray
    """By hour: the hours of a year that it stands for."""
    counts: np.ndarray
    """By hour: what it counts as. An hour of history is one; a scenario, as many as it stands for."""
    hourly: dict[str, np.ndarray]
    """By hour: `cost`, `ac_cost`, `unserved`, `curtailed`, `forbidden`, `model_lost`, `ac_lost`,
    `voltage_error`, and the flags `violated`, `unsolved` and `over_reactive`."""
    excess: np.ndarray
    """By quantity and bus: how far the worst hour is beyond the limit. Negative within it."""
    model_excess: np.ndarray
    """The same, over the hours in which the model believes that all limits hold."""
    worst_hour: np.ndarray
    violation_hours: np.ndarray
    series_lost_mwh: np.ndarray
    """By branch: in the model, and in the AC power flow."""
    corrections: Corrections
    phases: "PhaseCheck | None" = None
    """On an unbalanced network."""
    shunt_fit: ShuntFit | None = None
    """From scenarios alone."""

    def total(self, name: str) -> float:
        return float(self.weights_h @ self.hourly[name])

    def hours_with(self, flag: str) -> int:
        return int(np.ceil(self.counts @ self.hourly[flag] - 1e-6))


def joined_checks(parts: list[CheckedHours], rows: list[np.ndarray]) -> CheckedHours:
    """One check from those of several parts of the hours. `rows` are each part's numbers in the whole."""
    back, excess = np.argsort(np.concatenate(rows)), np.array([each.excess for each in parts])
    worst = np.array([numbers[each.worst_hour] for numbers, each in zip(rows, parts, strict=True)])
    by_phase = [each.phases for each in parts if each.phases is not None]
    return CheckedHours(
        year=parts[0].year,
        weights_h=np.concatenate([each.weights_h for each in parts])[back],
        counts=np.concatenate([each.counts for each in parts])[back],
        hourly={
            name: np.concatenate([each.hourly[name] for each in parts])[back] for name in parts[0].hourly
        },
        excess=excess.max(axis=0),
        model_excess=np.max([each.model_excess for each in parts], axis=0),
        worst_hour=np.take_along_axis(worst, excess.argmax(axis=0)[None], axis=0)[0],
        violation_hours=np.sum([each.violation_hours for each in parts], axis=0),
        series_lost_mwh=np.sum([each.series_lost_mwh for each in parts], axis=0),
        corrections=joined_corrections([each.corrections for each in parts]),
        phases=by_phase[0].joined(by_phase[1:]) if by_phase else None,
    )


def check_dispatch(dispatch: Dispatch, fleet: np.ndarray, *, is_history: bool = False) -> CheckedHours:
    """What may not be shed or curtailed is put back first, so the check is of what would really flow."""
    network, weights = network_in_service(dispatch.period_lp.problem, fleet), dispatch.hour_weights
    counts = np.ones(len(weights)) if is_history else weights
    model_voltage = dispatch.amount("voltage", by_bus=True)
    ratios = _regulator_ratios(dispatch, fleet, model_voltage)
    by_phase = None if network.phases is None else _by_phase(dispatch, network, model_voltage, ratios)
    flow = (
        by_phase.flow if by_phase else run_power_flow(network, *_injections(dispatch, model_voltage), ratios)
    )
    unsolved, forbidden = np.isnan(flow.voltage_pu[:, 0]), dispatch.amount("forbidden")
    forbidden = np.where(forbidden > LEAST_FORBIDDEN_MW, forbidden, 0)
    model_lost, model_series = (dispatch.amount(name, by_bus=True) for name in ("lost", "series_loss"))
    ac_lost = np.where(unsolved[:, None], model_lost, flow.lost_mw)
    exact_series = by_phase.balanced_losses_mw() if by_phase else flow.series_lost_mw
    ac_series = np.where(unsolved[:, None], model_series, exact_series)
    with np.errstate(divide="ignore", invalid="ignore"):
        loading = np.where(flow.current_pu > 1e-6, flow.current_pu / network.rating_mva, 0)
    below, above = network.voltage_min_pu - flow.voltage_pu, highest_voltage_pu(flow) - network.voltage_max_pu
    excess = np.array([below, above, np.minimum(loading, _MOST_LOADING) - 1])
    excess[:, unsolved] = excess[:2, :, 0] = -np.inf
    violated, is_believed = excess > TOLERANCES[:, None, None], (forbidden == 0) & ~unsolved
    length = dispatch.hours.hours_per_period
    cost = np.repeat(dispatch.total_costs() / length, length)
    if by_phase:
        voltage_error = by_phase.voltage_error_pu()
    else:
        voltage_error = _voltage_error_pu(network, np.sqrt(model_voltage), flow, ratios)
    hourly = {
        "cost": cost,
        "ac_cost": cost + dispatch.prices["loss"].ravel() * (ac_lost - model_lost).sum(axis=1),
        "unserved": dispatch.unused("load"),
        "curtailed": dispatch.unused("generated"),
        "forbidden": forbidden,
        "model_lost": model_lost.sum(axis=1),
        "ac_lost": ac_lost.sum(axis=1),
        "voltage_error": voltage_error * is_believed,
        "violated": violated.any(axis=(0, 2)) | unsolved,
        "unsolved": unsolved,
        "over_reactive": _breaks_published_rule(dispatch, network),
    }
    return CheckedHours(
        year=dispatch.year,
        weights_h=weights,
        counts=counts,
        hourly=hourly,
        excess=excess.max(axis=1),
        model_excess=excess[:, is_believed].max(axis=1, initial=-np.inf),
        worst_hour=excess.argmax(axis=1),
        violation_hours=counts @ violated,
        series_lost_mwh=(weights * is_believed) @ np.array([model_series, ac_series]),
        corrections=measure_corrections(dispatch, network, flow, ~unsolved),
        phases=by_phase and by_phase.check(is_believed, TOLERANCES[0]),
        shunt_fit=None
        if is_history or dispatch.hours.settings.is_published
        else fit_shunt_voltages(dispatch, flow.voltage_pu),
    )


def check_replayed(dispatched: Callable[[], Dispatch], fleet: np.ndarray) -> CheckedHours:
    """For hours of history. On an unbalanced network, they take their offsets from the most similar scenario.
    If that misleads the model, they are dispatched once more, each with the offsets of its own first
    dispatch.
    """
    checked = check_dispatch(dispatch := dispatched(), fleet, is_history=True)
    correction, operating = dispatch.period_lp.calibration.phases, checked.phases and checked.phases.operating
    if correction is None or operating is None or not correction.plan:
        return checked
    is_overloaded = (checked.model_excess[2] > TOLERANCES[2]).any()
    if not is_overloaded and checked.hourly["voltage_error"].max() <= _RECENTRING_ERROR_PU:
        return checked
    with correction.centred_on(operating, dispatch.hours.profiles(), dispatch.year):
        return check_dispatch(dispatched(), fleet, is_history=True)


def phase_flow(dispatch: Dispatch, fleet: np.ndarray) -> WorstPhaseFlow:
    """The power flow of a dispatch on an unbalanced network."""
    network, voltage = (
        network_in_service(dispatch.period_lp.problem, fleet),
        dispatch.amount("voltage", by_bus=True),
    )
    return _by_phase(dispatch, network, voltage, _regulator_ratios(dispatch, fleet, voltage)).flow


def _by_phase(
    dispatch: Dispatch, network: Network, model_voltage: np.ndarray, ratios: dict[int, np.ndarray]
) -> "DispatchByPhase":
    from ..phases.checking import DispatchByPhase

    active, reactive, shunt_mvar = _injections(dispatch, model_voltage)
    return DispatchByPhase(dispatch, network, -active - 1j * reactive, shunt_mvar, ratios)


def _injections(
    dispatch: Dispatch, model_voltage: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """MW, Mvar and capacitors. Those are impedances: as much of them is switched in as gives the dispatched
    power, if they can.
    """
    active, reactive = (
        dispatch.amount(name, by_bus=True) + dispatch.unused(f"firm_{name}", by_bus=True)
        for name in ("active", "reactive")
    )
    given, shunt_mvar = dispatch.amount("switched_shunt", by_bus=True), None
    if given.any():
        assumed = dispatch.period_lp.operation.profiles.shunt_voltages(dispatch.hours, dispatch.year)
        rating = (given + dispatch.unused("switched_shunt", by_bus=True)) / assumed.reshape(
            len(assumed), -1
        ).T
        shunt_mvar = np.minimum(given / model_voltage, rating)
    return active, reactive - given, shunt_mvar


def _regulator_ratios(
    dispatch: Dispatch, fleet: np.ndarray, model_voltage: np.ndarray
) -> dict[int, np.ndarray]:
    """The model moves a regulator no further than it must, so the next step beyond that is taken."""
    ratios = {}
    for site, units in zip(dispatch.period_lp.problem.sites, fleet, strict=True):
        if units and (steps := site.asset.tap_ratios()) is not None:
            boost, buck = (dispatch.amount(name, by_bus=True)[:, site.bus] for name in ("boost", "buck"))
            wanted = np.sqrt(model_voltage[:, site.bus] / (model_voltage[:, site.bus] - boost + buck))
            step = np.where(
                wanted >= 1, np.searchsorted(steps, wanted - 1e-7), np.searchsorted(steps, wanted + 1e-7) - 1
            )
            ratios[site.bus] = 1 / steps[step.clip(0, len(steps) - 1)]
    return ratios


def _voltage_error_pu(
    network: Network, model_pu: np.ndarray, flow: PowerFlow, ratios: dict[int, np.ndarray]
) -> np.ndarray:
    """By hour. A tap's step is no error of the model, so behind a tap the voltage counts from there."""
    held = np.zeros(len(network.buses), dtype=int)
    for bus in network.branches:
        held[bus] = bus if bus in network.tap_changers or bus in ratios else held[network.parent[bus]]
    error = model_pu - flow.voltage_pu
    return np.nan_to_num(np.abs(error - error[:, held])).max(axis=1)


def _breaks_published_rule(dispatch: Dispatch, network: Network) -> np.ndarray:
    """By hour. With export or storage, the published model holds its power factor only roughly."""
    settings = dispatch.hours.settings
    allowed_mvar = reactive_ratio(settings.substation.power_factor or 1) * dispatch.amount("imported")
    excess_mvar = dispatch.amount("grid_reactive") - allowed_mvar
    return settings.is_published & (excess_mvar > TOLERANCES[2] * max(network.rating_mva[0], 1e-3))
