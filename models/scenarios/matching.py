"""Turns clusters into scenarios whose operating costs match those of the history.

A cluster's mean hides the spread within it. It therefore understates every convex cost, and misprices energy
wherever price and net load move together. So each mean is adjusted until the yearly totals defined in
`probes` match the history's. A mean moves only in directions in which its cluster's members differ, and never
beyond their range.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from .clusters import cluster_means
from .periods import Periods
from .probes import cost_probes

_MOST_STEPS = 16
_FIRST_DAMPING = 1e5
_CLOSE_ENOUGH = 0.3  # root mean square error, in tolerances
_LEAST_SPREAD = 1e-3  # of a series' peak. A cluster is not reweighted along a direction with less


@threadpool_limits.wrap(limits=1)  # rounding must not depend on the number of cores
def representatives(periods: Periods, labels: np.ndarray) -> np.ndarray:
    """The values of one representative period for each cluster.

    They start at the clusters' means, and are fitted to the history's totals by the Levenberg-Marquardt
    method. Every series keeps its mean exactly.
    """
    clusters, probes = _Clusters(periods, labels), cost_probes(periods)
    targets = probes.totals(periods.values, periods.weights)

    def misses(values: np.ndarray) -> np.ndarray:
        return (targets - probes.totals(values, clusters.weights)) / probes.tolerance

    values, damping = clusters.confined(clusters.means), _FIRST_DAMPING
    miss, linearised = misses(values), None
    for _ in range(_MOST_STEPS):
        if np.mean(miss**2) < _CLOSE_ENOUGH**2:
            break
        if linearised is None:
            slopes = clusters.in_spreads(probes.slopes(values, clusters.weights) / probes.tolerance)
            linearised = slopes, slopes.T @ slopes
        slopes, products = linearised
        step = clusters.move(slopes @ np.linalg.solve(products + damping * np.eye(len(miss)), miss))
        trial = clusters.confined(values + step.reshape(values.shape))
        trial_miss = misses(trial)
        if trial_miss @ trial_miss < miss @ miss:
            values, miss, damping, linearised = trial, trial_miss, damping / 2, None
        else:
            damping *= 4
    return values


@threadpool_limits.wrap(limits=1)
def following(periods: Periods, labels: np.ndarray, values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The values of further series that go with the representatives' `values`. Each keeps its mean exactly.

    A cluster's periods are reweighted, as little as possible, until their mean is the representative. The
    same weights then average the `others`, which are by period, hour and series.
    """
    scale = np.maximum(np.abs(periods.hourly).max(axis=0), 1e-12)
    found = np.empty((4, len(values), *others.shape[1:]))
    for label, rows in enumerate(_members(labels)):
        shares, own = periods.weights[rows] / periods.weights[rows].sum(), others[rows]
        points = (periods.values[rows] / scale).reshape(len(rows), -1)
        spread = (points - shares @ points) * np.sqrt(shares)[:, None]
        shift = (values[label] / scale).ravel() - shares @ points
        left, sizes, right = np.linalg.svd(spread, full_matrices=False)
        change = np.sqrt(shares) * (left @ (sizes / (sizes**2 + _LEAST_SPREAD**2) * (right @ shift)))
        mean = np.tensordot(shares, own, 1)
        found[:, label] = mean + np.tensordot(change, own - mean, 1), mean, own.min(axis=0), own.max(axis=0)
    return _confined(found[0], found[1], found[2], found[3], np.bincount(labels, periods.weights))


class _Clusters:
    """Where each cluster's representative starts, and how it may move."""

    def __init__(self, periods: Periods, labels: np.ndarray) -> None:
        points = periods.values.reshape(len(labels), -1)
        self.weights = np.bincount(labels, periods.weights)
        means = cluster_means(points, periods.weights, labels)
        self.means = means.reshape(-1, *periods.values.shape[1:])
        members = _members(labels)
        self.lowest = np.array([periods.values[rows].min(axis=0) for rows in members])
        self.highest = np.array([periods.values[rows].max(axis=0) for rows in members])
        spread = (points - means[labels]) * np.sqrt(periods.weights / self.weights[labels])[:, None]
        # Each is a square root of its cluster's covariance, with no more rows than the cluster has members.
        roots = [np.linalg.qr(spread[rows], mode="r") for rows in members]
        self._roots = np.zeros((len(roots), points.shape[1], points.shape[1]))
        for label, root in enumerate(roots):
            self._roots[label, : len(root)] = root * np.sqrt(self.weights.sum() / self.weights[label])
        self._is_free = self._roots.any(axis=2)

    def in_spreads(self, slopes: np.ndarray) -> np.ndarray:
        """The probes' slopes, with a row for each direction in which a representative may move.

        Distance along it is measured relative to the cluster's own spread.
        """
        return (self._roots @ slopes.reshape(*self._is_free.shape, -1))[self._is_free]

    def move(self, distances: np.ndarray) -> np.ndarray:
        """The change of the representatives' values for these distances along those directions."""
        full = np.zeros(self._is_free.shape)
        full[self._is_free] = distances
        return full[:, None] @ self._roots

    def confined(self, values: np.ndarray) -> np.ndarray:
        return _confined(values, self.means, self.lowest, self.highest, self.weights)


def _members(labels: np.ndarray) -> list[np.ndarray]:
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def _confined(
    values: np.ndarray, means: np.ndarray, lowest: np.ndarray, highest: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Clip the values to their clusters' ranges, then shift them within those to restore each mean."""
    values = np.clip(values, lowest, highest)
    lacking = weights @ (means - values).sum(axis=1)
    room = np.where(lacking > 0, highest - values, values - lowest)
    total_room = weights @ room.sum(axis=1)
    share = np.divide(lacking, total_room, out=np.zeros_like(lacking), where=total_room > 0)
    return np.clip(values + share * room, lowest, highest)
