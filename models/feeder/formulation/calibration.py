"""The corrections that the AC replay has taught the linear model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..inputs.network import Network
from ..inputs.problem import Problem

if TYPE_CHECKING:
    from ..phases.correction import PhaseCorrection

# Generation that is spread along a feeder causes about this share of the losses that it would cause at the
# far end, for the same rise in voltage.
_SPREAD_LOSS_SHARE = 0.6
# With the source at a limit, the least charging would break it. So much is let pass: half the AC check's
# tolerance.
_TRACE_PU = 0.0005


@dataclass(frozen=True)
class Calibration:
    """Arrays are by bus, or by year and bus. A branch stands at the bus that it feeds."""

    fineness: float
    """How many times shorter than at first the loss segments near zero flow are. Those further out shrink by
    its square root.
    """
    loss_scale: np.ndarray
    voltage_min_margin_pu: np.ndarray
    voltage_max_margin_pu: np.ndarray
    rating_share: np.ndarray
    """Entry 0 is the share of the substation's capacity."""
    voltage_credit: np.ndarray
    """By year: the squared voltage that real losses take away when the upper limit binds. See `guards`."""
    loss_credit_mw: np.ndarray
    """By year: the real losses in and beyond a branch when power sent back reaches its limit."""
    shunt_voltage_scale: np.ndarray
    """By year, bus and each of `shunt_voltage_terms`: the squared voltage that capacitors really see, over
    that under load alone.
    """
    generation_mw: dict[str, np.ndarray]
    """By asset and year: the rating whose surplus marks the hours with export. See `reactive_rules`."""
    phases: "PhaseCorrection | None" = None
    """On an unbalanced network."""

    @classmethod
    def none(cls, problem: Problem) -> "Calibration":
        """Before any replay."""
        count, years = len(problem.network.buses), problem.years
        return cls(
            fineness=1.0,
            loss_scale=np.ones(count),
            voltage_min_margin_pu=np.zeros(count),
            voltage_max_margin_pu=np.zeros(count),
            rating_share=np.ones(count),
            voltage_credit=np.tile(_first_voltage_credit(problem), (years, 1)),
            loss_credit_mw=np.zeros((years, count)),
            shunt_voltage_scale=np.tile([1.0, 0] + [0] * len(problem.settings.generators), (years, count, 1)),
            generation_mw=problem.generation_mw(problem.fleet(problem.least_built)),
            phases=_first_phase_correction(problem),
        )


def _first_phase_correction(problem: Problem) -> "PhaseCorrection | None":
    if problem.network.phases is None:
        return None
    from ..phases.correction import PhaseCorrection

    return PhaseCorrection.first(problem)


def voltage_band(network: Network, calibration: Calibration) -> tuple[np.ndarray, np.ndarray]:
    """The squared limits, by bus. A margin never excludes the voltage without load, so that shedding
    everything stays feasible.
    """
    lowest, highest = network.model_band_pu
    least, most = np.sqrt(network.no_load_voltage_range)
    lowest = lowest - _TRACE_PU * (least < lowest - 1e-12)
    highest = highest + _TRACE_PU * (most > highest + 1e-12)
    return (
        np.maximum(lowest, np.minimum(lowest + calibration.voltage_min_margin_pu, least)) ** 2,
        np.minimum(highest, np.maximum(highest - calibration.voltage_max_margin_pu, most)) ** 2,
    )


def _first_voltage_credit(problem: Problem) -> np.ndarray:
    """For active power P fed in at a bus alone, v = v0 + 2 R P - (R^2 + X^2) P^2 / v, with the R and X of its
    path. The credit is the last term, at the P that brings v to its limit.
    """
    network = problem.network
    resistance, reactance = (
        network.sum_since_held(each) for each in (network.resistance_pu, network.reactance_pu)
    )
    ceiling = network.voltage_max_pu**2
    headroom = np.maximum(ceiling - network.no_load_voltage_pu**2, 0)
    curvature = (resistance**2 + reactance**2) / ceiling
    discriminant = resistance**2 - curvature * headroom
    # Without a root, the voltage turns before it reaches the limit, and only the replay can tell the credit.
    has_root = discriminant > 0
    power_mw = headroom / np.where(has_root, resistance + np.sqrt(np.abs(discriminant)), np.inf)
    supplied = {site.bus for site in problem.sites if not site.asset.is_grid_equipment}
    supplied |= {load.bus for load in problem.loads if load.active < 0}
    return curvature * power_mw**2 * (1 if len(supplied) == 1 else _SPREAD_LOSS_SHARE)
