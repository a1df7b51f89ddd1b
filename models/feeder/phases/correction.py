"""What makes the balanced model hold for the worst phase: limits phase by phase, and offsets hour by hour.

For a watched phase, the model states

    its bus's squared voltage + sensitivities x (the power at every bus) + offset      within the band

and likewise for a branch's flow. The offset makes that exact in the hour's reference: see `references`.
"""

from collections import OrderedDict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import blake2b
from threading import RLock

import numpy as np

from ..formulation.phase_limits import PhaseRow
from ..inputs.hours import OperatingPeriods
from ..inputs.network import Network
from ..inputs.problem import Problem
from ..inputs.profiles import DEMAND
from ..validation.worst_phase import extremes_of
from . import watching
from .balanced_state import balanced_state
from .feeder import PhaseFeeder
from .references import Operating, Reference, Values, features_of, quantities_of
from .sensitivities import Sensitivities

# A term that cannot move a squared voltage, or a flow as a share of its rating, by this much is left out.
_LEAST_VOLTAGE_TERM, _LEAST_FLOW_TERM = 2e-5, 2e-4
# So that drawing nothing always keeps a rating.
_MOST_OFFSET_SHARE = 0.7
# In squared voltage: the model's segments and shunts differ by less than this from the exact state.
_BARE_ROOM = 3e-4
# A check asks for the reference that its dispatch has just used. So many terminals times hours are kept.
_KEPT_VOLTAGES, _FEWEST_KEPT = 1_000_000, 4


@dataclass
class _Shared:
    """What all rounds have in common."""

    problem: Problem
    hours: OperatingPeriods | None = None
    """The first scenarios."""
    sensitivities: Sensitivities | None = None
    lock: RLock = field(default_factory=RLock)

    @cached_property
    def feeder(self) -> PhaseFeeder:
        return PhaseFeeder(self.problem)


@dataclass(frozen=True)
class Survey:
    """The loads and existing plant alone, on the first scenarios of every year."""

    extremes: list[np.ndarray]
    near_ratings: np.ndarray
    is_eased: bool


@dataclass(frozen=True, eq=False)
class PhaseCorrection:
    """Nothing is worked out until a model is stated with it."""

    shared: _Shared
    plan: Mapping[int, Operating] = field(default_factory=dict)
    """By year: what the plan that was last checked does on the scenarios."""
    learnt_pu: np.ndarray | float = 0.0
    """By side and terminal: margins for limits that were broken."""
    steps_pu: np.ndarray | float = 0.0
    """By side and terminal: the furthest that a check saw steps leave it from where it is without them."""
    found_voltages: np.ndarray | bool = False
    """By side and terminal: whether a check found it near its limit."""
    found_flows: np.ndarray | bool = False
    survey: Survey | None = None
    """Once an earlier round has made it."""
    _references: OrderedDict[bytes, Reference] = field(default_factory=OrderedDict, init=False)
    _own_references: dict[bytes, Reference] = field(default_factory=dict, init=False)

    @classmethod
    def first(cls, problem: Problem) -> "PhaseCorrection":
        return cls(_Shared(problem))

    @property
    def feeder(self) -> PhaseFeeder:
        return self.shared.feeder

    def parts_mva(self, values: Values, year: int) -> np.ndarray:
        return self.feeder.demand.parts_mva(lambda name: values[name].ravel(), year)

    def _hours(self, values: Values, year: int) -> tuple[bytes, np.ndarray, np.ndarray]:
        """A key for these hours, their features, and what their loads and plant draw."""
        parts_mva = self.parts_mva(values, year)
        features = features_of(self.shared.problem, values, self.feeder, parts_mva)
        key = blake2b(b"%d" % year + features.tobytes() + parts_mva.sum(axis=0).tobytes()).digest()
        return key, features, parts_mva

    @contextmanager
    def centred_on(self, operating: Operating, values: Values, year: int) -> Iterator[None]:
        """Within the block, these hours have their own dispatch as their reference."""
        key, _, parts_mva = self._hours(values, year)
        self._own_references[key] = Reference.of(self.feeder, operating, parts_mva)
        try:
            yield
        finally:
            self._own_references.pop(key, None)

    def reference(self, values: Values, year: int) -> Reference:
        key, features, parts_mva = self._hours(values, year)
        if (found := self._own_references.get(key) or self._references.get(key)) is None:
            operating = self.plan.get(year) or Operating.nothing(self.shared.problem.network)
            found = self._references[key] = Reference.of(self.feeder, operating.like(features), parts_mva)
            with self.shared.lock:
                while (
                    len(self._references) > _FEWEST_KEPT
                    and sum(each.flow.terminal_pu.size for each in list(self._references.values()))
                    > _KEPT_VOLTAGES
                ):
                    self._references.popitem(last=False)
        return found

    def rows(self, hours: OperatingPeriods) -> list[PhaseRow]:
        """The limits to state. The first hours that are ever given decide which they are."""
        with self.shared.lock:
            self.shared.hours = hours if self.shared.hours is None else self.shared.hours
            return self._fit.rows

    @cached_property
    def _fit(self) -> "_Fit":
        return _Fit(self)

    @property
    def sensitivities(self) -> Sensitivities:
        return self._fit.sensitivities

    @property
    def margins_pu(self) -> np.ndarray:
        """By side and terminal: how far taps in steps may leave it from where it is with taps on target."""
        return self._fit.margins_pu

    @property
    def is_watched(self) -> np.ndarray:
        """By side and terminal."""
        return self._fit.is_watched

    @property
    def is_adjustable(self) -> np.ndarray:
        return self._fit.is_adjustable

    def offsets(self, values: Values, year: int) -> dict[str, np.ndarray]:
        """A rule of `Profiles`."""
        found = self._fit.offsets(self.reference(values, year), self.parts_mva(values, year))
        return {name: np.nan_to_num(each).reshape(values["price"].shape) for name, each in found.items()}

    def voltage_without_assets(self, reference: Reference, parts_mva: np.ndarray) -> np.ndarray:
        """By terminal and hour: an estimate of the squared voltage with all load served, and no output."""
        model, quantities = _without_assets(self.feeder, reference, parts_mva)
        bus, change = self.feeder.terminals.bus, quantities - reference.quantities
        return (
            reference.flow.terminal_pu.T**2
            + (model - reference.model.upper_voltage)[bus]
            + sum_of_terms(self.sensitivities.voltage, change)
        )

    def next(self, **changes: object) -> "PhaseCorrection":
        self._references.clear()
        return replace(self, survey=self._fit.survey, **changes)


def sum_of_terms(sensitivities: np.ndarray, quantities: np.ndarray) -> np.ndarray:
    """By row and hour. Quantities that are nothing in every hour cost no time."""
    used = np.nonzero(np.abs(quantities).max(axis=2) > 1e-7)
    return sensitivities[:, *used] @ quantities[used].astype(np.real(sensitivities).dtype)


def _without_assets(
    feeder: PhaseFeeder, reference: Reference, parts_mva: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The model's upper voltage and its quantities, with all load served and no output."""
    parts_mva = parts_mva * (np.real(parts_mva) >= 0)
    drawn = feeder.demand.at_buses(parts_mva)
    return balanced_state(reference.operating.network, drawn).upper_voltage, quantities_of(
        feeder, drawn, parts_mva
    )


def _dead_bands_pu(network: Network) -> np.ndarray:
    """By bus. Where in its dead band a tap rests depends on earlier hours, so limits allow for it all."""
    return np.array(
        [each.dead_band_pu if (each := network.tap_changers.get(bus)) else 0 for bus in network.held_at]
    )


class _Fit:
    def __init__(self, correction: PhaseCorrection) -> None:
        shared, self.feeder = correction.shared, correction.feeder
        assert shared.hours is not None
        self.problem, feeder, values = shared.problem, self.feeder, shared.hours.profiles()
        steps_pu = np.maximum(correction.steps_pu, _dead_bands_pu(self.problem.network)[feeder.terminals.bus])
        extremes, is_near, is_eased = [], False, False
        for year in range(self.problem.years):
            reference = correction.reference(values, year)
            stepped = feeder.flow(reference.operating.network, reference.loading)
            apart = stepped.terminal_pu - reference.flow.terminal_pu
            steps_pu = np.fmax(steps_pu, [np.fmax.reduce(sign * apart, axis=0) for sign in (-1, 1)])
            if correction.survey is None:
                extremes.append(extremes_of(stepped))
                is_near |= watching.near_ratings(self.problem, feeder, stepped.conductor_mva)
                is_eased |= reference.is_eased
        self.margins_pu = steps_pu + np.asarray(correction.learnt_pu)
        self.survey = survey = correction.survey or Survey(
            [np.max(each, axis=0) for each in zip(*extremes, strict=True)], np.asarray(is_near), is_eased
        )
        self._flows = watching.flow_limits(
            feeder, survey.near_ratings | correction.found_flows, survey.extremes[2]
        )
        conductors = np.array([each.conductor for each in self._flows], int)
        planned = correction.plan.get(self.problem.last_year)
        network = feeder.network if planned is None else planned.network
        if shared.sensitivities is None or not shared.sensitivities.holds_for(network, conductors):
            weights = np.repeat(shared.hours.weight_h, shared.hours.hours_per_period)
            # Limits bind in the heavier hours of the later years, so the answers should be right there.
            weights = weights * (values[DEMAND].ravel() ** 2 + 1e-9)
            usual_mva = correction.parts_mva(values, self.problem.last_year) @ weights / weights.sum()
            shared.sensitivities = Sensitivities.of(feeder, network, usual_mva, conductors)
        self.sensitivities = found = shared.sensitivities
        is_watched = watching.near_voltage_limits(self.problem, feeder, survey.extremes, found.whole_voltage)
        is_watched[0] |= survey.is_eased & (feeder.terminals.bus > 0)
        self.is_watched = is_watched | correction.found_voltages
        self._voltages = watching.voltage_limits(
            self.problem, feeder, self.is_watched, survey.extremes, found.whole_voltage
        )
        self.is_adjustable = watching.behind_regulators(self.problem)
        self.rows = self._rows()

    def _rows(self) -> list[PhaseRow]:
        problem, terminals, conductors = self.problem, self.feeder.terminals, self.feeder.conductors
        ranges = watching.asset_ranges(problem)
        own = [np.abs(each).max(axis=1) + problem.peak_infeeds_mw for each in problem.peak_loads]
        sizes = np.array([own[0] + ranges[:2].max(axis=0), own[1] + ranges[2:].max(axis=0), own[0], own[0]])
        rows = []
        for number, each in enumerate(self._voltages):
            terms = self.sensitivities.voltage[each.terminal].astype(float)
            terms *= np.abs(terms) * sizes > _LEAST_VOLTAGE_TERM
            cause = "voltage_min" if each.sign < 0 else "voltage_max"
            bus, phase = int(terminals.bus[each.terminal]), str(terminals.phases[each.terminal])
            rows.append(PhaseRow(cause, bus, phase, f"phase_offset:{number}", terms))
        for each, terms in zip(self._flows, self.sensitivities.flow, strict=True):
            bus, phase = int(conductors.bus[each.conductor]), each.label
            least = _LEAST_FLOW_TERM * problem.network.rating_mva[bus]
            terms = sum(
                unit * part * (np.abs(part) * sizes > least)
                for unit, part in ((1, np.real(terms)), (1j, np.imag(terms)))
            )
            rows.append(PhaseRow("thermal", bus, phase, f"phase_offset:{len(rows)}", np.asarray(terms)))
        return rows

    def offsets(self, reference: Reference, parts_mva: np.ndarray) -> dict[str, np.ndarray]:
        network, flow, model = self.problem.network, reference.flow, reference.model
        lost_mw = flow.lost_mw.sum(axis=1) - model.lost_mw
        drawn_mvar = flow.import_mvar - np.imag(model.flow_mva[0])
        found = {
            f"{name}:{unit}": (sign * values).clip(0)
            for unit, values in (("mw", lost_mw), ("mvar", drawn_mvar))
            for name, sign in (("phase_excess", 1), ("phase_relief", -1))
        }
        if not self.rows:
            return found
        all_terms = np.array([row.terms for row in self.rows])
        terms, bare = sum_of_terms(all_terms, reference.quantities), None
        for number, (row, limit) in enumerate(zip(self.rows, self._voltages, strict=False)):
            side, bus, members = (limit.sign + 1) // 2, row.bus, limit.members
            band = (network.voltage_min_pu, network.voltage_max_pu)[side] ** 2
            true = (flow.terminal_pu[:, members] + limit.sign * self.margins_pu[side, members]) ** 2
            excess = (limit.sign * (true - band[self.feeder.terminals.bus[members]])).max(axis=1)
            stated = (model.voltage, model.upper_voltage)[side][bus] + np.real(terms[number])
            offset = band[bus] + limit.sign * excess - stated
            if not side:  # Drawing nothing always keeps the limit.
                offset = np.maximum(offset, band[bus] - network.no_load_voltage_range[0, bus])
            elif not self.is_adjustable[bus]:  # No plan answers for what the loads alone leave too high.
                if bare is None:
                    voltage, quantities = _without_assets(self.feeder, reference, parts_mva)
                    bare = voltage[[each.bus for each in self.rows]] + np.real(
                        sum_of_terms(all_terms, quantities)
                    )
                offset = np.minimum(offset, band[bus] - bare[number] - _BARE_ROOM)
            found[row.profile] = offset
        for number, limit in enumerate(self._flows, len(self._voltages)):
            row, own = self.rows[number], flow.conductor_mva[:, limit.conductor]
            true = np.abs(flow.conductor_mva[:, limit.members]).max(axis=1) * np.exp(1j * np.angle(own))
            offset = true * np.sqrt(model.sending_voltage[row.bus]) - model.flow_mva[row.bus] - terms[number]
            offset /= np.maximum(
                np.abs(offset) / (_MOST_OFFSET_SHARE * network.rating_mva[row.bus] + 1e-12), 1
            )
            found |= {f"{row.profile}:mw": np.real(offset), f"{row.profile}:mvar": np.imag(offset)}
        return found
