"""Matrix products in which a row's result does not depend on the other rows.

BLAS rounds a row by its place in the matrix. An episode would then go differently when it is
played beside others, and a replay would not match its evaluation.
"""

from typing import Any

import numpy as np

from urllc_env.compiler import compiled
from urllc_env.network.normals import Singles


def times(values: Any, weights: Any) -> Any:
    """`values` (n, F) @ `weights` (F, G) or (F,), as arrays or as tensors."""
    if not isinstance(values, np.ndarray):
        return values @ weights
    product = _times(np.ascontiguousarray(values), weights.reshape(len(weights), -1))
    return product if weights.ndim == 2 else product[:, 0]


@compiled
def _times(values: Singles, weights: Singles) -> Singles:
    product = np.zeros((len(values), weights.shape[1]), values.dtype)
    for row in range(len(values)):
        sums = product[row]
        for feature in range(len(weights)):
            value = values[row, feature]
            for column in range(len(sums)):
                sums[column] += value * weights[feature, column]
    return product
