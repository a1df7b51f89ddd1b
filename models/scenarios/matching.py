"""From clusters to scenarios that cost what the history costs.

A cluster's mean hides the spread within it, so it understates every convex cost and misprices energy
wherever price and net load move together. Each mean is therefore nudged, only in directions in which its
cluster's members differ and never beyond their range, until the probes' totals match those of the history.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from .clusters import cluster_means
from .periods import Periods
from .probes import cost_probes

_MOST_STEPS = 16
_FIRST_DAMPING = 1e5
_CLOSE_ENOUGH = 0.3  # root mean square error, in tolerances


@threadpool_limits.wrap(limits=1)  # rounding must not depend on the number of cores
def representatives(periods: Periods, labels: np.ndarray) -> np.ndarray:
    """One period for each cluster, by Levenberg-Marquardt steps. Every series keeps its mean exactly."""
    clusters, probes = _Clusters(periods, labels), cost_probes(periods)
    targets = probes.totals(periods.values, periods.weights)

    def misses(values: np.ndarray) -> np.ndarray:
        return (targets - probes.totals(values, clusters.weights)) / probes.tolerance

    values, damping = clusters.confined(clusters.means), _FIRST_DAMPING
    miss = misses(values)
    for _ in range(_MOST_STEPS):
        if np.mean(miss**2) < _CLOSE_ENOUGH**2:
            break
        slopes = (probes.slopes(values, clusters.weights) / probes.tolerance).reshape(-1, len(miss))
        moves = clusters.moves(slopes)
        step = moves @ np.linalg.solve(slopes.T @ moves + damping * np.eye(len(miss)), miss)
        trial = clusters.confined(values + step.reshape(values.shape))
        trial_miss = misses(trial)
        if trial_miss @ trial_miss < miss @ miss:
            values, miss, damping = trial, trial_miss, damping / 2
        else:
            damping *= 4
    return values


class _Clusters:
    """Where each cluster's representative starts, and how it may move."""

    def __init__(self, periods: Periods, labels: np.ndarray) -> None:
        points = periods.values.reshape(len(labels), -1)
        self.weights = np.bincount(labels, periods.weights)
        means = cluster_means(points, periods.weights, labels)
        self.means = means.reshape(-1, *periods.values.shape[1:])
        members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
        self.lowest = np.array([periods.values[rows].min(axis=0) for rows in members])
        self.highest = np.array([periods.values[rows].max(axis=0) for rows in members])
        spread = (points - means[labels]) * np.sqrt(periods.weights / self.weights[labels])[:, None]
        covariances = np.array([spread[rows].T @ spread[rows] for rows in members])
        self.freedom = covariances * (self.weights.sum() / self.weights)[:, None, None]

    def moves(self, slopes: np.ndarray) -> np.ndarray:
        """The move that changes each probe most for its size, measured in the clusters' own spread."""
        return (self.freedom @ slopes.reshape(*self.freedom.shape[:2], -1)).reshape(slopes.shape)

    def confined(self, values: np.ndarray) -> np.ndarray:
        """The values within their clusters' ranges, and shifted there to give each series its true mean."""
        values = np.clip(values, self.lowest, self.highest)
        lacking = self.weights @ (self.means - values).sum(axis=1)
        room = np.where(lacking > 0, self.highest - values, values - self.lowest)
        total_room = self.weights @ room.sum(axis=1)
        share = np.divide(lacking, total_room, out=np.zeros_like(lacking), where=total_room > 0)
        return np.clip(values + share * room, self.lowest, self.highest)
