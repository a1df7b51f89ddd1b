"""Turns a transformer's nameplate into a branch, and a three-winding one into a star of three."""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .case import Branch, Case, TapControl

Taps = tuple[complex, complex]
"""The factors that the taps put on the rated voltages of the two windings."""

_MAX_POSITIONS = 1000


@dataclass(frozen=True)
class Nameplate:
    """The impedance and the magnetising admittance are per unit of the transformer's own size."""

    size_mva: float
    rated_kv: tuple[float, float]
    impedance_pu: complex
    magnetising_pu: complex = 0
    shift_degree: float = 0


def short_circuit_impedance(magnitude_pu: float, resistance_pu: float) -> complex:
    if abs(resistance_pu) > abs(magnitude_pu):
        raise ValueError("the resistive part of its short-circuit voltage is larger than the whole")
    return complex(resistance_pu, math.copysign(math.sqrt(magnitude_pu**2 - resistance_pu**2), magnitude_pu))


def magnetising_admittance(current_pu: float, iron_loss_pu: float) -> complex:
    return complex(iron_loss_pu, -math.sqrt(max(current_pu**2 - iron_loss_pu**2, 0)))


def star_of(between: Sequence[complex], sizes_mva: Sequence[float]) -> list[complex]:
    """Each winding's impedance on its own size, from those between windings 1-2, 2-3 and 3-1.

    These are per unit of the smaller winding of each pair.
    """
    pairs = [between[i] / min(sizes_mva[i], sizes_mva[(i + 1) % 3]) for i in range(3)]
    return [(pairs[i] + pairs[i - 1] - pairs[i - 2]) / 2 * sizes_mva[i] for i in range(3)]


def transformer(case: Case, name: str, ends: tuple[str, str], plate: Nameplate, taps: Taps) -> Branch:
    start, end = (kv / case.buses[bus].voltage_kv for kv, bus in zip(plate.rated_kv, ends, strict=True))
    ratio = start * taps[0] / (end * taps[1])
    base_pu = abs(end * taps[1]) ** 2 / plate.size_mva
    return Branch(
        name,
        "transformer",
        *ends,
        impedance_pu=plate.impedance_pu * base_pu,
        shunt_pu=plate.magnetising_pu / base_pu,
        ratio=abs(ratio),
        shift_degree=plate.shift_degree + math.degrees(cmath.phase(ratio)),
        from_rating_mva=plate.size_mva / start,
        to_rating_mva=plate.size_mva / end,
    )


def tap_control(
    branch: Branch,
    taps_at: Callable[[float], Taps],
    positions: tuple[float, float, float],
    held_bus: str,
    target_pu: float,
    dead_band_pu: float | None,
) -> TapControl | None:
    """The control of a branch, or None if its taps do not change its ratio.

    `positions` are the saved one and the two at the ends. Without a dead band, it is half a step.
    """
    saved, (lowest, highest) = taps_at(positions[0]), sorted(positions[1:])
    if highest - lowest > _MAX_POSITIONS:
        raise ValueError(f"it has more than {_MAX_POSITIONS:,} tap positions")
    if not 0 < target_pu < 2 or (dead_band_pu or 0) < 0:
        raise ValueError("the voltage band of its tap changer is not valid")
    taps = [taps_at(lowest + step) for step in range(int(highest - lowest) + 1)]
    ratios = sorted({round(branch.ratio * abs(start / end * saved[1] / saved[0]), 12) for start, end in taps})
    if len(ratios) < 2:
        return None
    if dead_band_pu is None:
        dead_band_pu = (ratios[-1] - ratios[0]) / (ratios[-1] + ratios[0]) / (len(ratios) - 1)
    return TapControl(ratios, taps[0][1] != taps[-1][1], held_bus, target_pu, dead_band_pu)
