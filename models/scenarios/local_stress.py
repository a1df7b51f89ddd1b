"""Finds the hours, and the series, that matter to single branches and buses.

When each load has its own profile, a branch has its peak in an hour of its own, and the feeder's total says
little about it.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

PEAK_TOLERANCE = 0.02
"""An hour within this share of a peak stands for it."""
NEAR_LIMIT = 0.85
"""Of the limit. The linear flow leaves out losses, so a peak above this may in truth break it."""

_LEAST_PEAK_SHARE = 0.05  # of the same series' peak in the other direction
_FLOW_WEIGHT = 0.1  # what the feeder's whole flow counts for, against 1 for a series at its limit
_MOST_WEIGHED_USE = 1.25  # so that a far overloaded branch does not drown out those at their limit
_MOST_WATCHED = 10
_LEAST_NOVELTY = 0.03  # of the first watched series
_SAMPLED_HOURS = 1000


@dataclass(frozen=True)
class Stress:
    """Series of one sort, such as the flows of all branches. Both directions count."""

    values: np.ndarray
    """By series and hour."""
    limits: np.ndarray
    """For each series, the most that it may be above zero, and below. They may be infinite."""
    scale: float
    """A size at which a series matters even without a limit, as a large flow does for the losses."""
    linear: np.ndarray | None
    """Like `values`, but linear in the loads. None if these series are not to be watched."""


@dataclass(frozen=True)
class Peaks:
    """The peaks of all series, in both directions."""

    reaching: sparse.csr_array
    """By peak and period: 1 if the period stands for the peak."""
    own_period: np.ndarray
    use: np.ndarray
    """Each as a share of its limit."""
    weights: np.ndarray

    def cover(self, kept: list[int], most: int, only_near_limit: bool) -> list[int]:
        """Up to `most` further periods. Each stands for as much weight as possible of the peaks that the
        periods before it miss (a greedy set cover).
        """
        missed = self.weights * self.missed_by(kept) * (self.use >= NEAR_LIMIT if only_near_limit else 1)
        by_period, chosen = self.reaching.T.tocsr(), []
        while len(chosen) < most and missed.any():
            # Among equals, the hour of the peak itself is the best.
            gains = by_period @ missed + 1e-3 * np.bincount(self.own_period, missed, by_period.shape[0])
            chosen.append(int(gains.argmax()))
            missed[by_period[[chosen[-1]]].indices] = 0
        return chosen

    def missed_by(self, periods: list[int]) -> np.ndarray:
        return self.reaching[:, periods].sum(axis=1) == 0


@dataclass(frozen=True)
class LocalStress:
    peaks: Peaks
    watched: np.ndarray
    """By hour: a few of the series, each scaled to a peak of 1. They span most of what matters in all."""
    emphasis: np.ndarray
    """For each watched series, how much its highest and its lowest hours matter, up to about 1."""


def local_stress(stresses: Iterable[Stress], hours_per_period: int) -> LocalStress:
    """Takes one `Stress` at a time, since a large network's fill much memory."""
    reaching, own, uses, weights, candidates, emphases = [], [], [], [], [], []
    for stress in stresses:
        both = np.stack([stress.values.max(axis=1, initial=0), -stress.values.min(axis=1, initial=0)])
        counts = both > np.maximum(_LEAST_PEAK_SHARE * both.max(axis=0), 1e-9)
        use = both / np.maximum(stress.limits, 1e-9)
        weight = counts * (
            np.minimum(use, _MOST_WEIGHED_USE) ** 4 + _FLOW_WEIGHT * np.sqrt(both / stress.scale) + 1e-6
        )
        for side, sign in enumerate((1, -1)):
            rows = np.flatnonzero(counts[side])
            by_hour = stress.values.reshape(
                len(both[0]), stress.values.shape[1] // hours_per_period, hours_per_period
            )
            by_period = (by_hour.max(axis=2) if sign > 0 else -by_hour.min(axis=2))[rows]
            reaching.append(sparse.csr_array(by_period >= (1 - PEAK_TOLERANCE) * both[side, rows, None]))
            own.append(by_period.argmax(axis=1))
            uses.append(use[side, rows])
            weights.append(weight[side, rows])
        if stress.linear is not None:
            sizes = np.maximum(np.abs(stress.linear).max(axis=1), 1e-12)
            rows = _most_telling(stress.linear, weight.max(axis=0) / sizes.astype(float) ** 2)
            candidates.append(stress.linear[rows] / sizes[rows, None])
            emphases.append(weight[:, rows].T)
    series, emphasis = np.vstack(candidates).astype(float), np.vstack(emphases)
    rows = _most_telling(series, emphasis.max(axis=1))
    peaks = Peaks(
        sparse.csr_array(sparse.vstack(reaching), dtype=np.float32),
        *map(np.concatenate, (own, uses, weights)),
    )
    return LocalStress(peaks, series[rows].T, np.sqrt(emphasis[rows]).clip(max=1))


def _most_telling(series: np.ndarray, weights: np.ndarray) -> list[int]:
    """The rows that a pivoted QR decomposition picks: each adds most to those before it."""
    step = series.shape[1] // _SAMPLED_HOURS
    while np.gcd(step, 24 * 7) != 1:  # so that every hour of the week is sampled
        step += 1
    rest = series[:, ::step].astype(float)
    rest = (rest - rest.mean(axis=1, keepdims=True)) * np.sqrt(weights)[:, None]
    rows, least = [], max(_LEAST_NOVELTY * np.linalg.norm(rest, axis=1).max(initial=0), 1e-6)
    while len(rows) < _MOST_WATCHED and (sizes := np.linalg.norm(rest, axis=1)).max(initial=0) > least:
        rows.append(int(sizes.argmax()))
        direction = rest[rows[-1]] / sizes[rows[-1]]
        rest -= np.outer(rest @ direction, direction)
    return rows
