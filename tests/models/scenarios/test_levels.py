from itertools import combinations

import numpy as np
import pytest

from nightplan.models.scenarios.levels import level_labels


def sum_of_squares(values, weights, labels):
    means = np.bincount(labels, weights * values) / np.bincount(labels, weights)
    return weights @ (values - means[labels]) ** 2


@pytest.mark.parametrize("seed", range(40))
def test_levels_are_the_best_of_all_partitions(seed):
    random = np.random.default_rng(seed)
    values = random.exponential(size=random.integers(8, 20)).round(1)
    weights = random.uniform(0.2, 2, len(values))
    count = min(random.integers(1, 6), len(set(values)))
    best = min(
        sum_of_squares(values, weights, np.searchsorted(cuts, values, side="right"))
        for cuts in combinations(np.unique(values)[1:], count - 1)
    )
    assert sum_of_squares(values, weights, level_labels(values, weights, count)) == pytest.approx(best)


def test_equal_values_share_a_level():
    assert level_labels(np.array([5.0, 0, 5, 0]), np.ones(4), 3).tolist() == [1, 0, 1, 0]
