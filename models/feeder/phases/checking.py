"""Puts a dispatch through the power flow phase by phase, and says what the correction learns from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..inputs.network import Network
from ..solving.subproblems.dispatch import Dispatch
from ..validation.worst_phase import WorstPhaseFlow, extremes_of
from .balanced_state import balanced_state
from .correction import PhaseCorrection, sum_of_terms
from .feeder import PhaseFeeder
from .grid import Setting
from .references import Operating, Reference, features_of, quantities_of
from .watching import NEAR_LOADING

# A phase that a check finds this near its voltage limit is watched from then on.
_NEAR_PU = 0.003
# A margin goes this much further than the limit was broken.
_SAFETY_PU = 0.0003


@dataclass(frozen=True)
class PhaseCheck:
    feeder: PhaseFeeder
    extremes: list[np.ndarray]
    """As `extremes_of` gives them."""
    curable_pu: np.ndarray
    """By side and terminal: the worst excess in the hours in which the model could have known better."""
    steps_pu: np.ndarray
    """By side and terminal: how far steps took it towards its limit, in the hours near that."""
    loading: np.ndarray
    """By conductor: the highest."""
    is_high_anyway: bool
    """Whether the loads alone leave some voltage above its limit."""
    is_hunting: bool
    operating: Operating | None
    """Kept only for the scenarios."""

    def joined(self, others: list["PhaseCheck"]) -> "PhaseCheck":
        parts = [self, *others]
        return PhaseCheck(
            self.feeder,
            [np.max(each, axis=0) for each in zip(*(part.extremes for part in parts), strict=True)],
            np.max([each.curable_pu for each in parts], axis=0),
            np.max([each.steps_pu for each in parts], axis=0),
            np.max([each.loading for each in parts], axis=0),
            any(each.is_high_anyway for each in parts),
            any(each.is_hunting for each in parts),
            None,
        )

    def worst_place(self, sort: int, bus: int) -> tuple[str | None, str | None]:
        return self.feeder.worst_place(sort, bus, self.extremes)


class DispatchByPhase:
    """`drawn_mva` and `shunt_mvar` are by hour and bus, as for a balanced power flow."""

    def __init__(
        self,
        dispatch: Dispatch,
        network: Network,
        drawn_mva: np.ndarray,
        shunt_mvar: np.ndarray | None,
        ratios: dict[int, np.ndarray],
    ) -> None:
        correction = dispatch.period_lp.calibration.phases
        assert correction is not None
        self._dispatch, self._correction, self._values = dispatch, correction, dispatch.hours.profiles()
        feeder, problem = correction.feeder, dispatch.period_lp.problem
        self._parts_mva = parts_mva = correction.parts_mva(self._values, dispatch.year)
        shares = [self._share(name) for name in ("load", "curtailable_infeed")]
        if problem.settings.policy.serve_all_load:
            shares[0] = np.ones_like(shares[0])
        served = feeder.demand.served(parts_mva, *shares)
        self._voltage, given_mvar = self._by_bus("voltage"), self._by_bus("switched_shunt")
        boost = self._by_bus("boost") - self._by_bus("buck")
        self.operating = Operating(
            network,
            features_of(correction.shared.problem, self._values, feeder, parts_mva),
            *shares,
            added_mva=drawn_mva.T - feeder.demand.at_buses(served),
            given_mvar=given_mvar,
            shunt_mvar=0 * given_mvar if shunt_mvar is None else shunt_mvar.T,
            boost=boost,
            ratios={bus: np.sqrt(1 - boost[bus] / self._voltage[bus]) for bus in ratios},
        )
        self._net_mva = drawn_mva.T - 1j * given_mvar
        self._quantities = quantities_of(feeder, self._net_mva, served)
        self._loading = self.operating.loading(feeder, parts_mva)
        self.flow: WorstPhaseFlow = feeder.flow(network, replace(self._loading, ratios=ratios))

    def _by_bus(self, name: str) -> np.ndarray:
        return self._dispatch.amount(name, by_bus=True).T

    def _share(self, name: str) -> np.ndarray:
        used, unused = self._by_bus(name), self._dispatch.unused(name, by_bus=True).T
        return np.divide(used, used + unused, out=np.ones_like(used), where=unused > 0)

    @cached_property
    def _reference(self) -> Reference:
        return self._correction.reference(self._values, self._dispatch.year)

    @cached_property
    def _stepless(self) -> WorstPhaseFlow:
        """With the regulators on their targets, and the file's capacitors as they are in the reference."""
        flow, known = self.flow, self._reference.flow
        if not (flow.taps.size or self.operating.ratios or (flow.steps != known.steps).any()):
            return flow
        feeder, network = self._correction.feeder, self.operating.network
        return feeder.flow(network, self._loading, "stepless", Setting.of(known), switches=False)

    def balanced_losses_mw(self) -> np.ndarray:
        """By hour and bus: what the model's segments stand for. The offsets hold the rest of the losses."""
        return balanced_state(self.operating.network, self._net_mva, self.operating.boost).series_lost_mw.T

    def voltage_error_pu(self) -> np.ndarray:
        """By hour: the corrected model against the power flow, over every phase of every bus with limits.

        A step of a tap or of a switched capacitor is no error of the model.
        """
        correction, network = self._correction, self.operating.network
        reference, bus, flow = self._reference, correction.feeder.terminals.bus, self._stepless
        change = sum_of_terms(correction.sensitivities.voltage, self._quantities - reference.quantities)
        known, true_pu = reference.flow.terminal_pu.T**2 + change, flow.terminal_pu.T
        error = np.abs(np.sqrt((known + (self._voltage - reference.model.voltage)[bus]).clip(0)) - true_pu)
        # At its upper limit, the model goes by the voltage without losses.
        upper = self._by_bus("upper_voltage")
        high_pu = np.sqrt((known + (upper - reference.model.upper_voltage)[bus]).clip(0))
        binds = (upper[bus] > 0) & (
            high_pu + correction.margins_pu[1][:, None] > network.voltage_max_pu[bus, None] - 1e-4
        )
        return np.nan_to_num(np.where(binds, np.fmax(error, np.abs(high_pu - true_pu)), error)).max(axis=0)

    def check(self, is_believed: np.ndarray, tolerance_pu: float) -> PhaseCheck:
        correction, flow, network = self._correction, self.flow, self.operating.network
        feeder, bus, true_pu = correction.feeder, correction.feeder.terminals.bus, flow.terminal_pu.T
        excess = np.array(
            [network.voltage_min_pu[bus, None] - true_pu, true_pu - network.voltage_max_pu[bus, None]]
        )
        excess[:, bus == 0] = excess[:, :, ~is_believed] = -np.inf
        apart = np.nan_to_num(true_pu - self._stepless.terminal_pu.T)
        steps_pu = np.where(excess > -_NEAR_PU, [-apart, apart], 0).max(axis=2)
        is_high_anyway = False
        if (excess[1] > 0).any():
            bare_pu = np.sqrt(correction.voltage_without_assets(self._reference, self._parts_mva).clip(0))
            is_fixed = bare_pu + correction.margins_pu[1][:, None] > network.voltage_max_pu[bus, None]
            is_fixed &= ~correction.is_adjustable[bus, None]
            is_high_anyway = bool((is_fixed & (excess[1] > tolerance_pu)).any())
            excess[1, is_fixed] = np.minimum(excess[1, is_fixed], 0)
        extremes = extremes_of(flow)
        with np.errstate(divide="ignore", invalid="ignore"):
            loading = np.nan_to_num(extremes[2] / network.rating_mva[feeder.conductors.bus], neginf=0)
        is_hunting = bool(flow.figures[:, -1].any())
        return PhaseCheck(
            feeder,
            extremes,
            excess.max(axis=2),
            steps_pu,
            loading,
            is_high_anyway,
            is_hunting,
            self.operating,
        )


def relearnt(
    correction: PhaseCorrection,
    on_scenarios: dict[int, PhaseCheck],
    others: list[PhaseCheck],
    tolerance_pu: float,
) -> tuple[PhaseCorrection, bool]:
    """Around the plan that was checked. Also says whether it broke a voltage limit that a plan could keep."""
    first, *more = [*on_scenarios.values(), *others]
    whole, conductors = first.joined(more), first.feeder.conductors
    is_worst = whole.loading == conductors.highest(whole.loading, 0)[conductors.bus]
    # A phase that was not watched, or had no reference near the plan, may yet keep its limit without a
    # margin.
    left_pu = whole.curable_pu - (whole.steps_pu - correction.margins_pu).clip(0)
    is_broken = (left_pu > 0) & correction.is_watched & bool(correction.plan)
    return correction.next(
        plan={year: each.operating for year, each in on_scenarios.items()},
        learnt_pu=correction.learnt_pu + np.where(is_broken, left_pu + _SAFETY_PU, 0),
        steps_pu=np.maximum(correction.steps_pu, whole.steps_pu),
        found_voltages=correction.found_voltages | (whole.curable_pu > -_NEAR_PU),
        found_flows=correction.found_flows | (is_worst & (whole.loading > NEAR_LOADING)),
    ), bool((whole.curable_pu > tolerance_pu).any())
