"""A power flow that was solved phase by phase, in the terms of a balanced one."""

from dataclasses import dataclass

import numpy as np

from .power_flow import PowerFlow


@dataclass(frozen=True)
class WorstPhaseFlow(PowerFlow):
    """`voltage_pu` is the lowest phase of a bus and of those that belong to it, and `current_pu` the highest.

    Every array begins with the hour.
    """

    highest_pu: np.ndarray
    terminal_pu: np.ndarray
    """By terminal of the buses that have limits."""
    conductor_mva: np.ndarray
    """By rated conductor: the complex flow of its whole branch at 1 pu, if every phase carried as much."""
    taps: np.ndarray
    steps: np.ndarray
    tap_wishes: np.ndarray
    """By regulator: how far it is from its target, as a change of its tap."""
    figures: np.ndarray
    """By name in `FIGURES`."""


FIGURES = (
    *("load", "generation", "storage", "line_losses"),
    *("v_min_all_pu", "v_max_all_pu", "max_phase_amps", "service_transformer_loading_pct", "is_hunting"),
)
"""The first four are in MW. The first three are what the voltage adds to the power at 1 pu."""


def highest_voltage_pu(flow: PowerFlow) -> np.ndarray:
    return flow.highest_pu if isinstance(flow, WorstPhaseFlow) else flow.voltage_pu


def extremes_of(flow: PowerFlow, hours: slice = slice(None)) -> list[np.ndarray]:
    """By terminal, minus the lowest and then the highest voltage; and by conductor, the highest flow.

    A balanced flow has none of them.
    """
    if not isinstance(flow, WorstPhaseFlow):
        return []
    values = -flow.terminal_pu[hours], flow.terminal_pu[hours], np.abs(flow.conductor_mva[hours])
    return [np.fmax.reduce(each, axis=0, initial=-np.inf) for each in values]
