import numpy as np

from .clusters import cluster_means
from .periods import Periods


def representatives(periods: Periods, labels: np.ndarray) -> np.ndarray:
    means = cluster_means(periods.values.reshape(len(labels), -1), periods.weights, labels)
    return means.reshape(-1, *periods.values.shape[1:])
