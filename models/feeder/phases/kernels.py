"""The inner loops of the power flow. Arrays have a column for each hour, and the earth is their last row."""

import math

import numpy as np

from ...common.compiling import compiled, compiled_entry

LAW_COLUMNS = (
    *("p_exponent", "p_impedance_share", "p_current_share"),
    *("q_exponent", "q_impedance_share", "q_current_share"),
    *("min_pu", "max_pu", "low_pu", "cutoff_pu"),
)
# How sharply a load drops out at its cutoff, as in OpenDSS.
_CUTOFF_STEEPNESS = 500.0


@compiled
def _admittance_factor(
    voltage: float,
    exponent: float,
    impedance: float,
    current: float,
    lowest: float,
    highest: float,
    low: float,
) -> float:
    """What a leg draws at this voltage, over what the impedance of its rated power would."""
    if voltage <= low:
        return 1.0
    if voltage <= lowest:
        way = (voltage - low) / (lowest - low)
        of_power, of_current = (low + (1 / lowest - low) * way) / voltage, (low + (1 - low) * way) / voltage
    else:
        of_current = 1 / min(voltage, highest)
        of_power = of_current * of_current
        if exponent != 0 and voltage <= highest:
            of_power *= math.exp(exponent * math.log(voltage))
    return impedance + current * of_current + (1 - impedance - current) * of_power


@compiled_entry
def draw_currents(
    voltage: np.ndarray,
    ends: np.ndarray,
    rated_pu: np.ndarray,
    laws: np.ndarray,
    in_matrix: np.ndarray,
    power: np.ndarray,
    fed: np.ndarray,
    drawn: np.ndarray,
) -> None:
    """Take each leg's current from `fed`, less what its admittance `in_matrix` draws, and fill in `drawn`."""
    for leg in range(len(ends)):
        start, end, scale, known = ends[leg, 0], ends[leg, 1], 1 / rated_pu[leg] ** 2, in_matrix[leg]
        lowest, highest, low, cutoff = laws[leg, 6], laws[leg, 7], laws[leg, 8], laws[leg, 9]
        is_alike = (
            laws[leg, 0] == laws[leg, 3] and laws[leg, 1] == laws[leg, 4] and laws[leg, 2] == laws[leg, 5]
        )
        for hour in range(voltage.shape[1]):
            rated = power[leg, hour]
            if rated == 0 and known == 0:
                drawn[leg, hour] = 0
                continue
            across = voltage[start, hour] - voltage[end, hour]
            squared = (across.real**2 + across.imag**2) * scale
            size = math.sqrt(squared)
            active = reactive = _admittance_factor(
                size, laws[leg, 0], laws[leg, 1], laws[leg, 2], lowest, highest, low
            )
            if not is_alike:
                reactive = _admittance_factor(
                    size, laws[leg, 3], laws[leg, 4], laws[leg, 5], lowest, highest, low
                )
            if cutoff > 0 and size > low:
                share = (1 + math.tanh(_CUTOFF_STEEPNESS * (size - cutoff))) / 2
                active, reactive = active * share, reactive * share
            active, reactive = active * rated.real, reactive * rated.imag
            drawn[leg, hour] = complex(active * squared, reactive * squared)
            current = (complex(active * scale, -reactive * scale) - known) * across
            fed[start, hour] -= current
            fed[end, hour] += current


@compiled_entry
def substitute(
    starts: np.ndarray, columns: np.ndarray, factors: np.ndarray, rows: np.ndarray, values: np.ndarray
) -> None:
    """One triangular solve in place, in the order of `rows`. A row's last entry is its pivot's inverse."""
    for place in range(len(rows)):
        row, last = rows[place], starts[place + 1] - 1
        for entry in range(starts[place], last):
            factor, other = factors[entry], columns[entry]
            for hour in range(values.shape[1]):
                values[row, hour] -= factor * values[other, hour]
        pivot = factors[last]
        if pivot != 1:
            for hour in range(values.shape[1]):
                values[row, hour] *= pivot


@compiled_entry
def largest_changes(before: np.ndarray, after: np.ndarray, squared: np.ndarray) -> None:
    """By hour: the largest squared distance between two voltages."""
    for node in range(len(before)):
        for hour in range(len(squared)):
            change = after[node, hour] - before[node, hour]
            squared[hour] = max(squared[hour], change.real**2 + change.imag**2)


@compiled_entry
def relax(before: np.ndarray, after: np.ndarray, shares: np.ndarray) -> None:
    """Take `after` back to each hour's share of the way from `before`."""
    for node in range(len(before)):
        for hour in range(len(shares)):
            after[node, hour] += (shares[hour] - 1) * (after[node, hour] - before[node, hour])
