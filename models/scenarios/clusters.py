"""Weighted k-means clustering without random starts, so that similar inputs give similar clusters."""

import heapq

import numpy as np
from scipy.spatial import KDTree

_SETTLING_ROUNDS = 8


def cluster_means(points: np.ndarray, weights: np.ndarray, labels: np.ndarray) -> np.ndarray:
    sums = np.column_stack([np.bincount(labels, weights * column) for column in points.T])
    return sums / np.bincount(labels, weights)[:, None]


def renumber(labels: np.ndarray) -> np.ndarray:
    """The same clusters, numbered from 0 without gaps."""
    return np.unique(labels, return_inverse=True)[1]


def bisect(points: np.ndarray, weights: np.ndarray) -> tuple[float, np.ndarray]:
    """Split points in two at their weighted mean, across their principal axis.

    Returns how much that lowers the weighted sum of squares, and a mask of the points on one side.
    """
    centred = points - np.average(points, axis=0, weights=weights)
    scaled = centred * np.sqrt(weights)[:, None]
    if len(points) < points.shape[1]:
        axis = scaled.T @ np.linalg.eigh(scaled @ scaled.T).eigenvectors[:, -1]
    else:
        axis = np.linalg.eigh(scaled.T @ scaled).eigenvectors[:, -1]
    beyond = centred @ axis > 0
    if beyond.all() or not beyond.any():
        return 0.0, np.zeros(len(points), dtype=bool)
    moment = weights[beyond] @ centred[beyond]
    return float(moment @ moment * (1 / weights[beyond].sum() + 1 / weights[~beyond].sum())), beyond


def cluster(points: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Label each point with one of `count` clusters, or fewer if there are fewer distinct points."""
    labels = _divide(points, weights, np.zeros(len(points), dtype=int), count)
    for _ in range(_SETTLING_ROUNDS):
        labels = renumber(np.asarray(KDTree(cluster_means(points, weights, labels)).query(points)[1]))
    return _divide(points, weights, labels, count)  # settling may have emptied a cluster


def _divide(points: np.ndarray, weights: np.ndarray, labels: np.ndarray, count: int) -> np.ndarray:
    """Keep splitting the cluster whose split lowers the sum of squares most, until there are `count`."""
    labels, first_new = labels.copy(), labels.max() + 1
    waiting = [np.flatnonzero(labels == label) for label in range(first_new)]
    cuts: list[tuple[float, int, np.ndarray, np.ndarray]] = []
    for label in range(first_new, count):
        for members in waiting:
            gain, beyond = bisect(points[members], weights[members])
            if beyond.any():
                heapq.heappush(cuts, (-gain, members[0], members[~beyond], members[beyond]))
        if not cuts:
            break
        _, _, *waiting = heapq.heappop(cuts)
        labels[waiting[1]] = label
    return labels
