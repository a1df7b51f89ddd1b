"""Exact k-means in one dimension."""

import numpy as np


def level_labels(values: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """Cluster the values at the least weighted sum of squares, and label them from 0 for the lowest.

    Equal values share a cluster, so there are fewer than `count` if there are fewer distinct values.
    """
    distinct, position = np.unique(values, return_inverse=True)
    if len(distinct) <= count:
        return position
    mass = np.bincount(position, weights)
    centred = distinct - distinct.mean()
    sums = np.pad(np.cumsum([mass, mass * centred], axis=1), ((0, 0), (1, 0)))

    # score[n] is the best for the first n values; it omits their sum of squares, which no choice changes.
    score = np.concatenate([[np.inf], -(sums[1, 1:] ** 2) / sums[0, 1:]])
    last_starts = []
    for _ in range(count - 1):
        score, last_start = _add_cluster(score, sums)
        last_starts.append(last_start)
    bounds = [len(distinct)]
    for last_start in reversed(last_starts):
        bounds.insert(0, last_start[bounds[0]])
    return np.searchsorted(bounds, position, side="right")


def _add_cluster(score: np.ndarray, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One step of the dynamic program: allow one more cluster.

    For each n, returns the best score of the first n values, and the index at which their last cluster
    starts. That index never falls as n rises. So each n searches only between the results of two solved
    neighbours, by divide and conquer, which takes O(n log n) steps in all.
    """
    size = len(score) - 1
    stride = 1 << size.bit_length()
    best = np.full(size + 1, np.inf)
    best_start = np.full(stride + 1, size - 1)
    best_start[0] = 0
    while stride := stride // 2:
        ends = np.arange(stride, size + 1, 2 * stride)
        lowest = best_start[ends - stride]
        lengths = np.minimum(best_start[ends + stride], ends - 1) - lowest + 1
        offsets = np.cumsum(lengths) - lengths
        owner = np.repeat(np.arange(len(ends)), lengths)
        starts = np.arange(len(owner)) + (lowest - offsets)[owner]
        mass, moment = sums[:, ends[owner]] - sums[:, starts]
        scores = score[starts] - moment**2 / mass
        best[ends] = np.minimum.reduceat(scores, offsets)
        best_start[ends] = np.minimum.reduceat(np.where(scores == best[ends][owner], starts, size), offsets)
    return best, best_start
