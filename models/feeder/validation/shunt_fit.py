"""Fits the voltage that capacitors are taken to see to the one that the AC power flow finds."""

from dataclasses import dataclass

import numpy as np

from ..formulation.derived_profiles import shunt_voltage_terms
from ..solving.subproblems.dispatch import Dispatch

# Holds the factors of the load and the outputs near zero where the hours hardly tell them apart.
_RIDGE = 1e-3
# Too high a voltage promises reactive power that is not there, so such an error counts this many times.
_OVERESTIMATE_WEIGHT = 20
_FITS = 5
# The AC check could not tell a smaller change in a capacitor's output.
_LEAST_CHANGE = 0.005


@dataclass(frozen=True)
class ShuntFit:
    scale: np.ndarray
    """One year of `Calibration.shunt_voltage_scale`."""
    stake: float
    """The yearly cost that its notable changes are worth."""


def fit_shunt_voltages(dispatch: Dispatch, voltage_pu: np.ndarray) -> ShuntFit | None:
    """For each bus. None if more capacity would save nothing in any hour.

    Half of the weight is on the hours in which the capacitors are worth most. The other half is spread over
    all hours, since a rare peak is where too high a voltage would do harm. Buses without a capacitor are
    fitted too, or the next search would favour those of this plan.
    """
    is_solved = ~np.isnan(voltage_pu[:, 0])
    worth = (dispatch.hour_weights[:, None] * dispatch.worth("switched_shunt"))[is_solved]
    if not worth.any():
        return None
    profiles, hours, year = dispatch.period_lp.operation.profiles, dispatch.hours, dispatch.year

    def by_hour(values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), -1).T[is_solved]

    terms, weights = by_hour(shunt_voltage_terms(hours)), worth.sum(axis=1) / worth.sum() + 1 / len(worth)
    ratio = voltage_pu[is_solved] ** 2 / by_hour(profiles.voltages_under_load(hours, year))
    scale = _low_fit(terms, ratio, weights)
    fitted, assumed = profiles.shunt_voltages(hours, year, scale), profiles.shunt_voltages(hours, year)
    moved = np.abs((worth * by_hour(fitted / assumed - 1)).sum(axis=0))
    return ShuntFit(scale, float(moved[moved > _LEAST_CHANGE * worth.sum(axis=0)].sum()))


def _low_fit(terms: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """By bus and term: an expectile regression, by least squares that are weighted again after each fit."""
    ridge, own = _RIDGE * np.diag(np.arange(terms.shape[1]) > 0), np.ones_like(targets)
    factors = np.zeros((targets.shape[1], terms.shape[1]))
    for _ in range(_FITS):
        weighted = terms.T * (weights * own.T)[:, None]
        factors = np.linalg.solve(weighted @ terms + ridge, weighted @ targets.T[..., None])[..., 0]
        own = np.where(terms @ factors.T > targets, _OVERESTIMATE_WEIGHT, 1)
    return factors
