"""Ranks the hours of an unbalanced feeder by how near an addition at a bus takes them to each limit."""

import numpy as np

from ..assessing.allowances import Allowances
from ..assessing.limits import THERMAL, VOLTAGE_MAX, VOLTAGE_MIN
from ..assessing.year import in_parts
from ..solving.threads import in_threads
from ..validation.ac_grid import Complexes
from ..validation.worst_phase import WorstPhaseFlow
from .controls import Wish
from .feeder import Loading
from .response import Change, Response
from .standing import StandingPhases

# An addition is ranked on about this many of the hours that are nearest to some limit without it.
_CANDIDATE_HOURS = 600
# The answers are worked out around the mean of so many hours.
_SAMPLED_HOURS = 100
_TAP_ROUNDS = 12
_RESPONSES_AT_ONCE = 32


class CriticalPhases:
    """Ranks hours as `CriticalHours` does. Each phase's answer to an addition is taken as linear, and the
    regulators step through it from the hour's own taps, as they do in the power flow.
    """

    def __init__(self, feeder: StandingPhases, threads: int) -> None:
        self._feeder, self._phases = feeder, feeder.phases
        everything = in_parts(len(feeder.hours), len(feeder.network.buses))
        self._nearness = np.concatenate(in_threads(self._nearness_in, everything, threads))
        sample = np.arange(0, len(feeder.hours), 1 + len(feeder.hours) // _SAMPLED_HOURS)
        usual = feeder.loading(feeder.drawn_mva[sample], sample)
        usual = Loading(
            usual.parts_mva.mean(axis=1, keepdims=True), usual.added_mva.mean(axis=1, keepdims=True)
        )
        self._response = Response(self._phases, feeder.network, usual)
        self._regulators = self._phases.grid(feeder.network).regulators

    def _flow(self, rows: np.ndarray) -> WorstPhaseFlow:
        flow = self._feeder.flow(self._feeder.drawn_mva[rows], rows, holds_voltage=False)
        assert isinstance(flow, WorstPhaseFlow)
        return flow

    def _nearness_in(self, rows: np.ndarray) -> np.ndarray:
        """By hour: measures whose highest and lowest hours matter. Voltages are with the taps on target."""
        flow, step = self._flow(rows), max(1, len(self._phases.terminals.bus) // 150)
        flows = flow.conductor_mva[:, :: max(1, len(self._phases.conductors.bus) // 150)]
        return np.hstack(
            [flow.terminal_pu[:, ::step], np.real(flows), flow.import_mw[:, None]], dtype=np.float32
        )

    def margins(self, allowances: Allowances, added_mva: Complexes) -> "_Candidates":
        """The hours that could matter to an addition of this shape, whatever its bus."""
        shape, ranks = np.abs(added_mva) / np.abs(added_mva).max(), np.full(len(added_mva), np.inf)
        spread = np.nan_to_num(self._nearness - np.nanmean(self._nearness, axis=0))
        spread /= np.maximum(np.abs(spread).max(axis=0), 1e-12)
        for weight in (0, 1, 4) if np.ptp(shape) else (0,):
            for sign in (-1, 1):
                scores = np.where(shape[:, None] > 0, sign * spread + weight * shape[:, None], -np.inf)
                count = min(len(scores), _CANDIDATE_HOURS // 4)
                best = np.argpartition(-scores, count - 1, axis=0)[:count]
                best = np.take_along_axis(best, np.argsort(-np.take_along_axis(scores, best, 0), axis=0), 0)
                np.minimum.at(ranks, best, np.arange(count)[:, None] + 0 * best)
        hours = np.argsort(ranks, kind="stable")[:_CANDIDATE_HOURS]
        unit = added_mva[shape.argmax()] / np.abs(added_mva).max()
        return _Candidates(self, allowances, np.sort(hours[np.isfinite(ranks[hours])]), complex(unit))

    def estimate(self, bus: int, added_mva: Complexes, candidates: "_Candidates") -> np.ndarray:
        found = np.full((4, len(added_mva)), -np.inf)
        found[:, candidates.hours] = candidates.excess(bus, np.abs(added_mva[candidates.hours]))
        return found


class _Candidates:
    def __init__(
        self, critical: CriticalPhases, allowances: Allowances, hours: np.ndarray, unit: complex
    ) -> None:
        self._critical, self._allowances, self.hours, self._unit = critical, allowances, hours, unit
        self._flow, self._changes = critical._flow(hours), dict[int, Change]()
        self._voltage_pu = self._flow.terminal_pu.T.astype(np.float32, order="C")
        self._flow_mva = self._flow.conductor_mva.T.astype(np.complex64, order="C")
        self._excess = critical._feeder.limits.excess(self._flow)

    def _change(self, bus: int) -> Change:
        first, count = bus - bus % _RESPONSES_AT_ONCE, len(self._critical._feeder.network.buses)
        if (known := self._changes.get(first)) is None:
            added = self._unit * np.eye(count, min(_RESPONSES_AT_ONCE, count - first), -first)
            known = self._critical._response.with_taps_held(0, added)
            self._changes = dict([*self._changes.items()][-7:]) | {first: known}
        return Change(*(each[:, bus - first, None] for each in vars(known).values()))

    def _moved_taps(self, wished: np.ndarray) -> np.ndarray:
        """How far from the hour's own the taps end, if the addition changes their wishes by so much."""
        regulators, known = self._critical._regulators, self._flow.taps.T
        taps, to_taps = known, self._critical._response.to_taps
        for _ in range(_TAP_ROUNDS * bool(len(regulators))):
            change = self._flow.tap_wishes.T + wished + to_taps.tap_wishes @ (taps - known)
            if ((stepped := regulators.stepped(Wish(change, regulators.dead_band), taps)) == taps).all():
                break
            taps = stepped
        return taps - known

    def excess(self, bus: int, size_mva: np.ndarray) -> np.ndarray:
        """By way of breaking a limit, and by hour."""
        feeder, phases, change = self._critical._feeder, self._critical._phases, self._change(bus)
        network, at = feeder.network, phases.terminals.bus
        causes = np.vstack([size_mva, self._moved_taps(change.tap_wishes * size_mva)]).astype(np.float32)
        effects = np.hstack(
            [change.voltage_pu, self._critical._response.to_taps.voltage_pu], dtype=np.float32
        )
        voltage_pu, own = self._voltage_pu + effects @ causes, self._allowances.own(bus)
        found = []
        for sort, sign, limit in (
            (VOLTAGE_MIN, -1, network.voltage_min_pu),
            (VOLTAGE_MAX, 1, network.voltage_max_pu),
        ):
            allowed = np.where(own[sort], 0, self._allowances.elsewhere[sort]) + sign * limit
            allowed[0] = np.inf
            excess = sign * voltage_pu - allowed[at, None].astype(np.float32)
            if len(broken := np.flatnonzero((own[sort] & self._allowances.is_broken[sort])[at])):
                excess[broken] -= self._excess[:, sort, at[broken]].T.clip(0)
            found.append(excess.max(axis=0))
        at = phases.conductors.bus
        rows = np.flatnonzero(own[THERMAL, at] & np.isfinite(network.rating_mva[at]))
        loading = np.abs(self._flow_mva[rows] + change.conductor_mva[rows] * size_mva) / np.maximum(
            network.rating_mva[at[rows], None], 1e-9
        )
        found.append(
            (loading - 1 - self._excess[:, THERMAL, at[rows]].T.clip(0)).max(axis=0, initial=-np.inf)
        )
        supplied = self._flow.import_mw + 1j * self._flow.import_mvar + self._unit * size_mva
        shares = (
            np.abs(supplied) / max(network.rating_mva[0], 1e-9),
            -np.real(supplied) / feeder.limits.export_limit_mw,
        )
        found.append(np.maximum(*shares) - 1)
        return np.nan_to_num(np.array(found), nan=np.inf, posinf=np.inf, neginf=-np.inf)
