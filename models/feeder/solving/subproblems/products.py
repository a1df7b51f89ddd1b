"""Multiplies each period's row of a table by a sparse matrix.

SciPy would first copy the whole table into the other order, and would hold the interpreter's lock meanwhile.
"""

import numpy as np
from scipy import sparse

from ....common.compiling import compiled_entry


def by_period(matrix: sparse.csr_array, table: np.ndarray) -> np.ndarray:
    """The product of the matrix with each row of the table, which may have more columns than the matrix."""
    products = np.empty((len(table), len(matrix.indptr) - 1))
    starts, places = (each.astype(np.uint32) for each in (matrix.indptr, matrix.indices))
    _multiply(starts, places, matrix.data.astype(float), np.require(table, float, ["C", "W"]), products)
    return products


@compiled_entry
def _multiply(
    starts: np.ndarray, places: np.ndarray, factors: np.ndarray, table: np.ndarray, products: np.ndarray
) -> None:
    for period in range(len(table)):
        for row in range(len(starts) - 1):
            total = 0.0
            for entry in range(starts[row], starts[row + 1]):
                total += factors[entry] * table[period, places[entry]]
            products[period, row] = total
