"""Finds the odd sets of cells that hold more pairs than whole pairs could, by Padberg and Rao's method."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, maximum_flow

SCALE = 10**6
"""Maximum flows need whole numbers."""
LEAST_EXCESS = 1e-3


def overfull_sets(pairs: np.ndarray, shares: np.ndarray) -> list[np.ndarray]:
    """Sets of cells whose pairs' shares add up to more than half their size, rounded down."""
    partial = shares < 1 - 1 / SCALE
    cells, ends = np.unique(pairs[partial], return_inverse=True)
    if not len(cells):
        return []
    links = sparse.csr_array((shares[partial], ends.reshape(-1, 2).T), shape=(len(cells),) * 2)
    groups, group = connected_components(links, directed=False)
    weights = (links + links.T).toarray()

    def overfull(sets: Iterable[np.ndarray]) -> list[np.ndarray]:
        return [
            cells[each]
            for each in sets
            if weights[np.ix_(each, each)].sum() / 2 > len(each) // 2 + LEAST_EXCESS
        ]

    # Most often a whole connected group is overfull, which is far quicker to see.
    connected = [np.flatnonzero(group == each) for each in range(groups)]
    return overfull(connected) or overfull(
        each[inside] for each in connected for inside in _candidates(weights[np.ix_(each, each)])
    )


def _candidates(weights: np.ndarray) -> Iterator[np.ndarray]:
    """The cuts of a Gomory-Hu tree whose root, node 0, takes up what each cell has to spare."""
    capacity = np.pad(weights, (1, 0))
    capacity[0, 1:] = capacity[1:, 0] = np.maximum(1 - weights.sum(axis=1), 0)
    parent = _cut_tree(np.rint(SCALE * capacity).astype(np.int32))
    below = np.eye(len(parent), dtype=bool)
    for node in range(1, len(parent)):
        above = node
        while above := parent[above]:
            below[above, node] = True
    yield from below[1:, 1:]


def _cut_tree(capacity: np.ndarray) -> np.ndarray:
    """Each node's parent, by Gusfield's algorithm."""
    graph, parent = sparse.csr_array(capacity), np.zeros(len(capacity), dtype=int)
    for node in range(1, len(capacity)):
        other = parent[node]
        spare = sparse.csr_array(capacity > maximum_flow(graph, node, other).flow.toarray())
        side = np.zeros(len(capacity), dtype=bool)
        side[breadth_first_order(spare, node, return_predecessors=False)] = True
        above = parent[other]
        parent[side & (parent == other)] = node
        parent[node] = other
        if side[above]:
            parent[node], parent[other] = above, node
    return parent
