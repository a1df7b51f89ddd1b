"""The default scenarios: one clustering of all series together, finest where the network is stressed.

The plan is not known yet, so stress is judged by the net load under many mixes of wind and PV. A mix is one
possible choice of their installed capacities.
"""

from collections import Counter

import numpy as np
from threadpoolctl import threadpool_limits

from .clusters import bisect, cluster, renumber
from .periods import DEMAND, PRICE, Periods

_MOST_KEPT_SHARE = 1 / 3
_STRESS_RATINGS = (0.0, 0.25, 1.5)
_STRESS_HOURS = np.array([1, 3, 10, 30, 100, 300, 1000])
# Weights in the distance between two periods, relative to a weight of 1 for demand.
_PEAK_EMPHASIS = 8.0
_OUTPUT_EMPHASIS = 0.7
_PRICE_EMPHASIS = 0.2
_WATCHED_EMPHASIS = 1.5
_WATCHED_PEAK_EMPHASIS = 2.0


@threadpool_limits.wrap(limits=1)  # rounding must not depend on the number of cores
def joint_labels(periods: Periods, count: int, kept: list[int]) -> np.ndarray:
    """Label each period with its cluster. Each of the `kept` periods gets a cluster to itself."""
    is_free = ~np.isin(np.arange(len(periods.weights)), kept)
    labels = np.arange(len(is_free)) + count
    if is_free.any():
        labels[is_free] = cluster(_features(periods)[is_free], periods.weights[is_free], count - len(kept))
    return renumber(labels)


@threadpool_limits.wrap(limits=1)
def refined_labels(
    periods: Periods, labels: np.ndarray, isolate: np.ndarray, split: np.ndarray
) -> np.ndarray:
    """Give each period in `isolate` a cluster to itself, and then halve each cluster in `split`."""
    labels, count = labels.copy(), labels.max() + 1
    labels[isolate] = 2 * count + isolate
    features = _features(periods)
    for label in np.unique(split):
        if len(members := np.flatnonzero(labels == label)):
            labels[members[bisect(features[members], periods.weights[members])[1]]] += count
    return renumber(labels)


@threadpool_limits.wrap(limits=1)
def extreme_periods(periods: Periods, count: int) -> list[int]:
    """The periods with the highest or lowest price, or net load under some mix, most important first.

    They take only a part of `count` scenarios.
    """

    def highest(mixes: np.ndarray) -> list[int]:
        return ((periods.hourly @ mixes.T).argmax(axis=0) // periods.hours_per_period).tolist()

    corners, mixes = periods.mixes((1.0, 0.0)), periods.mixes((0.0, 0.1, 0.25, 0.5, 1.0, 2.0))
    first = highest(np.array([corners[-1], corners[0], -corners[0]]))  # peak load, peak net load, surplus
    peaks = [period for period, _ in Counter(highest(mixes)).most_common()]
    price = np.eye(periods.values.shape[2])[PRICE]
    extremes = list(dict.fromkeys(first + peaks + highest(-mixes) + highest(np.array([price, -price]))))
    return extremes[: min(count - 1, max(1, int(count * _MOST_KEPT_SHARE)))]


def _features(periods: Periods) -> np.ndarray:
    """Coordinates in which periods lie close together if they cost about the same under any plan."""
    price = periods.hourly[:, PRICE] / periods.price_scale
    outputs = periods.hourly[:, 1:-1] @ periods.technologies.T
    levels = np.column_stack([periods.hourly[:, DEMAND], _OUTPUT_EMPHASIS * outputs, _PRICE_EMPHASIS * price])
    return np.hstack(
        [
            levels.reshape(len(periods.weights), -1),
            _PEAK_EMPHASIS * _stress(periods, periods.mixes(_STRESS_RATINGS)),
            _stress(periods, -periods.mixes((0.0, 1.0))),
            *_watched_features(periods),
        ]
    )


def _watched_features(periods: Periods) -> list[np.ndarray]:
    if not len(periods.emphasis):
        return []
    levels = (
        periods.values @ periods.watched.T * periods.emphasis.max(axis=1) / np.sqrt(len(periods.emphasis))
    )
    peaks = _stress(periods, np.vstack([periods.watched, -periods.watched])) * periods.emphasis.T.ravel()
    return [_WATCHED_EMPHASIS * levels.reshape(len(periods.weights), -1), _WATCHED_PEAK_EMPHASIS * peaks]


def _stress(periods: Periods, mixes: np.ndarray) -> np.ndarray:
    """Score how close each period comes to the peak net load, for each mix.

    The score is zero for an ordinary net load, and rises ever faster towards the peak.
    """
    scores = _STRESS_HOURS**-0.5 - _STRESS_HOURS[-1] ** -0.5
    columns = []
    for net_load in mixes @ periods.hourly.T:
        ranked, hours = periods.ranked(net_load, _STRESS_HOURS[-1])
        hourly = np.interp(-net_load, np.interp(_STRESS_HOURS, hours, -ranked), scores)
        columns.append(np.linalg.norm(hourly.reshape(len(periods.weights), -1), axis=1))
    return np.column_stack(columns) / np.sqrt(len(mixes))
